"""The hardware backend over DDS, against a robot process that holds its last torque."""

import json
import math
import os
import signal
import textwrap
import time
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip('rclpy', reason='the nodes need ROS 2')

import network
import rclpy
from printed import mentions
from rclpy.qos import DurabilityPolicy, QoSProfile
from rig import ERROR, OK, WARN, Rig, nanoseconds
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String

RATE = 100.0
SHARED = {'preset': 'manipulator', 'rate': RATE, 'command_timeout': 0.3, 'cost.r': [0.03, 0.3]}
# The timeout is long, so that a busy machine is not taken for a dead driver.
PLANT = {**SHARED, 'plant.backend': 'hardware', 'hardware.state_timeout': 0.3}
SAFE = [0.25, -0.125]
PENDULUM = """<robot name="pendulum"><link name="base"/>
<link name="rod"><inertial><origin xyz="0 0 -0.3"/><mass value="2"/>
<inertia ixx="0.02" iyy="0.02" izz="0.001" ixy="0" ixz="0" iyz="0"/></inertial></link>
<joint name="shoulder" type="revolute"><parent link="base"/><child link="rod"/><axis xyz="0 1 0"/>
<limit lower="-2" upper="2" effort="12" velocity="4"/></joint></robot>"""


def set_off(rig, **quirks):
    """Send the arm to the far side of its range, and wait until it moves."""
    rig.order(**quirks)
    rig.send_goal([-3.0, -3.0] if rig.truth['x'][0] > 0 else [3.0, 3.0])
    rig.wait(lambda: rig.speed() > 0.2)


def tells(row, jump):
    """A jump of the stamps also holds the time between two states, and the offset before it."""
    return mentions(row.message, jump, rel=0.01, abs=1)


def commanded(states, commands):
    sent = {tuple(command.data) for command in commands}
    return sum(tuple(state.effort) in sent for state in states)


@pytest.fixture(scope='class')
def rig():
    with Rig() as rig:
        rig.robot([1.0, -1.0, 0.0, 0.0], RATE)
        rig.order(names=['joint1', 'elbow'], foreign=True)
        rig.plant = rig.start('plant', {**PLANT, 'hardware.safe_command': SAFE})
        rig.nodes = {name: rig.start(name, SHARED) for name in ('estimator', 'learner')}
        yield rig
        assert rig.fresh_truth()['exits'] == 0


class TestOneRobot:
    """One robot and one plant node go through all of these, in this order."""

    def test_a_joint_that_never_appears_is_named_and_nothing_is_sent(self, rig):
        said = rig.says('plant: joint states', 'never appeared', ERROR).message
        assert "'joint2' never" in said and "'elbow'" in said and "'gripper'" in said
        rig.logs(rig.plant, "'joint2' never appeared")
        assert not rig.call('/btmbrl/start').success
        assert rig.fresh_truth()['commands'] == 0

    @pytest.mark.parametrize(
        ('quirks', 'notice'),
        [
            ({'shuffle': True, 'foreign': True}, ''),
            ({'split': True, 'shuffle': True, 'gripper': 2}, ''),
            ({'best_effort': True}, ''),
            ({'effort': 'empty'}, ''),
            ({'effort': 'nan'}, ''),
            ({'effort': 'current'}, ''),
            ({'stamps': 'twice'}, 'came again'),
            ({'stamps': 'out of order'}, 'older than the last'),
            ({'offset': 7.0}, 'jumped by'),
            ({'offset': -3600.0}, 'jumped by'),
            ({'velocity': 'empty'}, 'estimated from the positions'),
            ({'velocity': 'nan'}, 'estimated from the positions'),
            ({'stamps': 'zero'}, 'stamps are zero'),
            ({'stamps': 'repeated'}, 'stamps repeat'),
        ],
        ids=str,
    )
    def test_joint_states_as_drivers_send_them(self, rig, quirks, notice):
        before = len(rig.history)
        set_off(rig, **quirks)
        rig.says('plant: joint states', notice, since=before)
        if 'offset' in quirks:
            jump = f'jumped by {quirks["offset"]} s'
            rig.wait(lambda: any(tells(row, jump) for _, row in rig.history[before:]))
        with rig.listening('/effort_controller/commands', Float64MultiArray) as commands:
            rig.wait(lambda: commands)
            began, before = time.monotonic(), rig.fresh_truth()['x']
            states = rig.next('/btmbrl/state', count=30)
            after, took = rig.fresh_truth()['x'], time.monotonic() - began
            # Commands and states are two topics, and either may come later. The effort is what
            # was commanded, whatever the driver reports.
            rig.wait(lambda: commanded(states, commands) >= 20)
        assert all(state.name == ['joint1', 'joint2'] for state in states)
        t = np.array([nanoseconds(state) for state in states]) / 1e9
        q, v = (np.array([getattr(s, name) for s in states]) for name in ('position', 'velocity'))
        assert (np.diff(t) > 0).all() and t[-1] - t[0] < took + 0.3
        assert np.median(np.diff(t)) == pytest.approx(1 / RATE, rel=0.5)
        low, high = np.minimum(before, after)[:2] - 0.5, np.maximum(before, after)[:2] + 0.5
        assert ((low < q) & (q < high)).all()
        travelled = np.diff(t) @ (v[1:] + v[:-1]) / 2
        assert travelled == pytest.approx(q[-1] - q[0], rel=0.3, abs=0.03)

    def test_an_angle_that_wraps_is_followed_past_pi(self, rig):
        rig.order(place=[3.0, 0.0, 0.0, 0.0], wrap=True)
        rig.send_goal([4.0, 0.0])
        rig.wait(lambda: rig.truth['x'][0] > math.pi + 0.1)
        assert math.pi < rig.next('/btmbrl/state').position[0] < 5.0
        rig.send_goal([2.0, 0.0])
        rig.wait(lambda: rig.truth['x'][0] < 3.0)

    def test_stop_brakes_and_holds_until_start(self, rig):
        set_off(rig)
        assert rig.call('/btmbrl/stop').success
        rig.wait_for_rest()
        held = rig.truth['x'][:2]
        rig.wait_for_mode('stopped')
        assert rig.fresh_truth()['x'][:2] == pytest.approx(held, abs=0.02)
        assert rig.call('/btmbrl/start').success
        rig.wait(lambda: rig.speed() > 0.1)

    def test_the_safe_command_is_sent_while_joint_states_stop(self, rig):
        set_off(rig)
        rig.order(silent=True)
        rig.says('plant: joint states', 'have stopped', ERROR)
        rig.wait(lambda: rig.truth['u'] == SAFE)
        rig.order()
        rig.wait_for_mode('running')
        rig.wait(lambda: rig.truth['u'] != SAFE)

    def test_a_second_publisher_of_commands_is_reported(self, rig):
        rig.says('plant: commands', level=OK)
        other = rig.node.create_publisher(Float64MultiArray, '/effort_controller/commands', 1)
        rig.says('plant: commands', 'another node publishes', WARN)
        rig.node.destroy_publisher(other)
        rig.logs(rig.plant, 'another node publishes')

    def test_no_node_shares_memory_that_a_hung_or_killed_one_could_lock(self, rig):
        if 'fastrtps' not in rclpy.get_rmw_implementation_identifier() or (
            os.environ.get('ROS_DISTRO') == 'humble'
        ):
            pytest.skip('this is done only for Fast DDS, after Humble')
        assert '/dev/shm/fast' in Path('/proc/self/maps').read_text()  # The rig's own node does.
        for node in (rig.plant, *rig.nodes.values()):
            assert '/dev/shm/fast' not in Path(f'/proc/{node.pid}/maps').read_text()

    @pytest.mark.parametrize('name', ['estimator', 'learner'])
    def test_the_arm_is_held_while_a_node_hangs(self, rig, name):
        set_off(rig)
        rig.nodes[name].send_signal(signal.SIGSTOP)
        try:
            rig.says('plant: mode', 'stale', ERROR)
            rig.wait_for_rest()
        finally:
            rig.nodes[name].send_signal(signal.SIGCONT)
        rig.wait_for_mode('running')

    def test_a_new_estimator_takes_over_the_goal(self, rig):
        set_off(rig)
        goal = json.loads(rig.rows['/btmbrl/plant: mode'].values['goal'])
        rig.nodes['estimator'].kill()
        rig.wait_for_mode('holding')
        rig.wait_for_rest()
        rig.nodes['estimator'] = rig.start('estimator', SHARED)
        estimate = rig.next('/btmbrl/estimate')
        assert estimate.position[estimate.name.index('goal of joint1')] == goal[0]
        rig.wait_for_mode('running')

    @pytest.mark.parametrize(
        ('effort', 'age', 'cause'),
        [
            ([math.nan, 1.0], 0, 'not finite'),
            ([50.0, 9.0, 1.0], 0, 'expected 2 values'),
            ([50.0, 9.0], 50, 'stale'),
            ([50.0, 9.0], None, 'stamp of a recent state'),
        ],
    )
    def test_a_bad_torque_is_refused(self, rig, effort, age, cause):
        rig.nodes['learner'].kill()
        rig.wait_for_mode('holding')
        rig.wait_for_rest()
        held, states = rig.truth['x'][:2], []

        def answer(state):
            states.append(state)
            if len(states) > (age or 0):
                torque = JointState(effort=effort)
                if age is not None:
                    torque.header = states[-1 - age].header
                torques.publish(torque)

        torques = rig.node.create_publisher(JointState, '/btmbrl/torque_command', 1)
        subscription = rig.node.create_subscription(JointState, '/btmbrl/state', answer, 1)
        rig.wait(lambda: len(states) > 30 + (age or 0))
        rig.says('plant: mode', cause, ERROR)
        rig.node.destroy_subscription(subscription)
        rig.node.destroy_publisher(torques)
        assert rig.fresh_truth()['x'][:2] == pytest.approx(held, abs=0.02)

    def test_sigterm_at_speed_ends_at_rest_with_the_safe_command(self, rig):
        rig.start('learner', SHARED)
        set_off(rig)
        rig.plant.terminate()
        assert rig.ended(rig.plant) == 0
        rig.wait(lambda: rig.truth['u'] == SAFE)
        assert rig.speed() < 0.05  # This safe command makes the arm creep.
        assert 'inside throughout' in rig.plant.output()


def test_an_arm_under_gravity_is_carried_when_states_stop_and_after_ctrl_c():
    """Also: a description from a topic, a simulated clock, no autostart, remapping, and
    commands in other units."""
    with Rig() as rig:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        rig.node.create_publisher(String, '/urdf', latched).publish(String(data=PENDULUM))
        rig.robot([0.8, 0.0], RATE, 'pendulum')
        driver = {'clock': True, 'torque_scale': -2.5}
        rig.order(**driver, stamps='zero')
        settings = {'urdf': 'topic://urdf', 'rate': RATE, 'max_delay': 0.01, 'autostart': False}
        settings |= {'use_sim_time': True, 'command_timeout': 0.3, 'cost.q': [10.0, 1.0]}
        settings |= {'cost.r': [1.0], 'hardware.state_timeout': 0.3, 'drive.torque_scale': -2.5}
        run = rig.run('arm', settings, '--hardware', '--json', '--remap', 'state:=/seen')
        rig.wait_for_mode('idle')
        assert rig.next('/seen').header.stamp.sec < 1000
        assert rig.fresh_truth()['commands'] == 0

        assert rig.call('/btmbrl/start').success
        rig.wait(lambda: rig.truth['commands'] > 100)
        rig.call('/btmbrl/stop')
        rig.wait_for_rest(0.5)
        rig.order(**driver, silent=True)
        rig.says('plant: joint states', 'have stopped', ERROR)
        weight = 2 * 9.81 * 0.3 * math.sin(rig.fresh_truth()['x'][0])
        assert weight > 2 and rig.truth['u'] == pytest.approx([weight], abs=0.3)

        rig.order(**driver)
        rig.wait_for_mode('stopped')
        rig.call('/btmbrl/start')
        rig.send_goal([-1.0])
        rig.wait(lambda: rig.truth['x'][0] < -0.3)
        run.send_signal(signal.SIGINT)
        assert rig.ended(run) == 0
        pose = rig.fresh_truth()['x'][0]
        rig.pause(0.5)
        assert pose < -0.3 and rig.truth['x'][0] == pytest.approx(pose, abs=0.05)
        assert rig.truth['exits'] == 0 and json.loads(run.output())['state_outages'] >= 1


def test_an_exception_in_the_plant_node_brakes_first():
    faulty = textwrap.dedent("""
        import sys
        from btmbrl_ros.nodes import plant
        from btmbrl_ros.problem.metrics import Metrics

        def add(self, x, *_):
            self.broken = getattr(self, 'broken', False) or x[0] > 1
            if self.broken:
                raise ZeroDivisionError('on purpose')

        Metrics.add = add
        sys.exit(plant.main())
    """)
    with Rig() as rig:
        rig.robot([0.9, 0.0, 0.0, 0.0], RATE)
        ros = [word for name, value in PLANT.items() for word in ('-p', f'{name}:={value}')]
        plant = rig.python('-c', faulty, '--ros-args', *ros)
        rig.wait(lambda: rig.truth['commands'])
        rig.order(place=[0.9, 0.0, 4.0, 4.0])
        assert rig.ended(plant) == 1
        assert 'ZeroDivisionError: on purpose' in plant.output()
        rig.wait(lambda: rig.truth['u'] == [0.0, 0.0])
        truth = rig.fresh_truth()
        assert rig.speed() < 0.02 and truth['exits'] == 0
        assert truth['x'][0] < 1.8  # Left to coast, it goes to 2.1.


def test_ctrl_z_brakes_and_ends_the_plant_and_does_not_freeze_it():
    with Rig() as rig:
        rig.robot([0.0, 0.0, 0.0, 0.0], RATE)
        plant = rig.start('plant', PLANT)
        rig.wait(lambda: rig.truth['commands'])
        plant.send_signal(signal.SIGTSTP)
        assert rig.ended(plant) == 0
        assert 'braking before exit' in plant.log() and 'nothing covers a crash' in plant.log()


def test_a_learner_on_another_host_survives_delay_loss_and_a_cut():
    if obstacle := network.obstacle():
        pytest.skip(obstacle)
    seen = network.experiment(RATE)
    assert seen['statuses without --network'] == [None, None]
    assert seen['nodes without --network'] == ['estimator', 'plant', 'rig', 'robot']
    assert seen['round trip (ms)'] >= 2e3 * network.DELAY
    assert seen['exits'] == 0 and seen['seconds to rest'] < network.CUT - 1
    assert seen['learning resumed']

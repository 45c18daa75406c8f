"""The three nodes on the simulator, over DDS: started alone, and by `btmbrl run`."""

import json
import os
import signal
import time
from functools import reduce

import numpy as np
import pytest
import yaml

pytest.importorskip('rclpy', reason='the nodes need ROS 2')

from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters, SetParameters
from rclpy.parameter import Parameter, parameter_value_to_python
from rig import ERROR, OK, Rig, children, nanoseconds
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray

import btmbrl_ros
from btmbrl_ros.support.share import share_directory

TRUE_THETA = [5.3, 1.1, 8.45, 2.35]
ROUGH = {'plant.noise': 1e-3, 'plant.jitter': 0.3, 'plant.loss': 0.05, 'plant.delay': 0.003}
#: The goal waits for the measuring, and is then moved to the guard's wall.
NEAR_A_LIMIT = {'rate': 200, 'plant.x0': [2.5, 0, 1.4, 0, 0, 0, 0, 0], 'goal': [2.595, 0.2, 1.4, 0]}
# rcl would reject this file, for its mixed list, and rclpy for its whole-number rate.
TYPED = """/**:
  ros__parameters:
    preset: manipulator
    rate: 100
    command_timeout: 3e-1
    limits.effort: [100, 30.5]
"""


def alive(pid):
    try:
        with open(f'/proc/{pid}/stat') as stat:
            return stat.read().rpartition(') ')[2][0] != 'Z'
    except OSError:
        return False


@pytest.mark.parametrize(
    ('preset', 'changes', 'duration'),
    [
        ('manipulator', ROUGH, 4.0),
        ('two_state_paper', {}, 0.45),
        ('arm', NEAR_A_LIMIT, 3.0),
        ('arm', {'plant.backend': 'mujoco'}, 0.3),
    ],
)
def test_lockstep_is_the_run_of_simulate(preset, changes, duration):
    if 'plant.backend' in changes:
        pytest.importorskip('mujoco')
    expected = btmbrl_ros.simulate(btmbrl_ros.load_config(preset, changes), duration)
    with Rig() as rig, rig.listening('/btmbrl/state', latched=True) as states:
        run = rig.run(preset, {**changes, 'plant.lockstep': True}, '--duration', duration, '--json')
        # A short run could be over before the rig has found it, so the learner is held back.
        learner = rig.wait(lambda: children(run).get('learner'))
        os.kill(learner, signal.SIGSTOP)
        rig.wait(lambda: rig.node.count_publishers('/btmbrl/state'))
        os.kill(learner, signal.SIGCONT)
        assert rig.ended(run) == 0
        summary = json.loads(run.output())
        rig.wait(lambda: len(set(map(nanoseconds, states))) > len(expected.t) / 2)
    assert {name: summary[name] for name in expected.summary} == expected.summary
    # A sample whose answer was slow is sent again, and the rig may miss the first and the last.
    origin = int(states[0].header.frame_id.split()[0].removeprefix('origin='))
    seen = {(nanoseconds(state) - origin) / 1e9: state for state in states}
    truth = dict(zip(expected.t.tolist(), expected.x, strict=True))
    for t, state in seen.items():
        error = np.abs([*state.position, *state.velocity] - truth[t]).max()
        assert error <= changes.get('plant.noise', 0)


@pytest.fixture(scope='class')
def rig(tmp_path_factory):
    path = tmp_path_factory.mktemp('nodes') / 'typed.yaml'
    path.write_text(TYPED)
    with Rig() as rig:
        for name in ('learner', 'estimator', 'plant'):
            rig.python('-m', f'btmbrl_ros.nodes.{name}', '--ros-args', '--params-file', path)
        rig.wait_for_mode('running')
        yield rig


def theta(rig):
    return list(rig.next('/btmbrl/theta', Float64MultiArray).data)


class TestStartedAlone:
    def test_theta_is_learned_in_real_time(self, rig):
        rig.wait(lambda: theta(rig) == pytest.approx(TRUE_THETA, rel=0.05))
        state = rig.next('/btmbrl/state')
        assert abs(nanoseconds(state) / 1e9 - time.time()) < 5

    def test_answers_have_the_stamp_of_their_state(self, rig):
        with rig.listening('/btmbrl/state', latched=True) as states:
            rig.wait(lambda: states)
            for topic in ('barrier_state', 'estimate', 'torque_command'):
                stamp = nanoseconds(rig.next(f'/btmbrl/{topic}'))
                rig.wait(lambda: nanoseconds(states[-1]) >= stamp)  # noqa: B023
                assert stamp in map(nanoseconds, states)

    def test_monitoring_topics_carry_labels(self, rig):
        for topic in ('theta', 'critic_weights', 'actor_weights'):
            message = rig.next(f'/btmbrl/{topic}', Float64MultiArray)
            labels = message.layout.dim[0].label.split(',')
            assert len(set(labels)) == len(message.data) == message.layout.dim[0].size
        assert np.isfinite(rig.next('/btmbrl/bellman_error', Float64).data)
        assert rig.next('/joint_states').name == ['joint1', 'joint2']

    def test_diagnostics(self, rig):
        assert float(rig.says('plant: limits', level=OK).values['distance to nearest limit']) > 0
        assert int(rig.says('plant: guard').values['interventions']) >= 0
        rig.wait(
            lambda: 80 <= float(rig.says('plant: loop', level=OK).values['loop rate (Hz)']) < 110
        )
        assert rig.says('estimator: rank of Y_f', level=OK).values['full rank'] == 'True'
        assert 'least eigenvalue' in rig.says('learner: rank, Assumption 3').values

    @pytest.mark.parametrize('node', ['plant', 'estimator', 'learner'])
    def test_parameters_are_described_and_limits_are_fixed(self, rig, node):
        def ask(verb, kind, **fields):
            return rig.call(f'/btmbrl/{node}/{verb}_parameters', kind, kind.Request(**fields))

        names = ['rate', 'limits.effort']
        rate, effort = ask('get', GetParameters, names=names).values
        assert (rate.double_value, list(effort.double_array_value)) == (100.0, [100.0, 30.5])
        rate, effort = ask('describe', DescribeParameters, names=names).descriptors
        assert 'Hz' in rate.description and effort.read_only
        wider = Parameter('limits.upper', value=[9.0] * 4).to_parameter_msg()
        assert not ask('set', SetParameters, parameters=[wider]).results[0].successful

    @pytest.mark.parametrize('node', ['plant', 'learner'])
    def test_a_dump_of_the_parameters_loads_again(self, rig, node, tmp_path):
        """As `ros2 param dump` writes it: nested, with ROS 2's own names, and null where unset."""
        service, tree = f'/btmbrl/{node}/{{}}_parameters'.format, {}
        names = rig.call(service('list'), ListParameters, ListParameters.Request()).result.names
        values = rig.call(service('get'), GetParameters, GetParameters.Request(names=names)).values
        for name, value in zip(names, map(parameter_value_to_python, values), strict=True):
            *groups, leaf = name.split('.')
            reduce(lambda branch, group: branch.setdefault(group, {}), groups, tree)[leaf] = value
        dump, typed = tmp_path / 'dump.yaml', tmp_path / 'typed.yaml'
        dump.write_text(yaml.dump({f'/btmbrl/{node}': {'ros__parameters': tree}}))
        typed.write_text(TYPED)
        assert dict(btmbrl_ros.load_config(dump)) == dict(btmbrl_ros.load_config(typed))

    def test_a_new_goal_is_approached_and_keeps_theta(self, rig):
        rig.send_goal([-6.0, -6.0])
        rig.wait(lambda: rig.next('/btmbrl/state').velocity[1] < -0.05)
        assert theta(rig) == pytest.approx(TRUE_THETA, rel=0.05)
        one_joint = JointState(name=['joint2'], position=[1.0])
        rig.publish('/btmbrl/goal', one_joint, lambda: rig.plant_shows('goal', '[-6.0, 1.0]'))

    def test_a_goal_outside_the_limits_is_refused(self, rig):
        before = rig.says('plant: mode').values['goal']
        outside = JointState(position=[5.5, 0.0])
        row = rig.publish(
            '/btmbrl/goal', outside, lambda: rig.said('plant: mode', 'refused goal: 5.5')
        )
        assert row.values['goal'] == before
        for value, accepted in (([0.0, 9.0], False), ([0.0, 0.5], True)):
            request = SetParameters.Request(
                parameters=[Parameter('goal', value=value).to_parameter_msg()]
            )
            response = rig.call('/btmbrl/plant/set_parameters', SetParameters, request)
            assert response.results[0].successful == accepted
        rig.wait(lambda: rig.plant_shows('goal', '[0.0, 0.5]'))

    def test_reset_starts_afresh(self, rig):
        with rig.listening('/btmbrl/estimate') as estimates:
            rig.wait(lambda: estimates)
            assert rig.call('/btmbrl/reset').success
            after = rig.wait(lambda: [e for e in estimates if 'resets=1' in e.header.frame_id])
        assert list(after[0].position[:4]) == [5.0] * 4
        assert after[0].position[after[0].name.index('s of joint1 velocity')] > 1

    def test_a_node_with_other_limits_refuses_to_join(self, rig):
        settings = {'preset': 'manipulator', 'rate': 100, 'limits.effort': [100, 60]}
        stranger = rig.start('learner', settings)
        assert rig.ended(stranger) == 2
        assert [line for line in stranger.log().splitlines() if '[INFO]' not in line] == [
            'learner_node: limits.effort: [100.0, 60.0] here, but [100.0, 30.5] in the plant node; '
            'give all nodes the same configuration'
        ]

    def test_a_second_robot_in_another_namespace_is_left_alone(self, rig):
        other = rig.run('two_state', {'rate': 100, 'command_timeout': 0.3}, '--namespace', 'b')
        rig.wait_for_mode('running', '/b')
        rig.call('/btmbrl/stop')
        rig.wait_for_mode('stopped')
        rig.wait_for_mode('running', '/b')
        assert {tuple(m.name) for m in rig.next('/joint_states', count=30)} == {
            ('joint1', 'joint2')
        }
        assert rig.next('/b/state').name == ['x1', 'x2']

        pids = children(other)
        other.kill()  # Its nodes must not outlive it.
        other.wait()
        rig.wait(lambda: not any(map(alive, pids.values())))
        assert len(pids) == 3


def test_a_dead_learner_stays_dead_and_ctrl_c_leaves_nothing():
    with Rig() as rig:
        run = rig.run('manipulator', {'rate': 100})
        rig.logs(run, 'running')
        pids = children(run)
        os.kill(pids['learner'], signal.SIGKILL)
        rig.says('plant: mode', 'braking and holding', ERROR)
        rig.wait(lambda: max(map(abs, rig.next('/btmbrl/state').velocity)) < 0.02)
        rig.pause(1.2)
        assert set(children(run)) == {'plant', 'estimator'}
        os.killpg(run.pid, signal.SIGINT)
        assert rig.ended(run) == 1
        assert not any(map(alive, pids.values())) and 'Traceback' not in run.log()
        assert 'learner node died of SIGKILL' in run.output() and ' samples at ' in run.output()


def test_respawn_brings_a_node_back_and_the_plant_ends_all():
    with Rig() as rig:
        run = rig.run(
            'manipulator', {'rate': 100, 'command_timeout': 0.3}, '--respawn', '--verbose'
        )
        rig.wait_for_mode('running')
        os.kill(children(run)['estimator'], signal.SIGKILL)
        rig.wait_for_mode('holding')
        rig.wait_for_mode('running')
        pids = children(run)
        os.kill(pids['plant'], signal.SIGINT)
        assert rig.ended(run) == 0
        assert not any(map(alive, pids.values()))
        assert 'critic weights' in run.output() and 'rank of Y_f' in run.output()


def test_a_plant_alone_brakes_the_simulated_arm():
    with Rig() as rig:
        preset = share_directory() / 'config' / 'manipulator.yaml'
        words = ('--duration', 1, '--ros-args', '--params-file', preset)
        plant = rig.python('-m', 'btmbrl_ros.nodes.plant', *words)
        assert rig.ended(plant) == 0
        assert 'no torque comes' in plant.log() and 'inside throughout' in plant.output()


def test_bad_input_is_one_line_and_status_2(tmp_path):
    path = tmp_path / 'typo.yaml'
    path.write_text(TYPED.replace('/**', 'lerner'))
    node = ('-m', 'btmbrl_ros.nodes.learner', '--ros-args')
    run = ('-m', 'btmbrl_ros', 'run')
    cases = {
        "did you mean 'learner'": (*node, '--params-file', path),
        "did you mean 'rate'": (*node, '-p', 'preset:=manipulator', '-p', 'rte:=5'),
        'no configuration': node,
        'guard.enabled: must be true': (*run, 'manipulator_paper', '--hardware'),
        'is not a ROS name': (*run, 'manipulator', '--namespace', '2nd'),
    }
    with Rig() as rig:
        for cause, words in cases.items():
            process = rig.python(*words)
            assert rig.ended(process) == 2
            [line] = process.log().splitlines()
            assert cause in line

"""The parts of the nodes that need no ROS."""

import math
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from btmbrl_ros import InputError, load_config, topics
from btmbrl_ros.control.estimate import Estimate
from btmbrl_ros.nodes import agreement, arguments, graph
from btmbrl_ros.nodes.hardware import Hardware
from btmbrl_ros.nodes.health import Notices
from btmbrl_ros.nodes.joint_states import Assembler
from btmbrl_ros.nodes.pilot import Pilot
from btmbrl_ros.nodes.stages import EstimatorStage
from btmbrl_ros.sim.plant import SimulatedPlant

MS = 1_000_000
JOINTS = ('joint1', 'joint2')


@pytest.fixture(scope='module')
def config():
    return load_config('manipulator')


def message(stamp, name=JOINTS, position=(), velocity=(), effort=(), frame_id=''):
    time = SimpleNamespace(sec=stamp // 10**9, nanosec=stamp % 10**9)
    header = SimpleNamespace(stamp=time, frame_id=frame_id)
    body = {'name': name, 'position': position, 'velocity': velocity, 'effort': effort}
    return SimpleNamespace(header=header, **body)


def readings(config, arrivals):
    assembler, found = Assembler(config, Notices()), []
    for arrival, each in arrivals:
        assembler.add(each, arrival)
        found.append(assembler.reading())
    return [reading for reading in found if reading is not None]


@pytest.mark.parametrize('preset', ['manipulator', 'two_state'])
def test_messages_are_read_back_exactly(preset):
    model, random = load_config(preset).model, np.random.default_rng(0)
    layout, goal = topics.Layout(model), random.normal(size=len(model.goal_names))
    tag = topics.Tag(1_700_000_000_123_456_789, 17, 2, 3, tuple(goal.tolist()))
    x, u = random.normal(size=model.states), random.normal(size=model.inputs)
    sample = layout.read_state(message(tag.stamp, *layout.state(x, u), tag.frame_id()))
    assert sample.tag == tag and (sample.x == x).all() and (sample.applied == u).all()
    estimate = Estimate(x, goal, u, *random.normal(size=(2, model.parameters)), 0.25, True, False)
    read = layout.read_estimate(message(1, *layout.estimate(estimate)))
    assert all(map(np.array_equal, read, estimate))


def test_names_decide_the_order_of_a_torque(config):
    layout = topics.Layout(config.model)
    assert layout.read_torque(message(1, JOINTS[::-1], effort=[1, 2])).tolist() == [2, 1]
    with pytest.raises(InputError, match='expected the names'):
        layout.read_torque(message(1, ('joint1', 'wrist'), effort=[1, 2]))


def test_lost_samples_do_not_bias_theta(config):
    plant, stage, random = SimulatedPlant(config), EstimatorStage(config), np.random.default_rng(1)
    for k in range(600):
        if k % 50 != 49:
            tag = topics.Tag(10**18 + plant.now, 10**18, 0, k, (0.0, 0.0))
            stage.update(topics.Sample(tag, plant.measure(), plant.applied))
        # The torque before each lost sample is the one that a bridged gap would get wrong.
        plant.command(np.array([90.0, -25.0]) if k % 50 == 48 else random.normal(size=2))
        plant.advance(plant.interval())
    assert stage.missed == 11
    assert stage.estimator.theta == pytest.approx(config['plant.theta'], rel=0.03)


@pytest.mark.parametrize(('driver', 'every'), [(1000, 4), (500, 2), (300, 1), (250, 1), (100, 1)])
def test_a_fast_driver_is_thinned_to_no_less_than_the_rate(config, driver, every):
    times = [round((k + 1) * 1e9 / driver) for k in range(200)]
    found = readings(config, [(t, message(t, JOINTS, [0, 0], [0, 0])) for t in times])
    assert np.diff([r.now for r in found[2:]]) == pytest.approx(every * 1e9 / driver, abs=2)


def test_the_parts_of_a_split_state_pair_up_when_the_first_is_missed(config):
    parts = [
        (k * 4 * MS, message(k * 4 * MS, [name], [k / 100], [0]))
        for k in range(1, 12)
        for name in JOINTS
    ]
    found = readings(config, parts[1:])
    assert len(found) >= 8 and all(r.x[0] == r.x[1] for r in found[1:])


def test_time_only_goes_forward_whatever_the_stamps(config):
    random = np.random.default_rng(2)
    for _ in range(20):
        offset, arrivals = 10**12, []
        for k in range(1, 300):
            if random.random() < 0.02:
                offset += int(random.choice([-5e9, -4e7, 3e9]))
            stamp = int(random.choice([offset + k * 4 * MS, 0, offset], p=[0.96, 0.02, 0.02]))
            arrivals.append((k * 4 * MS, message(stamp, JOINTS, [k / 250, 0], [1, 0])))
        found = readings(config, arrivals)
        assert len(found) > 200 and (np.diff([r.now for r in found]) > 0).all()
        assert found[-1].now / 1e9 == pytest.approx(found[-1].x[0] - found[0].x[0], abs=0.05)


def test_the_error_of_an_estimated_velocity_is_bounded(config):
    random, times = np.random.default_rng(3), np.arange(1, 500) * 4 * MS
    noise = random.uniform(-1e-3, 1e-3, (len(times), 2))
    q = np.sin(5e-9 * times)[:, None] + noise
    found = readings(
        config, [(t, message(t, JOINTS, row)) for t, row in zip(times, q, strict=True)]
    )
    for reading in found[3:]:
        true = 5 * math.cos(5e-9 * (reading.now + times[0]))
        assert np.abs(reading.x[2:] - true).max() <= reading.velocity_error < 1


@pytest.mark.parametrize('speed', [3.0, -3.0])
def test_a_wrapping_angle_is_followed_for_several_turns(config, speed):
    angles = speed * 0.004 * np.arange(2000)
    arrivals = [
        (
            k * 4 * MS,
            message((k + 1) * 4 * MS, JOINTS, [math.remainder(q, math.tau), 0], [speed, 0]),
        )
        for k, q in enumerate(angles)
    ]
    assert [r.x[0] for r in readings(config, arrivals)] == pytest.approx(angles)


def test_a_second_publisher_of_zeros_and_a_simulator_are_not_believed(config):
    arrivals = []
    for k in range(1, 50):
        t = k * 4 * MS
        arrivals.append((t, message(t, JOINTS, [2, 2], [0, 0])))
        arrivals.append((t + 1, message(t + 1, JOINTS, [2.1, 2], [0, 0], (), topics.SIMULATED)))
        if k % 5 == 0:
            arrivals.append((t + MS, message(t + MS, JOINTS, [0, 0])))
    found = readings(config, arrivals)
    assert len(found) == 49 and all(r.x.tolist() == [2, 2, 0, 0] for r in found)


def test_a_torque_is_used_until_exactly_command_timeout(config):
    pilot, x = Pilot(config, lambda _: None), np.zeros(4)
    pilot.announce(0, x, np.zeros(2))
    pilot.offer(0, lambda: np.array([1.0, 0.5]))
    torques = [pilot.torque(k * 4 * MS, x, None).tolist() for k in range(28)]
    assert torques == [[1.0, 0.5]] * 26 + [[0.0, 0.0]] * 2
    assert (pilot.mode, pilot.holds) == ('holding', 1)


def hardware(config, duration=None):
    sent, pilot = [], Pilot(config, lambda _: None)
    backend = Hardware(config, pilot, duration, sent.append, lambda: 0)
    backend.begin(0)
    return backend, pilot, sent


def feed(backend, now, stamp):
    backend.assembler.add(message(stamp, JOINTS, [1, 1], [2, 2]), now)
    backend.step(now)
    backend.tick(now)


def test_a_frozen_driver_counts_as_stopped(config):
    backend, _, sent = hardware(config)
    for k in range(10):
        feed(backend, k * 4 * MS, 5)
    assert backend.blind and sent[0][0] < 0 and sent[-1].tolist() == [0, 0]


def test_a_guard_that_raises_leaves_the_safe_command(config):
    backend, pilot, sent = hardware(config)
    feed(backend, 0, 5)
    pilot.guard.hold = None
    with pytest.raises(TypeError):
        feed(backend, 4 * MS, 5 + 4 * MS)
    assert sent[0][0] < 0 and sent[-1].tolist() == [0, 0]


def test_a_timed_run_without_a_robot_ends_and_says_why(config):
    backend, _, sent = hardware(config, 1.0)
    backend.tick(6000 * MS)
    assert backend.done and 'no joint state' in backend.failure and not sent


@pytest.mark.parametrize(
    ('changes', 'cause'),
    [
        ({'guard.enabled': False}, 'guard.enabled'),
        ({'limits.effort': None}, 'limits.effort'),
        ({'plant.lockstep': True}, 'plant.lockstep'),
        ({'hardware.safe_command': [0, 31]}, 'hardware.safe_command'),
    ],
)
def test_hardware_refuses(changes, cause):
    with pytest.raises(InputError, match=cause):
        graph.Graph(load_config('manipulator', changes), hardware=True)


@pytest.mark.parametrize(
    ('environment', 'network', 'expected'),
    [
        ({}, False, 'LOCALHOST'),
        ({}, True, 'SUBNET'),
        ({'ROS_AUTOMATIC_DISCOVERY_RANGE': 'SUBNET'}, False, 'SUBNET'),
        ({'ROS_AUTOMATIC_DISCOVERY_RANGE': 'SUBNET', 'ROS_DISTRO': 'jazzy'}, False, 'LOCALHOST'),
        ({'ROS_LOCALHOST_ONLY': '0', 'ROS_DISTRO': 'humble'}, False, '1'),
    ],
)
def test_discovery_stays_on_the_host_unless_asked(environment, network, expected):
    assert list(graph.discovery(environment, network).values()) == [expected]


def test_a_later_parameter_source_wins_and_remaps_reach_rcl(tmp_path):
    path = tmp_path / 'rate.yaml'
    path.write_text('plant:\n  ros__parameters: {preset: two_state, rate: 100, seed: 4}')
    line = (
        f'--duration 2 --ros-args -p seed:=1 --params-file {path} -r a:=b -p rate:=50 -- --network'
    )
    words = arguments.split(line.split())
    config = arguments.configuration(words)
    assert (config['seed'], config['rate']) == (4, 50.0)
    assert words[:2] == (['--duration', '2', '--network'], ['--ros-args', '-r', 'a:=b'])


def test_nodes_may_differ_in_their_gains_but_not_in_the_problem(config):
    said = agreement.statement(config)
    agreement.check(load_config(config, {'learner.supervised': False, 'seed': 3}), said)
    with pytest.raises(InputError, match=r'^joints: '):
        agreement.check(load_config(config, {'joints': JOINTS[::-1]}), said)


def test_a_log_that_nobody_reads_does_not_block():
    code = """
import ctypes
from btmbrl_ros.nodes.console import unblocked_stderr
with unblocked_stderr():
    for _ in range(1000):
        ctypes.PyDLL(None).write(2, b'x' * 1000, 1000)  # As rclpy logs: without releasing the GIL.
"""
    with subprocess.Popen([sys.executable, '-c', code], stderr=subprocess.PIPE) as process:
        assert process.wait(60) == 0
        assert 0 < len(process.stderr.read()) < 1_000_000

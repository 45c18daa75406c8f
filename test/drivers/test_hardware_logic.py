"""The hardware backend without ROS: nothing from before a gap, a jump or an order may act after."""

import math

import numpy as np
import pytest
from arms import load, two_joints
from bench import EPOCH, backend_of
from messages import MS, message

from btmbrl_ros import Guard, load_config
from btmbrl_ros.sim.parts import build_plant

POSE, REST = [0.0, 1.0, 0.6, 0.0], [0.0] * 4


class Bench:
    """States that are made up. If `paced`, their rate counts as measured already."""

    def __init__(self, config=None, paced=True):
        self.config = config or load_config('manipulator')
        self.sent, self.samples, self.now = [], [], 0
        self.arbiter, self.backend = backend_of(self.config, self.samples.append, self.receive)
        if paced:
            self.backend.assembler.pace.rate = self.config['rate']

    def receive(self, command):
        self.sent.append(command.effort)
        return self.now

    def feed(self, q, v=(), times=1, stamp=None, names=None, effort=()):
        for _ in range(times):
            self.now += round(1e9 / self.config['rate'])
            when = EPOCH + self.now if stamp is None else stamp
            each = message(when, names or self.config.model.joints, q, v, effort)
            self.backend.assembler.add(each, self.now)
            self.backend.step(self.now)
            self.backend.tick(self.now)

    def pause(self, seconds):
        for _ in range(round(seconds * 100)):
            self.now += 10 * MS
            self.backend.tick(self.now)

    def answer(self, torque):
        self.arbiter.receive_torque(self.arbiter.last.tag.stamp, lambda: np.array(torque, float))

    def carry(self, start, end):
        """Move the arm by other means, over half a second."""
        for q in np.linspace(start, end, 250):
            self.feed(q, 2 * (np.array(end) - start))
        self.feed(end, REST, 50)


@pytest.fixture
def arm():
    pytest.importorskip('pinocchio')
    return load(None, {'plant.x0': POSE + REST})


@pytest.mark.parametrize('goal', [None, [0.5, 0.5, 1.0, 0.0]])
def test_start_takes_the_present_pose_unless_there_is_a_goal(arm, goal):
    bench, moved = Bench(load_config(arm, {'autostart': False, 'goal': goal})), [1, 0.5, 1, 0.5]
    bench.carry(POSE, moved)
    bench.answer([9, 9, 9, 1])
    bench.arbiter.request('running')
    bench.feed(moved, REST)
    assert bench.samples[-1].tag.goal == tuple(goal or moved)
    assert goal or bench.sent[-1][0] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize('remedy', ['none', 'stop', 'reset', 'no listener'])
def test_a_hold_that_never_acted_does_not_pull_the_arm_back(arm, remedy):
    bench, moved = Bench(arm), [0.3, 1.0, 0.6, 0.0]
    bench.arbiter.request('stopped')
    bench.feed(POSE, REST, 50)
    bench.carry(POSE, moved)
    assert 'does not move as commanded' in bench.arbiter.alarm
    if remedy == 'stop':
        bench.arbiter.request('stopped')
    elif remedy == 'reset':
        bench.arbiter.reset()
    elif remedy == 'no listener':
        bench.backend.has_listener = False
    bench.feed(moved, REST, 300)
    assert bench.sent[-1][0] == pytest.approx(0, abs=0.05)


def test_reset_forgets_what_the_guard_took_from_torques_that_never_acted(arm):
    used, fresh, moved = Bench(arm), Bench(arm), [0.3, 0.5, 1.2, 0.4]
    used.arbiter.request('stopped')
    used.carry(POSE, moved)
    used.arbiter.reset()
    fresh.arbiter.request('stopped')
    for bench in (used, fresh):
        bench.feed(moved, REST)
    assert used.sent[-1] == pytest.approx(fresh.sent[-1], abs=1e-6)


def test_a_jump_of_the_clock_leaves_a_continuous_joint_on_its_turn():
    pytest.importorskip('pinocchio')
    limit = '<limit lower="-6" upper="6" effort="30" velocity="3"/>'
    bench = Bench(load(two_joints(kind='continuous', more=limit), {'autostart': False}))
    for q in np.linspace(0, 4, 200):
        bench.feed([0, math.remainder(q, math.tau)], [0, 2])
    for k in range(5):
        bench.feed([0, 4 - math.tau], [0, 0], stamp=10**9 + k * 2 * MS)
    assert np.isnan(bench.samples[-1].applied).all()
    assert bench.samples[-1].x[1] == pytest.approx(4)


def test_a_wrap_during_a_gap_is_seen():
    bench = Bench()
    bench.feed([3.1, 0], [0.3, 0], 10)
    bench.pause(0.5)
    bench.feed([3.2 - math.tau, 0], [0.3, 0])
    assert bench.samples[-1].x[0] == pytest.approx(3.2)


@pytest.mark.parametrize('stamp', [0, 5])
def test_without_stamps_a_still_joint_is_no_fault_but_a_frozen_motion_is(stamp):
    bench = Bench()
    for k in range(50):
        bench.feed([k / 250, 0.5], [1, 0], stamp=stamp)
    bench.feed([0.2, 0.5], [0, 0], 50, stamp)
    assert len(bench.samples) == 100
    bench.feed([0.2, 0.5], [2, 2], 20, stamp)
    assert bench.backend.in_outage and bench.sent[-1].tolist() == [0, 0]


def test_an_old_torque_does_not_come_back_with_states_whose_stamps_hide_the_gap():
    bench = Bench()
    bench.feed([0, 0], [0, 0], 10)
    bench.answer([40, 10])
    bench.feed([0, 0], [0, 0])
    assert bench.sent[-1].tolist() == [40, 10]
    stamp = EPOCH + bench.now + 4 * MS
    bench.pause(2)
    bench.feed([0, 0], [0, 0], stamp=stamp)
    assert not bench.backend.in_outage and bench.sent[-1].tolist() == [0, 0]


def test_the_half_of_a_state_does_not_wait_out_a_gap():
    bench = Bench()
    bench.feed([0, 0], [0, 0], 10)
    bench.feed([0], [3], names=['joint2'])
    bench.pause(2)
    bench.feed([0], [0], names=['joint1'])
    assert len(bench.samples) == 10


@pytest.mark.parametrize('gap', [0, 1])
def test_no_velocity_is_estimated_and_no_torque_kept_across_a_gap_or_a_jump(gap):
    bench = Bench()
    bench.feed([0, 0], times=10)
    bench.answer([9, 3])
    bench.pause(gap)
    bench.feed([1, 0], times=6)
    after = [sample for sample in bench.samples if sample.x[0] == 1]
    assert np.isnan(after[0].applied).all() and not any(s.x[2:].any() for s in after)
    assert bench.sent[-1].tolist() == [0, 0]


def test_one_wild_velocity_is_dropped_and_a_lasting_one_is_braked():
    bench = Bench()
    bench.feed([0, 0], [0, 0], 10)
    bench.feed([0, 0], [3000, 0])
    bench.feed([0, 0], [0, 0])
    assert not np.any(bench.sent)
    bench.feed([0, 0], [25, 0], 3)
    assert bench.sent[-1][0] == pytest.approx(-100)


def test_an_early_pause_does_not_lengthen_the_timeout():
    bench = Bench()
    bench.feed([0, 0], [0, 0])
    bench.pause(3)
    bench.feed([0, 0], [0, 0], 8)
    assert bench.backend.deadline() - bench.now == 24 * MS


def test_the_safe_command_keeps_its_payload_when_the_estimator_starts_again(arm):
    bench, theta = Bench(arm), load_config(arm, {'plant.payload': 1.0}).array('plant.theta')
    bench.backend.holding.theta = theta
    bench.feed(POSE, [0, 0.05, 0, 0], 10)
    bench.pause(0.1)
    bench.backend.holding.theta = arm.array('theta.initial')
    bench.pause(0.1)
    assert bench.sent[-1] == pytest.approx(arm.model.trim(np.array([POSE + REST]), theta)[0])


def test_the_guard_does_not_take_its_own_braking_for_a_payload(arm):
    plant, guard = build_plant(arm), Guard(arm)
    for k in range(300):
        x = plant.measure() * (1 if k < 40 else np.nan)
        plant.command(guard.filter(plant.t, x, [0, -30, -10, 0]))
        plant.advance(plant.interval())
    assert np.abs(plant.x[4:]).max() < 1e-6


def test_a_guard_that_never_sees_a_state_does_not_keep_a_torque_on():
    guard = Guard(load_config('manipulator'))
    torques = [guard.hold(k / 250, [np.nan] * 4, [90, 25]).tolist() for k in range(10)]
    assert (torques[0], torques[-1]) == ([90, 25], [0, 0])


def test_braking_and_the_safe_command_keep_to_the_rate_limit(arm):
    bench, speed = Bench(load_config(arm, {'limits.effort_rate': 100})), [1.0] * 4
    bench.arbiter.request('stopped')
    for k in range(12):
        bench.feed(np.add(POSE, k / 500), speed)
    braking = bench.sent[-1]
    bench.pause(2.0)
    steps = np.abs(np.diff(bench.sent, axis=0)).max(axis=1)
    assert 0.19 < steps.max() <= 0.2 * (1 + 1e-12)
    assert np.abs(bench.sent[-1] - braking).max() > 1
    assert bench.sent[-1].tolist() == bench.backend.safe_command().tolist()

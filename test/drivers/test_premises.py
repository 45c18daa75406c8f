"""Nothing is driven on states that are slow or old, and the first torque holds the arm."""

import numpy as np
import pytest

pytest.importorskip('pinocchio')
pytest.importorskip('mujoco')

from bench import Loop, upright
from printed import mentions, shows

from btmbrl_ros.drivers.holding import Holding
from btmbrl_ros.drivers.pace import Pace

GOAL = [-1.8, 1.8]


@pytest.mark.parametrize('rate', [3, 30, 124, 500, 1000])
def test_a_rate_is_measured_whatever_its_jitter_and_a_pause(rate):
    pace, random = Pace(225), np.random.default_rng(rate)
    for k in range(3 * rate + 50):
        pace.add(round((k + random.uniform(0, 0.3)) * 1e9 / rate) + (k > rate) * 10**9)
        assert not pace.rate or pace.rate == pytest.approx(rate, rel=0.2)
    assert (pace.enough, pace.lastingly_slow) == (rate > 225, rate < 225)


@pytest.mark.parametrize('repeat', [False, True])
def test_slow_states_drive_nothing(repeat):
    loop = Loop(upright(goal=GOAL, plant__noise=1e-4))
    loop.every, loop.repeat = 8, repeat
    loop.run(2.0)
    assert not loop.sent
    trouble = 'new states come at 31.25 Hz, and the guard needs 112.5 Hz'
    assert shows(loop.backend.trouble(), trouble, abs=0.5)  # It prints whole numbers.
    loop.every = 1
    loop.run(0.5)
    assert loop.sent and not loop.backend.trouble()


@pytest.mark.parametrize('interface', ['effort', 'trajectory'])
@pytest.mark.parametrize('repeat', [False, True])
def test_states_that_slow_down_stop_the_arm_until_start(interface, repeat):
    loop = Loop(upright(goal=GOAL, hardware__interface=interface, plant__noise=1e-4))
    loop.measured().run(2.0, lambda: loop.speed > 1.2)
    loop.every, loop.repeat = 8, repeat
    loop.run(2.5)
    assert mentions(loop.arbiter.alarm, 'Hz, and the guard needs 112.5 Hz', abs=0.5)
    assert loop.speed < 0.05 and loop.plant.metrics.exits == 0
    pose, loop.every = loop.plant.x[:2].copy(), 1
    loop.run(1.0)
    assert loop.arbiter.mode == 'stopped' and loop.plant.x[:2] == pytest.approx(pose, abs=0.02)


def test_values_that_freeze_under_new_stamps_stop_the_arm():
    loop = Loop(upright(goal=GOAL, hardware__interface='trajectory'))
    loop.measured().run(2.0, lambda: loop.speed > 1.2)
    loop.every, loop.repeat = 10**9, True
    loop.run(1.5)
    assert 'repeat old values: new states come at 0 Hz' in loop.arbiter.alarm
    assert loop.speed < 0.02 and loop.plant.metrics.exits == 0


def test_noisy_values_that_freeze_at_rest_are_noticed_before_a_goal_comes():
    loop = Loop(upright(plant__noise=1e-4))
    loop.measured().run(0.5)
    loop.every, loop.repeat = 10**9, True
    loop.run(0.4)
    assert 'repeat old values' in loop.arbiter.alarm


def test_a_hold_point_is_not_sent_on_for_a_controller_that_is_activated_later():
    loop = Loop(upright(hardware__interface='trajectory'))
    loop.measured().run(0.5)
    rest, loop.every = [*loop.plant.x[:2], 0, 0], 10**9
    loop.run(2.0)
    # The last torque may have been freeing a joint that sticks, which then creeps a little.
    assert 0.6 < loop.sent[-1][0] < 0.9 and loop.plant.x == pytest.approx(rest, abs=0.01)


def test_a_coarse_encoder_on_a_slow_arm_is_no_frozen_driver():
    values = {'plant__position_step': 1.5e-3, 'plant__velocity_step': 0.024, 'noise_bound': 1e-3}
    loop = Loop(upright(goal=[0.45, 0.35], velocity_noise_bound=0.012, **values))
    loop.measured().run(3.0)
    assert not loop.alarms and not loop.backend.outages


def test_a_goal_does_not_wait_for_a_controller_to_be_loaded():
    loop = Loop(upright(goal=GOAL))
    loop.braked, loop.backend.has_listener = True, False
    loop.run(2.1)
    assert np.abs([u - loop.weight() for _, u in loop.sent]).max() < 1e-6
    loop.braked, loop.backend.has_listener = False, True
    loop.run(0.5)
    assert 'no controller listened' in loop.arbiter.alarm and loop.speed < 0.01


@pytest.mark.parametrize('interface', ['effort', 'trajectory'])
def test_a_goal_waits_until_the_link_has_settled(interface):
    loop = Loop(upright(goal=GOAL, hardware__interface=interface))
    loop.backend.settled = loop.heard = False
    loop.run(0.6)
    assert bool(loop.sent) == (interface == 'effort')
    loop.backend.settled = loop.heard = True
    loop.measured().run(0.3)
    assert loop.speed > 0.5 and not loop.alarms


def test_the_first_torque_is_the_weight_whatever_the_goal_and_the_rate_limit():
    loop = Loop(upright(goal=GOAL, limits__effort_rate=50))
    loop.run(1.0, lambda: loop.sent)
    assert loop.sent[0][1] == pytest.approx(loop.weight(), abs=0.01)


def test_a_reported_effort_counts_only_if_it_is_a_torque_that_carries_the_arm():
    config, x = upright(), np.array([1.3, 0.3, 0.0, 0.0])
    theta = np.pad([0.0] * 4 + [0.5], (0, 9))
    bare, loaded = (config.model.trim(x[None], each)[0] for each in (0 * theta, theta))
    holding = Holding(config.task, config.sampling)
    assert holding.first(x, loaded) == pytest.approx(loaded) and abs(loaded - bare)[0] > 1
    for reported in (0 * loaded, 0.09 * loaded, -loaded, 7 * loaded, np.nan * loaded):
        assert holding.first(x, reported) == pytest.approx(bare)
    holding.theta = theta
    assert holding.first(x, 0 * loaded) == pytest.approx(loaded)


def test_the_last_command_is_the_torque_that_held_the_arm():
    theta = [0.1, 0.1, 0.0, 0.0, 0.4, 0, 0, 0.02, 1e-3, 0, 2e-3, 0, 0, 1e-3]
    loop = Loop(upright(goal=GOAL, plant__theta=theta, plant__torque_gain=[1.05, 1.0]))
    loop.measured().run(2.0, lambda: loop.speed > 1.5)
    loop.arbiter.requested, began = 'exiting', loop.now
    loop.run(4.0, lambda: not loop.backend.braking(began, loop.now))
    assert loop.backend.safe_command() == pytest.approx(loop.weight() / [1.05, 1], abs=0.01)

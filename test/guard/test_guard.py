"""The guard on the manipulator, against the independent arm of benchmarks/safety.py."""

import itertools
import logging
import math
import random
import subprocess
import sys

import numpy as np
import pytest
import safety

from btmbrl_ros import Guard, InputError, load_config, simulate

CONFIG = safety.trial('manipulator')
NO_FRICTION, REST = (0.0,) * 4, (-1.0, -1.0, 0.0, 0.0)


def toward_walls(x):
    return [math.copysign(limit, q + 1) for limit, q in zip(safety.EFFORT, x, strict=False)]


def guarded(guard, policy):
    return lambda t, x, applied: guard.filter(t, x, policy(x))


@pytest.mark.parametrize('x', [REST, (0.0, 0.0, 0.0, 0.0), (-1.0, -1.0, 1.0, 1.0)])
def test_a_gentle_torque_passes_unchanged_from_the_first_call(x):
    guard = Guard(CONFIG)
    for k in range(20):
        assert guard.filter(k * safety.PERIOD, x, [5.1, -2.3]).tolist() == [5.1, -2.3]
    assert (guard.mode, guard.interventions) == ('pass', 0)


def test_only_the_joint_at_its_limit_is_held_back():
    u = Guard(CONFIG).filter(0.0, (0.0, 0.0, 6.2, 0.0), [100.0, 1.0])
    assert u[0] < 10
    assert u[1] == pytest.approx(1.0)


def test_full_torques_stay_inside_and_use_the_range():
    outcomes = [safety.guard_run('manipulator', seed, 3.0) for seed in range(10)]
    assert min(outcome.closest for outcome in outcomes) > 0
    for i in (0, 1):
        assert max(o.most[i] for o in outcomes) - min(o.least[i] for o in outcomes) > 0.9 * 12


def test_the_same_runs_leave_the_box_without_the_guard():
    outcomes = [safety.guard_run('manipulator_paper', seed, 3.0) for seed in range(10)]
    assert sum(outcome.closest <= 0 for outcome in outcomes) >= 8


def test_learning_stays_inside_where_the_published_method_does_not():
    for seed in (3, 6):
        assert safety.learning_run('manipulator_paper', seed, 11.0).closest <= 0
        assert safety.learning_run('manipulator', seed, 11.0).closest > 0


@pytest.mark.parametrize('friction', list(itertools.product((0.0, 20.0), repeat=4)))
def test_every_corner_of_the_prior_with_any_delay_and_lost_samples(friction):
    rng = random.Random(str(friction))
    for policy in (toward_walls, safety.random_signs(rng, 0.1)):
        start, delay = safety.draw(rng, 0.5)[0], rng.choice([0.0, 0.003, safety.DELAY])
        control = guarded(Guard(CONFIG), policy)
        outcome = safety.drive(
            control, start, friction, 1.5, rng, delay=delay, loss=0.05, jitter=0.2
        )
        assert outcome.closest > 0


@pytest.mark.parametrize('seed', range(3))
def test_the_margin_grows_with_the_delay(seed):
    guard, rng = Guard(load_config('manipulator', {'max_delay': 0.022})), random.Random(seed)
    start, policy = safety.draw(rng, 0.5)[0], safety.random_signs(rng, 0.5)
    assert safety.drive(guarded(guard, policy), start, NO_FRICTION, 3, rng, delay=0.022).closest > 0


@pytest.mark.parametrize('friction', [NO_FRICTION, [2 * value for value in safety.FRICTION]])
def test_every_corner_of_most_of_the_box_is_saved(friction):
    for start in itertools.product(*[(-5.8, 3.8)] * 2, *[(-3.8, 5.8)] * 2):
        control = guarded(Guard(CONFIG), toward_walls)
        assert safety.drive(control, start, friction, 0.6, random.Random(0)).closest > 0, start


def test_an_arm_pressed_to_the_wall_can_leave_it():
    guard = Guard(CONFIG)

    def control(t, x, applied):
        homeward = [-40 * x[0] - 25 * x[2], -10 * x[1] - 3 * x[3]]
        return guard.filter(t, x, toward_walls(x) if t < 1.5 else homeward)

    outcome = safety.drive(control, (3, 3, 0, 0), NO_FRICTION, 4.5, random.Random(0))
    assert min(outcome.most[:2]) > 4.9
    assert outcome.closest > 0
    assert math.hypot(*outcome.end) < 0.1


@pytest.mark.parametrize('friction', [NO_FRICTION, (20.0,) * 4])
@pytest.mark.parametrize(
    'start', [(5, 0, 0, 0), (5.5, -7.5, 1, -1), (4.9, 0, 6.9, 0), (0, 0, 9, -8), (0, -6.9, 0, -4.9)]
)
def test_a_start_that_cannot_be_saved_is_reported_and_brought_back(start, friction, caplog):
    guard, modes = Guard(CONFIG), []

    def control(t, x, applied):
        u = guard.filter(t, x, toward_walls(x))
        modes.append(guard.mode)
        return u

    end = safety.drive(control, start, friction, 2.5, random.Random(0), stop_outside=False).end
    assert safety.Outcome(end, end, end, end).closest > 0
    assert 'recover' in modes[:5]
    assert modes[-1] == 'limit'
    assert guard.report()['guard_recoveries'] >= 1
    assert 'come back inside' in caplog.text


@pytest.mark.parametrize('friction', [NO_FRICTION, safety.FRICTION, (20, 0, 0, 20), (0, 20, 20, 0)])
@pytest.mark.parametrize('preset', ['manipulator', 'manipulator_paper'])
def test_hold_stops_the_arm_within_a_second(preset, friction):
    guard, speeds = Guard(safety.trial(preset)), []

    def control(t, x, applied):
        speeds.append(max(map(abs, x[2:])))
        return guard.hold(t, x)

    outcome = safety.drive(control, (-3, 1, 6, -4.5), friction, 2.0, random.Random(0))
    assert outcome.closest > 0
    assert max(speeds[100:]) < 0.2 and max(speeds[250:]) < 0.02
    assert guard.mode == 'hold'


@pytest.mark.parametrize(
    'wanted', [[math.nan, 0], [math.inf, 0], [1.0], [1, 2, 3], None, 'fast', [10**400, 0]]
)
def test_a_bad_torque_gets_the_hold(wanted):
    guard, x = Guard(CONFIG), (0, 0, 2, 1)
    assert guard.filter(0.0, x, wanted).tolist() == Guard(CONFIG).hold(0.0, x).tolist()
    assert (guard.mode, guard.report()['guard_bad_torques']) == ('hold', 1)


def test_without_a_state_the_arm_is_braked_and_then_left_alone():
    guard, commands = Guard(CONFIG), []

    def control(t, x, applied):
        commands.append(guard.filter(t, x if t < 0.02 else [math.nan] * 4, [0.0, 0.0]))
        return commands[-1]

    outcome = safety.drive(control, (-3, 0, 4, 0), NO_FRICTION, 1.0, random.Random(0))
    assert max(map(abs, outcome.end[2:])) < 0.5
    assert not commands[-1].any()


@pytest.mark.parametrize(
    'clock', [lambda t: 0.0, lambda t: -t, lambda t: math.nan, lambda t: t % 0.1, lambda t: t + 2e9]
)
def test_a_broken_clock_does_not_break_the_limits(clock):
    guard, rng = Guard(CONFIG), random.Random(1)
    policy = safety.random_signs(rng, 0.3)
    outcome = safety.drive(
        lambda t, x, applied: guard.filter(clock(t), x, policy(x)), REST, NO_FRICTION, 1.5, rng
    )
    assert outcome.closest > 0


@pytest.mark.parametrize('preset', ['manipulator', 'two_state', 'manipulator_paper'])
@pytest.mark.filterwarnings('error')
def test_any_numbers_get_a_finite_torque_within_the_limits(preset):
    config, rng = load_config(preset), np.random.default_rng(0)
    guard, model = Guard(config), config.model

    def numbers(size):
        odd = rng.choice([0.0, math.nan, math.inf, -1e300, 1e8, 1e3], size)
        return np.where(rng.random(size) < 0.1, odd, rng.normal(0, 6, size))

    for _ in range(200 if preset == 'two_state' else 500):
        t, x, applied = numbers(1)[0], numbers(model.states), numbers(model.inputs)
        holds = rng.random() < 0.3
        u = guard.hold(t, x, applied) if holds else guard.filter(t, x, numbers(model.inputs))
        assert u.shape == (model.inputs,)
        assert np.isfinite(u).all()
        assert (np.abs(u) <= config.effort()).all()


def test_a_state_of_the_wrong_size_is_refused():
    with pytest.raises(InputError, match='x must have shape'):
        Guard(CONFIG).filter(0.0, [0.0, 0.0], [0.0, 0.0])


def test_a_long_gap_is_reported_without_flooding_the_log(caplog):
    guard = Guard(CONFIG)
    with caplog.at_level(logging.WARNING):
        for k in range(51):
            guard.filter(0.1 * k, REST, [0.0, 0.0])
    assert guard.report()['guard_late_samples'] == 50
    assert len(caplog.records) == 2


def test_a_velocity_error_widens_the_margin():
    guard, x = Guard(CONFIG), (-5, 0, 5.9, 0)
    assert Guard(CONFIG).filter(0.0, x, [0.0, 0.0]).tolist() == [0, 0]
    guard.velocity_error = 0.6
    assert guard.filter(0.0, x, [0.0, 0.0])[0] < -10


@pytest.mark.parametrize('preset', ['manipulator', 'manipulator_paper', 'two_state'])
def test_no_command_changes_faster_than_the_rate_limit_whatever_comes(preset):
    config, rng = load_config(preset, {'limits.effort_rate': 300}), np.random.default_rng(0)
    guard, model, period = Guard(config), config.model, 1 / config['rate']
    t, last, steepest = 0.0, np.full(model.inputs, 5.0), 0.0
    for k in range(400):
        dt, x = period * rng.choice([0.5, 1, 1, 9]), rng.normal(0, 4, model.states)
        t, x = t + dt, x * (math.nan if k % 100 > 80 else 1)
        wanted = rng.normal(0, 100, model.inputs)
        u = guard.hold(t, x, last) if k % 50 > 35 else guard.filter(t, x, wanted, last)
        steepest, last = max(steepest, np.abs(u - last).max() / min(dt, period)), u
    assert 299 < steepest <= 300


def test_the_acceleration_limit_binds_a_policy():
    guard, speeds = Guard(load_config(CONFIG, {'limits.acceleration': 3})), []

    def control(t, x, applied):
        speeds.append(x[2:])
        return guard.filter(t, x, [100.0, -30.0])

    safety.drive(control, REST, safety.FRICTION, 0.8, random.Random(0))
    rates = np.abs(np.array(speeds[190]) - speeds[90]) / (100 * safety.PERIOD)
    assert (rates > 1.5).all() and (rates < 3.1).all()


def test_a_disabled_guard_only_clips():
    guard = Guard(safety.trial('manipulator_paper'))
    assert guard.filter(0.0, (4.99, 0, 6.9, 0), [500.0, -3.0]).tolist() == [100.0, -3.0]


def test_a_restored_guard_goes_on_exactly():
    rng, first = np.random.default_rng(0), Guard(CONFIG)
    t, x = np.cumsum(rng.uniform(0.002, 0.008, 60)), rng.uniform(-5, 5, (60, 4))
    x[28:33, 0], wanted = math.nan, rng.uniform(-99, 99, (60, 2))
    wanted[15:25] = math.nan
    for k in range(60):
        if k % 10 == 0:
            second = Guard(CONFIG)
            second.restore(first.state())
        assert np.array_equal(*(guard.filter(t[k], x[k], wanted[k]) for guard in (first, second)))
        assert first.report() == second.report()


@pytest.mark.parametrize('preset', ['manipulator', 'two_state'])
def test_the_guard_adds_little_cost_from_the_papers_start(preset):
    delay = {'plant.delay': load_config(preset)['max_delay']}
    on, off = (
        simulate(load_config(preset, {**delay, 'guard.enabled': enabled}), 1.5)
        for enabled in (True, False)
    )
    assert on.inside
    assert on.cost < 1.01 * off.cost


@pytest.mark.parametrize('preset', ['manipulator', 'two_state', 'arm'])
def test_no_sample_waits_for_an_import(preset):
    if preset == 'arm':
        pytest.importorskip('pinocchio')
    script = """import sys, btmbrl_ros
config = btmbrl_ros.load_config(sys.argv[1])
guard, controller = btmbrl_ros.Guard(config), btmbrl_ros.Controller(config)
before, x = set(sys.modules), 0.95 * config.limits.upper
for k in range(20):
    guard.filter(k / 500, x, 1e3 + controller.step(k / 500, x))
print(guard.interventions, *set(sys.modules) - before)"""
    printed = subprocess.check_output([sys.executable, '-c', script, preset], text=True)
    assert printed.split() == ['20']

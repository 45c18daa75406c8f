"""The predictive filter, on plants that the benchmark integrates by itself."""

from types import SimpleNamespace

import numpy as np
import pytest
from other_systems import blank, config_of
from systems import drawn_theta, drive, hostile_run, used

from btmbrl_ros import Guard, Model, load_config, simulate
from btmbrl_ros.assembly.promise import promise_warnings
from btmbrl_ros.guard.history import History
from btmbrl_ros.guard.predictive.backups import Backups
from btmbrl_ros.guard.predictive.forecast import Forecast
from btmbrl_ros.guard.predictive.set_membership import PossibleParameters


@pytest.mark.parametrize(
    ('name', 'seed', 'seconds'),
    [
        ('pendulum', 1, 10.0),
        ('cart_pole', 2, 3.0),
        ('quadrotor', 12, 1.5),
        ('quadrotor', 16, 2.2),
        ('quadrotor', 2642, 2.0),
        ('ball', 0, 1.0),
    ],
)
def test_full_inputs_come_near_the_limits_and_stay_inside(name, seed, seconds):
    assert 0.75 < hostile_run(name, seed, seconds=seconds)[0] < 1
    assert hostile_run(name, seed, {'guard.enabled': False}, seconds)[0] > 1


def test_the_drone_stays_inside_when_the_delay_jumps_between_none_and_the_most():
    assert 0.75 < hostile_run('quadrotor', 0, seconds=1.6, delay='random')[0] < 1


def pushed(name, theta, start, wanted, seconds):
    """Return the shares of the box that are used in all and at the end, under a constant wish."""
    config, random = load_config(name), np.random.default_rng(0)
    guard = Guard(config)
    run = drive(
        name, config, theta, start, lambda t, x: guard.filter(t, x, wanted), seconds, random
    )
    return used(config, run[0]), used(config, run[0][-1])


@pytest.mark.parametrize('position', [1.98, 2.04])
def test_a_cart_at_its_limit_first_goes_further_out_so_as_not_to_drop_its_pole(position):
    most, last = pushed('cart_pole', [0.6, 0.003], [position, 0, 0, 0], [10.0], 1.5)
    assert position / 2 < most < position / 2 + 0.01 and last < 0.98


def test_a_light_pendulum_is_braked_fully_before_it_topples_over_the_top():
    assert 0.9 < pushed('pendulum', [7.5, 0.0], [0.05, 0], [2.0], 4.0)[0] < 0.965


@pytest.mark.parametrize('outlier', [17.0, 25.0, 60.0, 1e4])
def test_without_an_input_limit_a_far_state_gets_a_regulators_input_and_is_soon_forgotten(outlier):
    guard = Guard(load_config('two_state'))
    assert abs(guard.filter(0.0, [outlier, 0], [0.0])[0]) < 30 * outlier
    later = [guard.filter(0.001 * k, [0, 0], [0.0])[0] for k in range(1, 40)]
    assert np.abs(later).max() < 30 * outlier and later[-1] == 0


def test_samples_that_come_twice_lose_neither_the_box_nor_the_true_mass():
    config, random = load_config('quadrotor'), np.random.default_rng(0)
    guard, masses = Guard(config), []

    def control(t, x):
        k, wanted = round(t / 0.02), [0.07, -0.03] if t % 0.4 < 0.2 else [-0.03, 0.07]
        for _ in range(1 + (k % 3 == 0)):
            u = guard.filter(t, x, wanted)
        masses.append(guard.state()['way_back.possible.box'][:, 0])
        return u

    states, _ = drive('quadrotor', config, [44.0, 0.1], np.zeros(6), control, 0.8, random)
    assert 0.75 < used(config, states) < 0.97
    assert all(lower <= 44 <= upper for lower, upper in masses)


def test_a_safe_input_passes_to_the_last_bit():
    guard = Guard(load_config('cart_pole'))
    assert guard.filter(0.0, [0.3, 0.01, 0.1, 0.0], [0.123]).tolist() == [0.123]
    assert guard.mode == 'pass'


@pytest.mark.parametrize('name', ['pendulum', 'quadrotor', 'oscillator'])
@pytest.mark.parametrize('seed', range(2))
def test_the_possible_parameters_shrink_and_never_lose_the_true_ones(name, seed):
    config, random = config_of(name), np.random.default_rng(seed)
    guard, theta, boxes = Guard(config), drawn_theta(config, random), []

    def control(t, x):
        u = guard.filter(t, x, 0.3 * config.effort() * np.cos(4 * t))
        boxes.append(guard.state()['way_back.possible.box'])
        return u

    start = 0.3 * np.eye(config.model.states)[0] * config.limits.upper
    drive(name, config, theta, start, control, 1.5, random, delay=seed)
    lower, upper = np.swapaxes(boxes, 0, 1)
    assert ((lower <= theta) & (theta <= upper)).all()
    assert upper[-1, 0] - lower[-1, 0] < 0.5 * (upper[0, 0] - lower[0, 0])


@pytest.mark.parametrize('name', ['cart_pole', 'quadrotor', 'chain'])
def test_neither_the_worst_noise_nor_a_changing_delay_rules_out_the_true_parameters(name):
    config, random = config_of(name, {'max_delay': 0.02, 'rate': 50}), np.random.default_rng(0)
    n, effort, exact = config.model.states, config.effort(), load_config(config, {'noise_bound': 0})
    for trial in range(60):
        theta, history = drawn_theta(config, random), History(config.sampling, len(effort))
        possible, sent = PossibleParameters(config.task, config.sampling, history), [0 * effort]

        def control(_, x, history=history, possible=possible, sent=sent, steady=trial % 2):
            history.advance(0.02)
            with np.errstate(all='ignore'):
                possible.observe(x + 1e-3 * random.choice([-1, 1], n), 0.02)
            sent.append(effort * (1 if steady else random.choice([-1, 1])))
            history.record(sent[-1])
            return sent[-1]

        drive(name, exact, theta, np.zeros(n), control, 0.1, random, 'random')
        assert (possible.box[0] <= theta).all() and (theta <= possible.box[1]).all(), trial


def test_a_change_of_mass_opens_the_box_again_and_a_jump_does_not():
    config, random = load_config('quadrotor'), np.random.default_rng(0)
    guard, x = Guard(config), np.zeros(6)
    for start, inverse_mass in ((0.0, 44.0), (0.5, 31.0)):

        def control(t, x, start=start):
            return guard.hold(start + t, x)

        x = drive('quadrotor', config, [inverse_mass, 0.2], x, control, 0.5, random, 0)[0][-1]
        lower, upper = box = guard.state()['way_back.possible.box']
        assert inverse_mass - 3 < lower[0] <= inverse_mass <= upper[0] < inverse_mass + 3
    for k in range(4):
        guard.hold(1.0 + 0.02 * k, x + np.array([0.3 * (k + 1), 0, 0, 0, 0, 0]))
    assert np.ptp(guard.state()['way_back.possible.box'][:, 0]) <= np.ptp(box[:, 0])
    guard.release(forget=True)
    assert guard.state()['way_back.possible.box'][:, 0].tolist() == [30, 45]


@pytest.mark.parametrize('name', ['pendulum', 'cart_pole', 'quadrotor'])
def test_a_sampled_regulator_keeps_the_edge_of_its_terminal_set_inside_the_box(name):
    config, random = load_config(name), np.random.default_rng(1)
    backups = Backups(config.task, config.sampling)
    system = backups.system
    for which in random.choice(len(backups.poses), 4):
        corner, way = random.integers(len(system.corners)), random.normal(size=system.states)
        centre, shape = (part[which, corner] for part in backups.sets)
        start = system.middle + system.half * (centre + way / np.sqrt(way @ shape @ way))

        def control(_, x, which=which):
            return system.unit * backups.inputs(np.array([which]), system.of(x), 0)[0]

        states, _ = drive(name, config, system.corners[corner], start, control, 3.0, random, 0)
        assert used(config, states) < 1
        assert backups.sets.levels(system.of(states[-1]))[which, corner] < 1


def test_what_is_left_of_an_offset_a_period_later_is_the_shifted_one():
    config = load_config('cart_pole', {'max_delay': 0.0})
    backups = Backups(config.task, config.sampling._replace(rate=20.0))
    assert backups.step == 0.05
    forecast = Forecast(backups, config.sampling._replace(rate=20.0), History(config.sampling, 1))
    offsets = np.random.default_rng(0).normal(size=(6, 1))
    later = forecast._functions @ forecast.shifted(offsets)
    np.testing.assert_allclose(later[:-1], (forecast._functions @ offsets)[1:], atol=1e-5)


def test_the_hanging_pendulum_has_a_way_back_and_a_lost_cart_is_named(caplog):
    for preset in ('pendulum', 'cart_pole', 'quadrotor'):
        assert promise_warnings(load_config(preset)) == []
    lost = [1.8, 0.1, 1.8, 0.5]
    (warning,) = promise_warnings(load_config('cart_pole', {'plant.x0': lost}))
    assert warning.startswith('plant.x0: the guard knows no input that keeps')
    guard = Guard(load_config('cart_pole'))
    assert np.abs(guard.filter(0.0, lost, [0.0])) <= 10
    assert guard.mode == 'recover' and 'too fast' in caplog.text


@pytest.mark.parametrize(('seconds', 'warned'), [(0.019, False), (0.021, True)])
def test_on_hardware_a_guard_that_is_slower_than_max_delay_is_named(seconds, warned, monkeypatch):
    clock = SimpleNamespace(perf_counter=iter([0.0, seconds]).__next__)
    monkeypatch.setattr('btmbrl_ros.guard.predictive.promise.time', clock)
    lines = promise_warnings(load_config('cart_pole', {'plant.backend': 'hardware'}))
    assert [line.partition(':')[0] for line in lines] == ['max_delay'] * warned


class Unicycle(Model):
    """At rest, no input moves it sideways."""

    states, inputs, parameters = 4, 2, 1

    def terms(self, x):
        f1, f2, g = blank(self, x)
        f1[:, 0], f1[:, 1] = x[:, 3] * np.cos(x[:, 2]), x[:, 3] * np.sin(x[:, 2])
        f2[:, 3, 0], g[:, 2:] = -x[:, 3], np.eye(2)
        return f1, f2, g


class Cooling(Model):
    """Two integrators, beside a temperature that takes hours to fall."""

    states, inputs, parameters = 3, 1, 1

    def terms(self, x):
        f1, f2, g = blank(self, x)
        f1[:, 0], f2[:, 2, 0], g[:, 1] = x[:, 1], -x[:, 2], 1.0
        return f1, f2, g


def own(model, box, effort, start):
    given = {'model': f'{__name__}:{model}', 'rate': 50, 'max_delay': 0.02, 'plant.x0': start}
    given |= {'limits.lower': -np.array(box), 'limits.upper': box, 'limits.effort': effort}
    return load_config({**given, 'theta.lower': [1e-4], 'theta.upper': [2e-4]})


def test_a_mode_that_the_input_does_not_reach_slows_neither_guard_nor_learner():
    config = own('Unicycle', [1.0, 1.0, 3.0, 1.0], [1.0, 1.0], [0, 0, 0.7, 0.3])
    guard, random = Guard(config), np.random.default_rng(0)

    def control(t, x):
        return guard.filter(t, x, [0.0, 1.0])

    assert (
        0.75
        < used(config, drive('', config, [1e-4], [0, 0, 0.7, 0.3], control, 2.5, random)[0])
        < 1
    )
    run = simulate(own('Cooling', [1.0] * 3, [2.0], [0.5, 0, 0]), 3.0)
    assert abs(run.x[-1, 0]) < 0.05

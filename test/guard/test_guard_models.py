"""The guard on models that are not arms, its warnings, and its solver."""

import itertools
import math
import random

import numpy as np
import pytest
from scipy.optimize import minimize, nnls

from btmbrl_ros import Guard, Model, load_config, simulate
from btmbrl_ros.assembly.promise import promise_warnings
from btmbrl_ros.cli.main import main
from btmbrl_ros.guard.projection import Conditions, by_constraint_generation, nearest


class Pendulum(Model):
    states, inputs, parameters = 2, 1, 2

    def terms(self, x):
        known, regressor, gain = (np.zeros((len(x), 2, size)) for size in (1, 2, 1))
        known[:, 0, 0], gain[:, 1, 0] = x[:, 1], 1.0
        regressor[:, 1, 0], regressor[:, 1, 1] = -np.sin(x[:, 0]), -x[:, 1]
        return known[..., 0], regressor, gain


class Runaway(Model):
    """The first state grows, and the input reaches only the second."""

    states, inputs, parameters = 2, 1, 1

    def terms(self, x):
        gain = np.tile([[0.0], [1.0]], (len(x), 1, 1))
        return x * [0.1, 0.0], -gain * x[:, 1:, None], gain


def own(name, limits, upper, **more):
    bounds = {'limits.lower': [-limit for limit in limits], 'limits.upper': limits}
    prior = {'theta.lower': [0.0] * len(upper), 'theta.upper': upper}
    return load_config({'model': f'{__name__}:{name}', **bounds, **prior, **more})


def two_state(theta):
    def rate(x1, x2, u):
        g = math.cos(2 * x1) + 2
        return theta[0] * x2, theta[1] * x1 + theta[2] * x2 + theta[3] * x2 * g * g + g * u

    return rate


def drive(config, rate, x, control, duration):
    """Return the states, eight a sample, of midpoint steps with noise and a sample of delay."""
    rng, path, u, h = random.Random(0), [x], 0.0, 0.004 / 8
    for k in range(round(duration / 0.004)):
        (command,) = control(k * 0.004, [value + rng.uniform(-1e-3, 1e-3) for value in x])
        for _ in range(8):
            a, b = rate(*x, u)
            a, b = rate(x[0] + h / 2 * a, x[1] + h / 2 * b, u)
            x = x[0] + h * a, x[1] + h * b
            path.append(x)
        u = float(command)
    assert (np.min(path, axis=0) > config['limits.lower']).all()
    assert (np.max(path, axis=0) < config['limits.upper']).all()
    return np.array(path)


def hostile_then_hold(config, switch):
    guard, rng, wanted = Guard(config), random.Random(1), [1e6]

    def control(t, x):
        if rng.random() < 0.01:
            wanted[0] = rng.choice((-1, 1)) * 10 ** rng.uniform(1, 6)
        return guard.filter(t, x, wanted) if t < switch else guard.hold(t, x)

    return control


@pytest.mark.parametrize('theta', list(itertools.product((0.25, 2.0), *[(-2.0, 2.0)] * 3)))
def test_two_state_stays_inside_and_is_held_at_every_corner(theta):
    config = load_config('two_state')
    path = drive(config, two_state(theta), (1.0, 0.0), hostile_then_hold(config, 1.0), 2.8)
    assert np.abs(path[-100:, 1]).max() < 0.05


@pytest.mark.parametrize('start', [[5.3, 2.0], [-7.0, -5.0], [0.0, 8.0]])
def test_two_state_comes_back_from_outside(start):
    summary = simulate(load_config('two_state', {'plant.x0': start}), 1.5).summary
    assert summary['inside']
    assert summary['guard_recoveries'] >= 1


@pytest.mark.parametrize('theta', [(0.0, 0.0), (10.0, 0.0), (10.0, 1.0)])
def test_a_model_of_ones_own_brakes_in_time_with_a_bounded_input(theta):
    config = own('Pendulum', [3.0, 6.0], [10.0, 1.0], **{'limits.effort': [25.0]})
    guard = Guard(config)

    def rate(angle, speed, u):
        return speed, u - theta[0] * math.sin(angle) - theta[1] * speed

    def control(t, x):
        return guard.filter(t, x, [25.0 if t < 1.5 else -25.0]) if t < 2.2 else guard.hold(t, x)

    path = drive(config, rate, (0.0, 0.0), control, 4.2)
    assert promise_warnings(config) == []
    assert path[:, 0].max() > 2.8
    assert abs(path[-1, 1]) < 0.02


def test_a_model_that_raises_does_not_reach_the_caller(monkeypatch):
    guard = Guard(own('Pendulum', [3.0, 6.0], [10.0, 1.0]))
    monkeypatch.setattr(Pendulum, 'terms', lambda self, x: 1 / 0)
    assert guard.filter(0.0, [0, 0], [1.0]).tolist() == [0.0]
    assert guard.hold(0.004, [0, 0]).tolist() == [0.0]
    assert guard.report()['guard_shortfalls'] == 2


@pytest.mark.parametrize('preset', ['manipulator', 'two_state'])
def test_the_presets_support_the_promise(preset, capsys):
    assert main(['check', preset]) == 0
    assert capsys.readouterr().err == ''


@pytest.mark.parametrize(
    ('preset', 'setting', 'named'),
    [
        ('manipulator', 'rate=20', 'rate and max_delay: joint1'),
        ('manipulator', 'max_delay=0.2', 'rate and max_delay: joint1'),
        ('manipulator', 'limits.effort=[100, 3]', 'limits.effort: too low for the Coriolis'),
        ('manipulator', 'noise_bound=2', 'noise_bound'),
        ('manipulator', 'plant.delay=0.02', 'plant.delay'),
        ('manipulator', 'guard.enabled=false', 'guard.enabled'),
        ('two_state', 'rate=50', 'rate and max_delay'),
        ('two_state', 'limits.effort=[10]', 'plant.x0: the guard knows no input that keeps x'),
    ],
)
def test_check_warns_on_standard_error(preset, setting, named, capsys):
    assert main(['check', preset, '--json', '--set', setting]) == 0
    out, err = capsys.readouterr()
    assert named in err
    assert out.startswith('{')


def test_a_model_that_no_regulator_holds_is_told_what_is_promised():
    (warning,) = promise_warnings(own('Runaway', [1.0] * 2, [1.0]))
    assert 'no state in which one regulator holds' in warning and 'can be kept for' in warning


@pytest.mark.parametrize('seed', range(10))
def test_the_projection_agrees_with_another_solver(seed):
    rng, effort = np.random.default_rng(seed), np.array([3.0, 2.0, 1.0])
    root, wanted = rng.normal(size=(3, 3)), effort * rng.choice([-1, 1], 3)
    metric, gain = root @ root.T + np.eye(3), rng.normal(size=(4, 3, 3))
    conditions = Conditions(gain, rng.uniform(0.2, 2, (4, 2, 3)), None, np.ones(3), None, metric)
    u = nearest(wanted, conditions, -effort, effort)
    other = minimize(
        lambda u: (u - wanted) @ metric @ (u - wanted) / 100,
        np.zeros(3),
        bounds=list(zip(-effort, effort, strict=True)),
        constraints={'type': 'ineq', 'fun': lambda u: -conditions.violation(u).ravel()},
        tol=1e-12,
    )
    assert u == pytest.approx(other.x, abs=1e-4)


@pytest.mark.parametrize('seed', range(6))
def test_constraint_generation_finds_the_optimum_of_all_rows(seed):
    rng = np.random.default_rng(seed)
    rows, inside = rng.normal(size=(1500, 12)), rng.normal(size=12)
    needs = -rows @ inside - rng.uniform(0, 1, len(rows))
    step = by_constraint_generation(rows, needs, 10.0)
    # The Karush-Kuhn-Tucker conditions.
    binding = rows @ step + needs > -1e-8
    assert (rows @ step + needs).max() < 1e-8 and nnls(rows[binding].T, -step)[1] < 1e-8
    rows[-1], needs[-1] = -rows[binding][0], 0.1 - needs[binding][0]
    assert by_constraint_generation(rows, needs, 10.0) is None


def test_conditions_that_contradict_each_other_are_broken_equally():
    room = np.array([[[1.0], [-3.0]]])  # u ≤ 1 and u ≥ 3
    conditions = Conditions(np.ones((1, 1, 1)), room, None, np.ones(1), None, np.eye(1))
    u = nearest(np.array([-10.0]), conditions, np.array([-10.0]), np.array([10.0]))
    assert u == pytest.approx([2.0], abs=0.02)

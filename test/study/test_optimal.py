"""The offline optimum, against closed forms, a second integrator and the paper's GPOPS II runs."""

import os
import signal

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import btmbrl_ros

pytest.importorskip('casadi')

from btmbrl_ros.models.two_link import TwoLink
from btmbrl_ros.sim.evaluation import policy_cost
from btmbrl_ros.study import paper
from btmbrl_ros.study.collocation import Collocation
from btmbrl_ros.study.ipopt import Solver
from btmbrl_ros.study.optimal import NoOptimumError, optimal_cost


class Integrator(btmbrl_ros.Model):
    """ẋ = θ + u."""

    states = inputs = parameters = 1

    def terms(self, x):
        ones = np.ones((len(x), 1, 1))
        return np.zeros(x.shape), ones, ones


def integrator(**more):
    values = {
        'model': f'{__name__}:Integrator',
        'limits': {'lower': [-5], 'upper': [5]},
        'theta': {'lower': [-1], 'upper': [1]},
        'cost': {'coordinates': 'original'},
        'plant': {'x0': [2]},
    }
    return btmbrl_ros.load_config(values, more)


@pytest.mark.parametrize('horizon', [0.5, 30])
def test_a_linear_problem_has_the_riccati_cost(horizon):
    best = optimal_cost(integrator(**{'cost.q': [9]}), horizon)
    assert best.cost == pytest.approx(3 * np.tanh(3 * horizon) * 2**2, rel=1e-5)
    exact = 2 * np.cosh(3 * (horizon - best.t)) / np.cosh(3 * horizon)
    assert best.x[:, 0] == pytest.approx(exact, abs=1e-3)


def test_the_torque_limit_binds():
    # Full torque until x = 0.5, and then u = −x.
    best = optimal_cost(integrator(**{'limits.effort': [0.5]}), 30)
    assert best.cost == pytest.approx((2**3 - 0.5**3) / 1.5 + 0.5**2 * 3 + 0.5**2, rel=1e-4)
    assert np.abs(best.u).max() <= 0.5


def test_the_torque_that_holds_the_goal_is_free():
    best = optimal_cost(integrator(**{'plant.theta': [0.7], 'goal': [1]}), 30, start=[-2])
    assert best.cost == pytest.approx(3**2, rel=1e-5)
    assert best.u[-1] == pytest.approx(-0.7, abs=1e-4)


@pytest.mark.parametrize(
    ('study', 'cost'), [(paper.TWO_STATE, 69.651), (paper.MANIPULATOR, 64.811)]
)
def test_the_papers_problems(study, cost):
    stated = optimal_cost(btmbrl_ros.load_config(study.preset), study.horizon, guesses=2)
    assert stated.cost == pytest.approx(cost, abs=1e-3)
    assert stated.error < 0.01
    theirs = btmbrl_ros.load_config(study.preset, study.gpops_problem)
    solved = optimal_cost(theirs, study.horizon, guesses=2)
    assert solved.cost == pytest.approx(study.published_optimum, rel=1e-3)


def test_the_torques_give_the_trajectory():
    config = btmbrl_ros.load_config('manipulator_paper')
    best = optimal_cost(config, 2.0, start=[3, -2, 4, -4], guesses=1)

    def rate(t, x):
        u = np.array([np.interp(t, best.t, column) for column in best.u.T])
        return config.model.rate(x, u, config.array('plant.theta'))

    run = solve_ivp(rate, (0, 2), best.x[0], t_eval=best.t[:-1], rtol=1e-6)
    assert np.abs(run.y.T - best.x[:-1]).max() < 0.01


class Sharp(TwoLink):
    slip_speed = 0.03


def test_friction_that_is_nearly_a_step():
    values = {**btmbrl_ros.load_config('manipulator_paper').given, 'model': f'{__name__}:Sharp'}
    config = btmbrl_ros.load_config(values, {'cost.r': [0.001, 0.001]})
    best = optimal_cost(config, 3.0, start=[1, -1, 1, 0], guesses=1)
    assert best.error < 1e-3 * best.cost

    def policy(x):
        return config.array('plant.theta')[2:] * np.tanh(-5 * x[:2]) - [10, 5] * x[:2] - x[2:]

    assert 0.7 < best.cost / policy_cost(config, policy, 3.0, [1, -1, 1, 0]).cost < 1


def test_a_start_that_cannot_brake_in_time_has_no_optimum():
    config = btmbrl_ros.load_config('manipulator_paper', {'limits.effort': [1, 1]})
    with pytest.raises(NoOptimumError):
        optimal_cost(config, 1.0, start=[4.9, 0, 6, 0], guesses=1)


@pytest.mark.parametrize(
    ('horizon', 'start', 'cause'),
    [(1, [5], 'inside'), (1, [np.nan], 'inside'), (1, [1, 1], 'shape'), (0, [1], 'horizon')],
)
def test_bad_input(horizon, start, cause):
    with pytest.raises(btmbrl_ros.InputError, match=cause):
        optimal_cost(integrator(), horizon, start)


def small_program(during=lambda: None):
    def field(z):
        during()
        s, v, u = z.T
        return np.column_stack([v * np.cos(s), u - np.sin(s * v), s**4 + s * u + u**2 + v**2])

    return Collocation(field, np.ones(2), np.full(3, 10.0), np.array([0, 0.3, 1]))


def test_the_derivatives_are_those_of_the_values():
    program, random = small_program(), np.random.default_rng(0)
    w, d, e = random.normal(size=(3, 24))
    multipliers, h = random.normal(size=16), 1e-3

    def lagrangian(at):
        cost, defects = program.values(at)
        return 0.7 * cost + multipliers @ defects

    gradient, entries = program.slopes(w)
    rows, columns = program.jacobian_entries
    slope = 0.7 * gradient @ d + (multipliers[rows] * entries) @ d[columns]
    assert slope == pytest.approx((lagrangian(w + h * d) - lagrangian(w - h * d)) / (2 * h), 1e-4)
    upper = np.zeros((24, 24))
    upper[program.hessian_entries] = program.hessian(w, 0.7, multipliers)
    mixed = sum(a * b * lagrangian(w + h * (a * d + b * e)) for a in (1, -1) for b in (1, -1))
    assert d @ (upper + np.triu(upper, 1).T) @ e == pytest.approx(mixed / (4 * h * h), 1e-3)


def test_an_error_of_the_model_and_ctrl_c_get_through_ipopt():
    with pytest.raises(ZeroDivisionError):
        Solver(small_program(lambda: 1 / 0)).solve(np.zeros(24))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            Solver(small_program(lambda: os.kill(os.getpid(), signal.SIGINT))).solve(np.zeros(24))
    finally:
        signal.signal(signal.SIGINT, before)

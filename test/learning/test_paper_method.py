"""The published method against figures from an independent continuous-time model."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import btmbrl_ros
from btmbrl_ros.learning.bellman_extrapolation.basis import Monomials
from btmbrl_ros.sim.evaluation import policy_cost
from btmbrl_ros.support.halton import halton


def test_the_two_state_system_with_a_plant_of_the_users_own():
    def plant(_, x, u):
        g = np.cos(2 * x[0]) + 2
        return [x[1], -x[0] - 0.5 * x[1] + 0.5 * x[1] * g * g + g * u]

    config = btmbrl_ros.load_config('two_state_paper')
    controller, x = btmbrl_ros.Controller(config), [-6.5, 6.5]
    for k in range(10_000):
        u = controller.step(k / 1000, x)
        x = solve_ivp(plant, (0, 1e-3), x, args=(u[0],), first_step=1e-3).y[:, -1]
    weights = controller.report()['critic_weights']
    np.testing.assert_allclose(weights, [8.969, 2.285, 1.612], rtol=0.003)
    assert policy_cost(config, controller.policy(), 20).cost == pytest.approx(71.68, rel=0.002)


def test_the_manipulator():
    config = btmbrl_ros.load_config('manipulator_paper', {'rate': 500})
    run = btmbrl_ros.simulate(config, 10.0)  # Its filters, and so its learning, stop at 7.6 s.
    assert not run.summary['failure']
    expected = [50.706, 2.121, 0.506, 2.648, 5.741, -0.349, 45.356, 4.868, -1.696, 1.167]
    np.testing.assert_allclose(run.critic_weights[-1], expected, atol=0.15)
    assert policy_cost(config, run.policy, 200).cost == pytest.approx(96.17, rel=0.003)
    # The authors' points have s₃ = s₄, so three basis functions coincide on them.
    assert not run.summary['learner_full_rank']


@pytest.mark.parametrize(
    ('preset', 'horizon', 'cost'),
    [('two_state_paper', 20, 70.80), ('manipulator_paper', 200, 72.66)],
)
def test_without_weights_it_starts_from_the_riccati_solution(preset, horizon, cost):
    given = btmbrl_ros.load_config(preset).given
    exact = {'learner.weights': None, 'theta.initial': given['plant.theta'], 'rate': 1e5}
    config = btmbrl_ros.load_config(preset, {**exact, 'max_delay': 0})
    policy = btmbrl_ros.Controller(config).policy()
    assert policy_cost(config, policy, horizon).cost == pytest.approx(cost, rel=0.001)


def test_the_gradient_of_the_basis_matches_finite_differences():
    def sigma(s):
        return np.stack([s[:, 0] ** 2, s[:, 0] * s[:, 2], s[:, 1] ** 3 * s[:, 2]], axis=1)

    s = np.random.default_rng(0).normal(size=(5, 3))
    expected = np.stack([(sigma(s + h) - sigma(s - h)) / 2e-6 for h in 1e-6 * np.eye(3)], axis=2)
    found = Monomials(['s1^2', 's1 * s3', 's2**3*s3'], 3).gradient(s)
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_the_halton_points_are_scipys():
    from scipy.stats import qmc

    np.testing.assert_allclose(halton(40, 6, 0), qmc.Halton(6, scramble=False).random(40))

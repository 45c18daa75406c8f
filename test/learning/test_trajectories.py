"""The learner of models that are not arms."""

from types import SimpleNamespace

import numpy as np
import pytest
from other_systems import config_of
from scipy.linalg import expm, solve_discrete_are
from slices import finish
from systems import paid

from btmbrl_ros import Controller, InputError, load_config, simulate
from btmbrl_ros.learning.trajectories.backup import backward, forward
from btmbrl_ros.learning.trajectories.library import Library
from btmbrl_ros.learning.trajectories.stages import Stages
from btmbrl_ros.problem.scaled import Scaled
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.study.optimal import optimal_cost


def test_one_iteration_finds_the_riccati_value_of_a_linear_problem():
    config, h = config_of('chain', {'cost.coordinates': 'original'}), 0.02
    backups = SimpleNamespace(system=Scaled(config.task, h), step=h, margins=np.zeros((1, 1)))
    stages = Stages(Problem(config.task), backups, np.array([1.5]), 1e6)
    step = expm(h * np.eye(4, k=1) * [1, 1, 1, 1.5])
    p = solve_discrete_are(step[:3, :3], step[:3, 3:], h * np.eye(3), h * np.eye(1))
    start = np.array([[0.2, -0.1, 0.1]])
    plans = Library.riccati(stages, start, 50)
    plans = plans._replace(gains=0 * plans.gains)
    for _ in range(2):
        path, inputs, _ = finish(forward(stages, start, plans, None, 0))
        plans = finish(backward(stages, path, inputs))
    assert plans.values[0, 0] == pytest.approx(start[0] @ p @ start[0], rel=1e-3)
    np.testing.assert_allclose(plans.gradients[0, 0], 2 * p @ start[0], rtol=1e-2)


@pytest.mark.parametrize(('seed', 'angle'), [(3, 'wrapped'), (4, 'unwrapped')])
def test_gymnasiums_pendulum_is_swung_up_in_its_first_run(seed, angle):
    pytest.importorskip('gymnasium')
    from swing_up import episode_costs, first_run, up_since

    controller, states = first_run(seed, 15, angle)
    assert up_since(states) < 10
    # Dynamic programming pays 145 an episode over many starts, and SAC about as much.
    first = Controller(load_config('pendulum')).policy()
    assert episode_costs(controller.policy(), 8, angle).mean() < 220
    assert episode_costs(first, 8, angle).mean() > 600


@pytest.mark.parametrize('theta', [[7.5, 0.2], [21.0, 0.0]])
def test_a_light_and_a_heavy_pendulum_come_up_with_delay_and_noise(theta):
    rough = {'plant.theta': theta, 'plant.delay': 0.05, 'plant.noise': 1e-3}
    run = simulate(load_config('pendulum', rough), 15.0)
    assert run.inside and run.summary['arrival_time'] < 14


def test_a_weak_car_first_drives_away_from_its_hill():
    config = config_of('car', {'rate': 50, 'guard.lost_samples': 0})
    run = simulate(config, 10.0)
    assert run.inside and np.abs(run.x[-1]).max() < 0.02
    assert run.x[:, 0].min() < config['plant.x0'][0] - 0.2
    assert simulate(load_config(config, {'learner.frozen': True}), 10.0).x[:, 0].max() < -0.3


@pytest.mark.parametrize('name', ['cart_pole', 'quadrotor'])
def test_the_cost_paid_is_near_the_offline_optimum(name):
    pytest.importorskip('casadi')
    config = load_config(name)
    cost, share, end = paid(name, config, config['plant.theta'], config['plant.x0'], 0, 10.0)
    assert 1 <= cost / optimal_cost(config, 10.0, guesses=1).cost < 1.05
    assert share < 1 and end < 0.03


def test_the_drones_mass_is_learned_through_the_gain_and_a_new_goal_is_reached():
    run = simulate(load_config('quadrotor', {'goal': [-1.4, -0.3, 0, 0, 0, 0]}), 4.0)
    assert run.theta[-1, 0] == pytest.approx(33.0, rel=0.002)
    np.testing.assert_allclose(run.x[-1, :2], [-1.4, -0.3], atol=0.02)


def test_the_weights_are_labelled_and_a_policy_stays_frozen():
    config = load_config('pendulum')
    controller, x = Controller(config), [2.0, 3.0]
    policy, first = controller.policy(), controller.report()
    before = policy(x)
    for k in range(40):
        controller.step(0.05 * k, [np.pi, 0.0], [0.0])
    report, law = controller.report(), controller._loop.learner.law
    assert policy(x) == before and report['critic_weights'] != first['critic_weights']
    assert len(report['critic_weights']) == len(law.critic_labels) == len({*law.critic_labels})
    assert len(report['actor_weights']) == len(law.actor_labels)
    assert report['learner_full_rank'] and np.isfinite(report['bellman_error'])


@pytest.mark.parametrize(
    ('preset', 'changes', 'message'),
    [
        ('manipulator', {'learner.law': 'trajectories'}, 'not for an arm'),
        ('pendulum', {'cost.coordinates': 'barrier'}, 'cost.periods: needs'),
        ('quadrotor', {'estimator.law': 'authors'}, 'needs a known g.x., which θ changes'),
    ],
)
def test_what_does_not_fit_is_refused(preset, changes, message):
    with pytest.raises(InputError, match=message):
        load_config(preset, changes)

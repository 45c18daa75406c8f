import logging
from functools import partial

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import solve_continuous_lyapunov
from slices import finish

from btmbrl_ros import Controller, InputError, load_config, simulate
from btmbrl_ros.learning.rollouts import advance, roll_out, value_gradients
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.settings.config import Config
from btmbrl_ros.sim.evaluation import policy_cost
from btmbrl_ros.sim.parts import build_plant

# The optimal costs, by collocation.
TWO_STATE, MANIPULATOR = 69.651, 64.811


def drive(controller, plant, seconds):
    end = plant.t + seconds
    while plant.t < end:
        plant.command(controller.step(plant.t, plant.measure(), plant.applied))
        plant.advance(plant.interval())


def test_rollouts_give_the_lyapunov_value_of_a_stiff_linear_loop():
    a = np.array([[-0.05, 1.0], [0.0, -40.0]])
    p, starts = solve_continuous_lyapunov(a.T, -np.eye(2)), np.array([[1.0, 2.0], [-2.0, 0.5]])
    step = partial(advance, lambda s: (s @ a.T, (s * s).sum(-1)), value=p, copies=1)
    rollouts = finish(roll_out(step, starts))
    assert rollouts.arrived.all()
    np.testing.assert_allclose(rollouts.cost, ((starts @ p) * starts).sum(1), rtol=0.07)
    gradients = finish(value_gradients(rollouts.steps, p, slice(None)))
    np.testing.assert_allclose(gradients[0], 2 * starts @ p, rtol=0.03)


def test_the_bounded_penalty_is_its_integral_and_the_greedy_torque_minimises_it():
    cost = Problem(load_config('manipulator', {'cost.r': [2, 3]}).task).cost
    expected = sum(
        quad(lambda w, bound=bound: 2 * bound * np.arctanh(w / bound), 0, u)[0] * r
        for u, bound, r in ((90, 100, 2), (-5, 30, 3))
    )
    assert cost.penalty(np.array([90.0, -5.0])) == pytest.approx(expected)
    push = np.array([700.0, -40.0])
    best = cost.greedy(push)
    nearby = best + np.random.default_rng(0).normal(0, 0.1, (50, 2))
    assert (cost.penalty(nearby) + nearby @ push > cost.penalty(best) + best @ push).all()
    assert (np.abs(cost.greedy(1e9 * push)) <= [100, 30]).all()


def test_learning_brings_the_two_state_system_within_a_percent_of_the_optimum():
    config = load_config('two_state')
    run = simulate(config, 10.0)
    assert run.inside
    assert policy_cost(config, run.policy, 20).cost < 1.01 * TWO_STATE
    assert policy_cost(config, Controller(config).policy(), 20).cost > 1.01 * TWO_STATE


def test_the_manipulator_is_near_the_optimum_and_learns_to_brake_for_a_wall():
    config = load_config('manipulator', {'learner.pace': 250})
    run = simulate(config, 20.0)
    assert policy_cost(config, run.policy, 200).cost < 1.01 * MANIPULATOR
    np.testing.assert_allclose(run.theta[-1], config['plant.theta'], rtol=0.01)
    assert run.summary['learner_full_rank']
    assert abs(run.summary['bellman_error']) < 0.1
    rushing, optimum = [3.68, -0.19, 3.94, 3.71], 220.3
    riccati = Controller(load_config(config, {'theta.initial': config['plant.theta']})).policy()
    assert policy_cost(config, riccati, 200, rushing).cost > 1.5 * optimum
    assert policy_cost(config, run.policy, 200, rushing).cost < 1.1 * optimum


def test_a_policy_stays_frozen_and_a_run_is_repeatable():
    config = load_config('two_state', {'plant.noise': 1e-3, 'plant.jitter': 0.3})
    controller, x = Controller(config), [1.0, -2.0]
    policy = controller.policy()
    before = policy(x)
    drive(controller, build_plant(config), 2.0)
    assert policy(x) == before != controller.policy()(x)
    assert simulate(config, 1.0).summary == simulate(config, 1.0).summary


def test_a_first_guess_that_cannot_be_controlled_is_survived():
    changes = {'theta.initial': [0, 0, 0, 0], 'theta.lower': [0, -2, -2, -2], 'plant.x0': [-3, 3]}
    run = simulate(load_config('two_state', changes), 2.0)
    assert run.inside
    assert np.abs(run.x[-1]).max() < 0.6


def test_a_cost_in_the_original_coordinates_is_that_of_x():
    config = load_config('two_state', {'cost.coordinates': 'original', 'plant.x0': [-3, 3]})
    run = simulate(config, 5.0)
    paid = (10 * (run.x**2).sum(1) + 0.1 * run.u[:, 0] ** 2).sum() / config['rate']
    assert run.cost == pytest.approx(paid, rel=0.02)
    assert np.abs(run.x[-1]).max() < 0.1


def test_a_new_goal_keeps_theta_and_one_outside_is_refused():
    config = load_config('manipulator', {'cost.q': [2000, 2000, 10, 10]})
    controller, plant = Controller(config), build_plant(config)
    drive(controller, plant, 2.0)
    with pytest.raises(InputError, match='joint1 position'):
        controller.set_goal([6.0, 0.0])
    controller.set_goal([3.0, -4.0])
    drive(controller, plant, 0.01)
    np.testing.assert_allclose(controller.theta, config['plant.theta'], rtol=0.02)
    drive(controller, plant, 5.0)
    np.testing.assert_allclose(plant.x[:2], [3, -4], atol=0.02)
    assert plant.metrics.exits == 0


def test_the_fallback_drives_until_y_f_has_full_rank():
    config = load_config('manipulator_paper', {'learner.wait_for_rank': 5.0})
    controller, plant = Controller(config), build_plant(config)
    drive(controller, plant, 0.001)
    report = controller.report()
    assert (report['learner_mode'], report['estimator_full_rank']) == ('fallback', False)
    assert report['critic_weights'] == list(config['learner.weights'])
    drive(controller, plant, 0.5)
    report = controller.report()
    assert (report['learner_mode'], report['estimator_full_rank']) == ('policy', True)


def test_at_rest_at_the_goal_it_names_what_is_unknown_and_goes_on():
    changes = {'plant.x0': [0, 0, 0, 0], 'plant.noise': 1e-3, 'learner.wait_for_rank': 0.5}
    run = simulate(load_config('manipulator', changes), 2.0)
    assert len(run.summary['unidentified']) == 4
    assert run.summary['learner_mode'] == 'policy'
    assert np.abs(run.x).max() < 0.01


SUPERVISED = {'guard.enabled': True, 'learner.supervised': True, 'rate': 250, 'max_delay': 0.004}
SUPERVISED |= {'theta.lower': [0.25, -2, -2, -2], 'theta.initial': [0.5, 0, 0, 0]}


@pytest.mark.parametrize(
    ('changes', 'reason'),
    [
        (
            {'learner.weights': [-5, -5, 0.1], 'learner.k_c1': 0, 'learner.k_c2': 0},
            'would not reach',
        ),
        ({'learner.beta': 50, 'learner.k_c1': 0, 'learner.k_c2': 0}, 'gain matrix'),
    ],
)
def test_the_supervisor_takes_back_bad_weights_of_the_papers_law(changes, reason, caplog):
    with caplog.at_level(logging.WARNING):
        run = simulate(load_config('two_state_paper', {**SUPERVISED, **changes}), 12.0)
    assert reason in caplog.text
    assert run.summary['rollbacks'] >= 1
    assert run.inside
    assert np.abs(run.x[-1]).max() < 0.3


@pytest.mark.parametrize('wild', [1e9, np.nan])
def test_weights_that_diverge_are_taken_back_at_once(wild):
    config = load_config('two_state_paper', {**SUPERVISED, 'plant.x0': [-3, 3]})
    controller, plant = Controller(config), build_plant(config)
    drive(controller, plant, 1.0)
    controller.restore({**controller.state(), 'learner.law.critic': np.full(3, wild)})
    drive(controller, plant, 0.004)
    report = controller.report()
    assert report['rollback_reason'] == 'the weights diverged'
    assert np.abs(report['actor_weights'] + report['critic_weights']).max() < 100


@pytest.mark.parametrize('supervised', [True, False])
def test_the_supervisor_frees_an_arm_that_bad_weights_pin_to_a_wall(supervised):
    config = load_config('manipulator', {'learner.supervised': supervised})
    controller, plant = Controller(config), build_plant(config)
    state = controller.state()
    law = controller._loop.learner.law
    weights = np.zeros_like(state['learner.law.actor'])
    weights[law._hinges.labels.index('s1<-0.3'), 2] = 200.0
    controller.restore({**state, 'learner.law.actor': weights, 'learner.law.critic': weights})
    drive(controller, plant, 6.0)
    assert plant.metrics.exits == 0
    assert (controller.report()['rollbacks'] > 0) == supervised
    assert (plant.x[2] > 0.05) == supervised


@pytest.mark.parametrize('preset', ['manipulator', 'two_state', 'manipulator_paper'])
def test_the_controller_never_reads_the_simulated_plants_parameters(preset):
    config = load_config(preset)
    blind = Config(
        {k: v for k, v in config.items() if not k.startswith('plant.')}, {}, config.model
    )
    plant = build_plant(config)
    drive(Controller(blind), plant, 0.5)
    assert plant.x.tolist() == simulate(config, 0.5).summary['state']


@pytest.mark.parametrize('preset', ['manipulator', 'two_state', 'manipulator_paper'])
def test_the_torque_is_finite_and_bounded_whatever_comes_in(preset):
    config, random = load_config(preset), np.random.default_rng(0)
    controller, n = Controller(config), config.model.states
    odd = [np.nan, np.inf, 0.0, 5.0, -7.0, 1e6, 1e300]
    for k in range(400):
        x = np.where(random.random(n) < 0.1, random.choice(odd, n), random.uniform(-4, 4, n))
        with np.errstate(all='ignore'):
            u = controller.step(random.choice([k * 0.004, 0.0, 1e9], p=[0.9, 0.05, 0.05]), x)
        assert np.isfinite(u).all()
        assert (np.abs(u) <= config.effort()).all()
    assert np.isfinite(controller.theta).all()


def test_the_torque_is_sent_before_the_learning():
    controller, seen = Controller(load_config('manipulator')), []

    def slices():
        return controller.state()['learner.law.job.done']

    for k in range(20):
        before = slices()
        u = controller.step(k / 100, [1, 1, 0, 0], send=lambda u: seen.append((u, slices())))
        assert seen[k][0].tolist() == u.tolist() and seen[k][1] == before
    assert slices() > 10

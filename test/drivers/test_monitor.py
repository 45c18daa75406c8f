"""The motion against the commands: alarms, their causes, and the stops that follow."""

import numpy as np
import pytest

pytest.importorskip('pinocchio')
pytest.importorskip('mujoco')

from arms import load
from bench import Loop, upright
from generated.arms import description
from monitor import healthy

from btmbrl_ros import load_config
from btmbrl_ros.drivers.faults.demand import Demand
from btmbrl_ros.sim.parts import build_plant

GOAL = [-0.8, 1.0]


def stopped(loop, seconds=1.0):
    """Run until the alarm, and then on. Return the furthest that a joint has been from zero."""
    loop.run(2.2, lambda: loop.alarms)
    assert loop.arbiter.mode == 'stopped'
    furthest = 0.0
    for _ in range(round(seconds / 0.02)):
        loop.run(0.02)
        furthest = max(furthest, np.abs(loop.plant.x[:2]).max())
    return furthest


@pytest.mark.parametrize(
    ('interface', 'gain', 'gravity', 'words'),
    [
        ('trajectory', [[-1, 0], [0, 1]], 0, 'j1 acts with the wrong sign'),
        ('effort', [[1, 0], [0, -1]], 0, 'j2 acts with the wrong sign'),
        ('effort', [[0, 1], [1, 0]], 0, 'j1 and j2 are swapped'),
        ('trajectory', [[1, 0], [0, 1]], 1, 'gravity is compensated twice'),
        ('effort', [[10, 0], [0, 10]], 0, 'wrong scale'),
        ('effort', [[0.3, 0], [0, 0.3]], 0, 'wrong scale, about 0.'),
    ],
)
def test_wrong_wiring_is_named_and_the_arm_is_stopped(interface, gain, gravity, words):
    loop = Loop(upright(goal=GOAL, hardware__interface=interface, plant__rotor_inertia=0.15))
    loop.wiring = lambda u, x: gain @ u + gravity * loop.weight()
    assert stopped(loop, 1.5) < 1.5 and loop.speed < 0.05
    assert words in loop.arbiter.alarm
    assert loop.estimator.estimator.theta.tolist() == list(loop.config['theta.initial'])


def test_an_exit_leaves_the_torque_that_holds_an_arm_whose_gravity_is_compensated_twice():
    loop = Loop(upright())
    loop.wiring = lambda u, x: u + loop.weight()
    stopped(loop, 2.5)
    loop.run(1.0, lambda: loop.backend.holding.at_rest)  # An exit waits for this too.
    assert loop.backend.safe_command() == pytest.approx([0, 0], abs=0.05)


def test_gravity_that_nothing_compensates_is_named():
    loop = Loop(upright(compensate_gravity=False, plant__x0=[1.3, 0.3, 0, 0]))
    loop.wiring = lambda u, x: u - loop.config.model.link_weight(x)
    assert stopped(loop, 1.0) < 1.6 and loop.speed < 0.05
    assert 'set compensate_gravity to true' in loop.arbiter.alarm


@pytest.mark.parametrize(
    ('gain', 'words'), [([[0, 1], [1, 0]], 'are swapped'), ([[-1, 0], [0, 1]], 'wrong sign')]
)
def test_the_manipulator_is_stopped_inside_its_box(gain, words):
    loop = Loop(load_config('manipulator', {'plant.x0': [2.0, -2.0, 0, 0]}))
    loop.wiring = lambda u, x: gain @ u
    stopped(loop)
    assert words in loop.arbiter.alarm and loop.speed < 0.05 and loop.plant.metrics.exits == 0


def test_a_model_that_is_no_arm_is_watched_too():
    config = load_config('two_state', {'plant.x0': [1.0, 1.0], 'limits.effort': [200.0]})
    healthy, flipped = Loop(config), Loop(config)
    flipped.wiring = lambda u, x: -u
    healthy.run(0.6)
    flipped.run(0.6, lambda: flipped.alarms)
    assert not healthy.alarms and flipped.alarms and flipped.plant.metrics.exits == 0


@pytest.mark.parametrize('interface', ['effort', 'trajectory'])
@pytest.mark.parametrize('goal', [GOAL, [0.5, 0.32]])
def test_a_goal_for_an_inactive_controller_waits_for_start(interface, goal):
    loop = Loop(upright(goal=goal, hardware__interface=interface))
    loop.braked = True
    stopped(loop, 0.5)
    assert 'controller inactive' in loop.arbiter.alarm and loop.alarms[0][0] < 2.0
    after = np.array([u for t, u in loop.sent if t >= loop.alarms[0][0]])
    assert np.abs(after - loop.weight()).max() < 0.01
    loop.braked = False
    loop.run(0.5)
    assert loop.plant.x[:2] == pytest.approx([0.5, 0.3], abs=0.003)
    loop.arbiter.request('running')
    loop.measured().run(3.0, lambda: np.abs(loop.plant.x[:2] - goal).max() < 0.01)
    assert loop.plant.x[:2] == pytest.approx(goal, abs=0.01) and not loop.arbiter.alarm


@pytest.mark.parametrize('measured', [False, True])
def test_a_small_goal_for_closed_brakes_is_noticed_on_a_joint_whose_weight_is_uncertain(measured):
    loop = Loop(upright(plant__x0=[1.4, 0, 0, 0], max_payload=3))
    if measured:
        loop.measured().run(0.5)
    loop.arbiter.set_goal([1.39, 0])
    loop.plant.x[2:], loop.braked = 0.0, True
    loop.run(2.1, lambda: loop.alarms)
    assert 'do not act' in loop.arbiter.alarm
    assert 'j1 does not move' in loop.arbiter.alarm or not measured  # The strokes try each joint.


def test_an_arm_outside_its_limits_is_not_pulled_at_while_its_torques_do_not_act():
    loop = Loop(upright(plant__x0=[2.3, 0.3, 0, 0]))
    loop.braked = True
    stopped(loop, 0.1)
    loop.run(0.6)
    assert np.abs([u - loop.weight() for _, u in loop.sent[-150:]]).max() < 0.01


def test_an_arm_that_falls_with_dead_motors_gets_only_its_holding_torque():
    loop = Loop(upright())
    loop.wiring = lambda u, x: 0 * u
    loop.run(1.0, lambda: 'do not act' in loop.arbiter.alarm and loop.speed > 1)
    loop.run(0.1)
    assert loop.t < 0.8 and loop.sent[-1][1] == pytest.approx(loop.weight(), abs=0.3)


@pytest.mark.parametrize('distance', [0.05, 0.5, -0.5])
def test_no_torque_lies_in_wait_after_another_controller_has_moved_the_arm(distance):
    loop = Loop(upright())
    loop.wiring = lambda u, x: (
        [160, 20] * (np.array([0.5, 0.3]) + distance * min(loop.t, 1) - x[:2]) - [8, 1] * x[2:]
    )
    loop.run(3.0)
    assert loop.alarms and loop.sent[-1][1] == pytest.approx(loop.weight(), abs=0.05)


def test_a_collision_takes_the_torque_off_and_what_was_learned_before_stays():
    loop = Loop(upright(goal=GOAL)).measured()
    loop.run(4.3)
    learned = loop.estimator.estimator.theta.copy()
    loop.arbiter.set_goal([0.8, -1.0])
    loop.run(1.0, lambda: loop.speed > 1.5)
    loop.plant.x[2:], loop.braked, began = 0.0, True, loop.t
    stopped(loop, 0.6)
    assert 'a collision' in loop.arbiter.alarm and loop.alarms[0][0] - began < 0.1
    assert loop.sent[-1][1] == pytest.approx(loop.weight(), abs=0.2)
    assert loop.estimator.estimator.theta == pytest.approx(learned, abs=0.02)
    # One move tells the friction at about 1 rad/s, but hardly its two parts.
    assert learned[:2] + learned[2:4] == pytest.approx([0.12, 0.12], abs=0.05)


@pytest.mark.parametrize('push', [[12, 0], [-12, 0], [20, 0], [0, 4], [0, -4]])
def test_a_healthy_arm_that_is_pushed_resists(push):
    loop = Loop(upright(goal=[0.8, 0.0])).measured()
    loop.run(1.0)
    loop.wiring = lambda u, x: u + np.multiply(push, min((loop.t - 1) / 0.3, 1))
    fastest = 0.0
    for _ in range(400):
        loop.cycle()
        fastest = max(fastest, loop.speed)
    # A push beyond the prior voids the speed limit of 2 rad/s.
    assert loop.alarms and fastest < 4 and np.abs(loop.plant.x[:2]).max() < 2
    assert loop.sent[-1][1] == pytest.approx(loop.weight() - push, abs=1.5)


@pytest.mark.parametrize('seed', range(5))
def test_the_demand_holds_the_torque_of_any_arm_of_the_prior(seed):
    """MuJoCo's motion under random torques, for a random arm, rotors, links and payload."""
    random = np.random.default_rng(seed)
    base = load(description(random))
    n, (lower, upper, _) = base.model.inputs, base.task.unknowns
    theta = random.uniform(lower, upper)
    theta[2 * n : 2 * n + 10] = base.model.payload_prior.draw(random)
    values = {'plant.backend': 'mujoco', 'plant.theta': theta[: 2 * n + 10]}
    values |= {'plant.rotor_inertia': theta[-3 * n : -2 * n]}
    config = load_config(base, values | {'plant.link_masses': 1 + theta[-2 * n : -n]})
    plant, demand, narrow = build_plant(config), Demand(config.task, config.sampling), 0
    for k in range(200):
        if k % 20 == 0:
            u = 0.3 * config.effort() * random.uniform(-1, 1, n)
        x = plant.measure()
        plant.command(u)
        plant.advance(plant.interval())
        least, most, acted = demand.interval(x, plant.measure(), 0.002, 1e-3, u[:, None])
        assert ((least <= acted[:, 0]) & (acted[:, 0] <= most)).all()
        narrow += ((-acted[:, 0] < least) | (-acted[:, 0] > most)).any()
    assert narrow > 100


def test_a_joint_that_sticks_at_the_top_of_the_prior_is_not_taken_for_blocked():
    """j1 has all of the prior's dry friction, and a weak motor."""
    assert healthy('light6', 159) == ('light6', 159, [])

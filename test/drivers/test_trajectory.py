"""Torques through a trajectory controller: its share of them, and its hold."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

pytest.importorskip('pinocchio')
pytest.importorskip('mujoco')

from arms import joint, link, load, robot
from bench import Loop, upright

from btmbrl_ros import InputError, load_config
from btmbrl_ros.assembly.parts import impedance, joint_impedance
from btmbrl_ros.assembly.promise import promise_warnings
from btmbrl_ros.guard.arm.impedance import Impedance, hold


def streamed(**values):
    return upright(hardware__interface='trajectory', **values)


def test_friction_is_learned_as_through_the_forward_controller_when_points_come_late():
    found = []
    for config in (upright(max_delay=0.008), streamed(max_delay=0.008)):
        loop = Loop(config)
        loop.late = 0.1
        loop.measured()
        for goal in ([-1.2, 1.2], [1.0, -1.0], [0.0, 1.0], [-0.4, 0.5]):
            loop.arbiter.set_goal(goal)
            loop.run(1.5)
        assert not loop.alarms
        found.append(loop.estimator.estimator.theta[:2])
    assert found[1] == pytest.approx(found[0], rel=0.1) and found[0].min() > 0.05


@pytest.mark.parametrize('seed', range(6))
def test_the_guard_leaves_room_for_the_hold(seed):
    random = np.random.default_rng(seed)
    goal = random.choice([-1.98, 1.98], 2)
    loop = Loop(streamed(goal=goal, plant__x0=[*(0.6 * goal), 0, 0]))
    loop.measured().run(random.uniform(0.3, 1.0))
    loop.alive = False
    loop.run(1.0)
    assert loop.plant.metrics.exits == 0 and loop.speed < 0.02
    assert np.abs(loop.plant.x[:2]).max() > 1.3


@pytest.mark.parametrize('measured', [False, True])
@pytest.mark.parametrize('seconds', [0.15, 0.3, 0.6])
def test_points_that_are_lost_for_a_while_come_back_without_a_kick(seconds, measured):
    loop, fastest = Loop(streamed()), 0.0
    if measured:
        loop.measured()
    loop.run(0.3)
    loop.heard = False
    loop.run(seconds)
    loop.heard = True
    for _ in range(250):
        loop.cycle()
        fastest = max(fastest, loop.speed)
    assert loop.alarms and fastest < 2 and loop.speed < 0.02


def test_the_last_point_holds_the_arm_without_a_sag():
    loop = Loop(streamed(goal=[-1.5, 0.0]))
    loop.measured().run(1.0)
    loop.arbiter.requested, began = 'exiting', loop.now
    loop.run(4.0, lambda: not loop.backend.braking(began, loop.now))
    assert loop.backend.send_safe(loop.now)
    pose, loop.alive = loop.plant.x[:2].copy(), False
    loop.run(1.0)
    assert abs(loop.weight()[0]) > 3 and loop.plant.x[:2] == pytest.approx(pose, abs=1e-3)


@pytest.mark.parametrize('damping', [0.5, 3.0, 2 * 20**0.5 * 0.62**0.5, 30.0])
def test_the_closed_forms_of_the_hold_match_an_integration(damping):
    config = load(robot(link('A'), joint('a', 'base', 'A')), {'max_payload': 0})
    inertia = 0.02 + 0.02 * 30  # The link, and the heaviest rotor.
    stop = hold(config.task, Impedance(np.array([20.0]), np.array([damping]), 0.03))

    def furthest(v, weight):
        def rate(_, x):
            return x[1], (weight - 20 * x[0] - damping * x[1]) / inertia

        return solve_ivp(rate, (0, 15), [0, v], max_step=0.004).y[0].max()

    assert stop.time == pytest.approx([0.03 + furthest(1, 0)], rel=1e-3)
    assert stop.compliance == pytest.approx([furthest(0, 1)], rel=1e-3)


def test_gains_are_the_controllers_and_the_guard_takes_them_in_newton_metres():
    plain, scaled = streamed(), streamed(drive__torque_scale=[2.0, 0.5], hardware__damping=3.0)
    assert joint_impedance(scaled).damping.tolist() == [6.0, 1.5]
    assert joint_impedance(scaled).stiffness == pytest.approx(impedance(plain).stiffness, rel=0.01)
    assert impedance(upright()) is None


def test_a_weak_hold_is_warned_of():
    def warns(config):
        return any('if the plant node dies' in line for line in promise_warnings(config))

    assert warns(streamed(hardware__stiffness=3.0)) and warns(streamed(hardware__damping=0.1))
    assert not warns(streamed(drive__rotor_inertia=0.3))


def test_what_the_interface_cannot_do_is_refused():
    with pytest.raises(InputError, match='only for an arm'):
        load_config('two_state', {'hardware.interface': 'trajectory'})
    with pytest.raises(InputError, match='must be positive'):
        streamed(drive__torque_scale=-1.0)

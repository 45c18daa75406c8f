"""The two simulators of described arms, against closed forms, each other and the model."""

import numpy as np
import pytest
from arms import (
    LIMIT,
    PANDA,
    UR5,
    case,
    example,
    joint,
    link,
    load,
    random_state,
    random_theta,
    robot,
)

import btmbrl_ros
from btmbrl_ros.sim.mujoco_physics import MujocoPhysics
from btmbrl_ros.sim.parts import build_plant
from btmbrl_ros.sim.physics import DivergedError, ModelPhysics
from btmbrl_ros.sim.sticking import StickingPhysics

pytest.importorskip('pinocchio')


@pytest.fixture(params=['sim', 'mujoco'])
def physics(request):
    if request.param == 'mujoco':
        pytest.importorskip('mujoco')
    kind = MujocoPhysics if request.param == 'mujoco' else StickingPhysics
    return lambda config: kind(config.model, config.array('plant.theta'))


def rotor(inertia, damping, friction):
    dynamics = f'{LIMIT}<dynamics damping="{damping}" friction="{friction}"/>'
    return load(robot(link('A', 1, '0 0 0', inertia), joint('a', 'base', 'A', more=dynamics)))


def end(simulator, x, u, duration):
    return simulator.move(np.array(x, float), np.array(u, float), duration).states[-1]


def test_a_stiff_wrist_follows_its_torque_within_one_sample(physics):
    simulator = physics(rotor(1e-4, 10, 2))
    assert end(simulator, [0, 0], [12], 0.002) == pytest.approx([0.00199, 1], rel=0.01)
    assert end(simulator, [0, 1], [-7], 0.002) == pytest.approx([-0.00098, -0.5], rel=0.02)
    assert end(simulator, [0, 1], [1.5], 0.002) == pytest.approx([0, 0], abs=3e-5)


def test_a_joint_sticks_below_its_friction(physics):
    assert end(physics(rotor(1e-4, 1, 1)), [0, 0], [0.95], 1) == pytest.approx([0, 0], abs=1e-4)


def test_a_flywheel_stops_where_dry_friction_says_and_no_stop_is_in_the_way(physics):
    assert end(physics(rotor(0.5, 0, 2)), [1.9, 2], [0], 0.8) == pytest.approx([2.4, 0], abs=1e-3)


@pytest.mark.parametrize('own_weight', [True, False])
@pytest.mark.parametrize('name', [None, UR5, PANDA])
def test_without_friction_the_motion_is_that_of_the_model(physics, name, own_weight):
    config, random = load(name and example(name)), np.random.default_rng(0)
    theta, n = random_theta(config, random), config.model.inputs
    theta[: 2 * n] = 0
    values = {'plant.theta': theta, 'compensate_gravity': own_weight}
    config = btmbrl_ros.load_config(config, {**values, 'joints': config['joints'][::-1]})
    x = random_state(config, random)
    inertia, _, gravity = config.model.rigid(x[None], theta)
    u = gravity[0] + inertia[0] @ random.uniform(-10, 10, n)
    expected = end(ModelPhysics(config.model, theta), x, u, 0.02)
    error = end(physics(config), x, u, 0.02) - expected
    assert np.abs(error[n:]).max() < 0.01 * np.abs(expected - x)[n:].max()
    assert np.abs(error[:n]).max() < 2e-4


def test_the_simulators_agree_through_sticking_and_slipping():
    pytest.importorskip('mujoco')
    config, random = load(None, {'plant.payload': 0.4}), np.random.default_rng(1)
    theta = config.array('plant.theta')
    simulators = (
        MujocoPhysics(config.model, config.array('plant.theta')),
        StickingPhysics(config.model, theta),
    )
    states, stuck = [config.array('plant.x0')] * 2, 0
    for _ in range(20):
        u = config.model.trim(states[0][None], theta)[0] + random.uniform(-3, 3, 4)
        states = [end(each, x, u, 0.05) for each, x in zip(simulators, states, strict=True)]
        stuck += (states[1][4:] == 0).sum()
        assert states[0] == pytest.approx(states[1], abs=0.01)
    assert 10 < stuck < 70


def test_a_simulator_has_no_memory(physics):
    config = load()
    used, x, u = physics(config), config.array('plant.x0'), [2, -1, 0, 3]
    end(used, x + 0.3, [5, 5, 5, 5], 1e-9)
    assert end(used, x, u, 0.0021).tolist() == end(physics(config), x, u, 0.0021).tolist()


def test_a_torque_that_is_not_finite_is_divergence(physics):
    with pytest.raises(DivergedError):
        end(physics(rotor(1, 1, 1)), [0, 0], [np.nan], 0.002)


def test_mujoco_needs_a_description():
    with pytest.raises(btmbrl_ros.InputError, match="preset 'arm'"):
        btmbrl_ros.simulate(btmbrl_ros.load_config('manipulator', {'plant.backend': 'mujoco'}))


@pytest.mark.parametrize('backend', ['sim', 'mujoco'])
def test_an_arm_starts_held_until_its_first_command_acts(backend):
    if backend == 'mujoco':
        pytest.importorskip('mujoco')
    values = {'plant.backend': backend, 'plant.x0': [1.2, 0.3, 0, 0], 'plant.torque_gain': 0.9}
    values |= {'plant.theta': [0] * 4 + [0.5] + [0] * 9, 'plant.torque_lag': 0.01}
    config = load(case('two.urdf'), values | {'plant.delay': 0.02})
    plant = build_plant(config)
    plant.command(np.zeros(2))
    plant.advance(20_000_000)
    assert plant.x == pytest.approx(config['plant.x0'], abs=1e-6)
    plant.advance(50_000_000)
    assert abs(plant.x[2]) > 0.1

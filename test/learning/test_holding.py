"""An arm at its goal, under loads that its model does not have."""

import numpy as np
import pytest
import trial
from arms import example

from btmbrl_ros import Controller, load_config
from btmbrl_ros.models.urdf.bodies import Body
from btmbrl_ros.sim.parts import build_physics, build_plant, true_parameters

pinocchio = pytest.importorskip('pinocchio')
pytest.importorskip('mujoco')
SETTLING = 2.5
UR10E_FRICTION = [21, 20, 8, 3, 3.5, 2.9]


def watch(plant, controller, seconds):
    """Return the true positions and the commands."""
    positions = []

    def step(t, x, applied):
        positions.append(plant.x[: len(applied)])
        return controller.step(t, x, applied)

    commands = trial.drive(plant, step, seconds)
    return np.array(positions), commands


def tool_positions(urdf, poses):
    model = pinocchio.buildModelFromUrdf(urdf)
    data, tool = model.createData(), model.getFrameId('tool0')
    points = []
    for pose in poses:
        pinocchio.framesForwardKinematics(model, data, pose)
        points.append(data.oMf[tool].translation.copy())
    return np.array(points)


@pytest.mark.parametrize(
    ('friction', 'seconds'), [(UR10E_FRICTION, 1.0), ([0] * 6, 1.5)], ids=['dry friction', 'none']
)
def test_the_tool_is_soon_back_after_a_payload_is_picked_up_or_dropped(friction, seconds):
    """With no friction at all, the arm rings for longer under an inertia that it does not know."""
    urdf = example('ur_description/urdf/ur10_robot.urdf')
    pose = np.array([0.3, -1.2, 1.4, -1.0, 0.8, 0.2])
    theta = np.concatenate([np.zeros(6), friction, np.zeros(10)])
    changes = {
        'max_payload': 10,
        'goal': pose,
        'plant.x0': [*pose, *np.zeros(6)],
        'plant.theta': theta,
        'drive.rotor_inertia': 1.25 * np.array(trial.ROTORS['ur10']),
    }
    config = trial.scenario('ur10', 0, 'built', changes)
    controller, plant = Controller(config), build_plant(config)
    trial.drive(plant, controller.step, SETTLING)
    for mass in (8.0, 0.0):
        theta[-10:] = Body.ball(mass, config.model.payload_prior.tool, 0.06).parameters()
        loaded = load_config(config, {'plant.theta': theta})
        plant.change(build_physics(loaded, true_parameters(loaded)), theta.copy())
        trial.drive(plant, controller.step, seconds)
        positions, _ = watch(plant, controller, 1.0)
        errors = tool_positions(urdf, positions) - tool_positions(urdf, [pose])
        assert np.linalg.norm(errors, axis=1).max() < 0.001


@pytest.fixture
def arrived():
    """The shipped arm with rotors and no guard, after a move."""
    changes = {
        'goal': [0.3, -0.2, 1.6, 0.3],
        'guard.enabled': False,
        'plant.rotor_inertia': 0.05,
        'drive.rotor_inertia': 0.04,
    }
    config = load_config('arm', changes)
    controller, plant = Controller(config), build_plant(config)
    trial.drive(plant, controller.step, SETTLING + 2.5)
    return config, controller, plant


def test_a_push_beyond_the_prior_is_resisted_and_leaves_a_quiet_torque(arrived):
    config, controller, plant = arrived
    plant._push = np.array([plant.now, plant.now + 1.5e9, 0, 0, 0, 8.0])
    positions, _ = watch(plant, controller, 1.5)
    assert np.abs(positions[-1] - config['goal']).max() < 0.01
    trial.drive(plant, controller.step, 1.0)
    positions, commands = watch(plant, controller, 0.5)
    assert np.abs(positions - config['goal']).max() < 0.01
    assert (commands.std(axis=0) < 0.01 * config.effort()).all()


def test_a_displaced_arm_returns_briskly_but_a_new_goal_is_left_to_the_actor(arrived):
    config, controller, plant = arrived
    displacement = np.array([0.3, 0.3, 0.3, 0.3])
    pose = config.array('goal')
    for share in np.linspace(0, 1, 250):  # A hand that is stronger than the motors.
        plant.x = np.concatenate([pose + share * displacement, np.zeros(4)])
        trial.drive(plant, controller.step, 0.002)
    positions, _ = watch(plant, controller, 1.0)
    assert np.abs(positions[-1] - pose).max() < 0.01
    controller.set_goal(pose + displacement)
    positions, _ = watch(plant, controller, 0.5)
    assert (positions[-1] - pose < 0.8 * displacement).all()

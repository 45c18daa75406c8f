"""An arm at its goal, under loads that its model does not have."""

import numpy as np
import pytest
import trial
from arms import example

from btmbrl_ros import Controller, load_config
from btmbrl_ros.sim.parts import build_plant

pytest.importorskip('pinocchio')
pytest.importorskip('mujoco')
UR10E_FRICTION = [21, 20, 8, 3, 3.5, 2.9]


@pytest.mark.parametrize(
    ('friction', 'seconds'), [(UR10E_FRICTION, 1.0), ([0] * 6, 1.5)], ids=['dry friction', 'none']
)
def test_the_tool_is_soon_back_after_a_payload_is_picked_up_or_dropped(friction, seconds):
    """With no friction at all, the arm rings for longer under an inertia that it does not know."""
    example('ur_description/urdf/ur10_robot.urdf')
    pose = np.array([0.3, -1.2, 1.4, -1.0, 0.8, 0.2])
    changes = {
        'max_payload': 10,
        'goal': pose,
        'plant.x0': [*pose, *np.zeros(6)],
        'plant.theta': np.concatenate([np.zeros(6), friction, np.zeros(10)]),
    }
    config = trial.scenario('ur10', 0, 'untold', changes)
    controller, plant = trial.start(config)
    trial.drive(plant, controller.step, 0.5)
    for mass in (8.0, 0.0):
        trial.pick_up(plant, config, mass)
        trial.drive(plant, controller.step, seconds)
        positions, _ = trial.watch(plant, controller.step, 1.0)
        errors = trial.tool_positions('ur10', positions) - trial.tool_positions('ur10', [pose])
        assert np.linalg.norm(errors, axis=1).max() < 0.001


@pytest.mark.parametrize('torque', [[0, 0, 0, -8], [0, 0, 15, 0]], ids=['wrist', 'elbow'])
def test_behind_the_guard_an_arm_without_rotors_is_back_and_quiet_a_second_after_a_push(torque):
    goal = [1, -0.5, 2, 1]
    config = load_config('arm', {'goal': goal, 'plant.x0': [*goal, 0, 0, 0, 0]})
    controller, plant = trial.start(config)
    trial.drive(plant, controller.step, 0.5)
    plant._push = np.array([plant.now, plant.now + 1.5e9, *torque])
    trial.drive(plant, controller.step, 1.5 + 1.0)
    positions, commands = trial.watch(plant, controller.step, 0.3)
    assert np.abs(positions - goal).max() < 0.01
    assert (commands.std(axis=0) < 0.01 * config.effort()).all()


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
    trial.drive(plant, controller.step, 5.0)
    return config, controller, plant


def test_a_push_beyond_the_prior_is_resisted_and_leaves_a_quiet_torque(arrived):
    config, controller, plant = arrived
    plant._push = np.array([plant.now, plant.now + 1.5e9, 0, 0, 0, 8.0])
    positions, _ = trial.watch(plant, controller.step, 1.5)
    assert np.abs(positions[-1] - config['goal']).max() < 0.01
    trial.drive(plant, controller.step, 1.0)
    positions, commands = trial.watch(plant, controller.step, 0.5)
    assert np.abs(positions - config['goal']).max() < 0.01
    assert (commands.std(axis=0) < 0.01 * config.effort()).all()


def test_a_displaced_arm_returns_briskly_but_a_new_goal_is_left_to_the_actor(arrived):
    config, controller, plant = arrived
    displacement = np.array([0.3, 0.3, 0.3, 0.3])
    pose = config.array('goal')
    for share in np.linspace(0, 1, 250):  # A hand that is stronger than the motors.
        plant.x = np.concatenate([pose + share * displacement, np.zeros(4)])
        trial.drive(plant, controller.step, 0.002)
    positions, _ = trial.watch(plant, controller.step, 1.0)
    assert np.abs(positions[-1] - pose).max() < 0.01
    controller.set_goal(pose + displacement)
    positions, _ = trial.watch(plant, controller.step, 0.5)
    assert (positions[-1] - pose < 0.8 * displacement).all()

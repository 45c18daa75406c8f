"""The simulated plant of a configuration."""

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.models.arm import has_stiction
from btmbrl_ros.models.base import Model
from btmbrl_ros.models.urdf.model import UrdfArm
from btmbrl_ros.settings.config import Config
from btmbrl_ros.sim.imperfections import Motors, Sensors
from btmbrl_ros.sim.mujoco_physics import MujocoPhysics
from btmbrl_ros.sim.physics import ModelPhysics, Physics
from btmbrl_ros.sim.plant import PlantSettings, Pushes, SimulatedPlant
from btmbrl_ros.sim.sticking import StickingPhysics
from btmbrl_ros.support.arrays import Array


def build_plant(config: Config) -> SimulatedPlant:
    """Return a new plant, at its start."""
    settings, pushes = config.group('plant', PlantSettings), config.group('plant.push', Pushes)
    physics = _physics(config['plant.backend'], config.model, true_parameters(config))
    parts = physics, build_motors(config), build_sensors(config)
    return SimulatedPlant(config.task, *parts, settings, pushes, config['rate'], config['seed'])


def true_parameters(config: Config) -> Array:
    """Return the plant's θ, and for a described arm its rotors and links after it."""
    model, theta = config.model, config.array('plant.theta')
    if not isinstance(model, UrdfArm):
        return theta
    rotors = (
        model.rotors if config['plant.rotor_inertia'] is None else config['plant.rotor_inertia']
    )
    errors = config.per_joint('plant.link_masses', 1.0) - 1
    return np.concatenate([theta, rotors, errors, 0 * errors])  # The motors have the gains.


def build_motors(config: Config) -> Motors:
    """Return the simulated motors."""
    gain = config.per_joint('plant.torque_gain', 1.0)
    return Motors(gain, config.per_joint('plant.effort_rate', np.inf), config['plant.torque_lag'])


def build_sensors(config: Config) -> Sensors:
    """Return the simulated sensors."""
    model, noise, of_velocity = config.model, config['plant.noise'], config['plant.velocity_noise']
    positions = np.arange(model.states) < len(model.goal_names)
    return Sensors(
        np.where(positions, noise, noise if of_velocity is None else of_velocity),
        np.where(positions, config['plant.position_step'], config['plant.velocity_step']),
    )


def _physics(backend: str, model: Model, theta: Array) -> Physics:
    if backend == 'hardware':
        raise InputError("plant.backend: 'hardware' cannot be simulated; set 'sim' or 'mujoco'")
    if backend == 'mujoco':
        return MujocoPhysics(model, theta)
    return StickingPhysics(model, theta) if has_stiction(model) else ModelPhysics(model, theta)

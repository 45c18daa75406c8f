"""The simulated plant of a configuration."""

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.models.arm import Arm, has_stiction
from btmbrl_ros.models.urdf.defaults import simulated_payload
from btmbrl_ros.models.urdf.model import UrdfArm
from btmbrl_ros.settings.config import Config
from btmbrl_ros.sim.imperfections import Motors, Sensors
from btmbrl_ros.sim.mujoco_physics import MujocoPhysics
from btmbrl_ros.sim.physics import ModelPhysics, Physics
from btmbrl_ros.sim.plant import PlantSettings, Pushes, SimulatedPlant
from btmbrl_ros.sim.sticking import StickingPhysics
from btmbrl_ros.support.arrays import Array, saturate


def build_plant(config: Config, x0: Array | None = None, seed: int | None = None) -> SimulatedPlant:
    """Return a new plant at its start. `x0` and `seed` replace the configured ones."""
    settings, pushes = config.group('plant', PlantSettings), config.group('plant.push', Pushes)
    settings = settings if x0 is None else settings._replace(x0=tuple(x0))
    seed = config['seed'] if seed is None else seed
    theta, motors = true_parameters(config), build_motors(config)
    parts = build_physics(config, theta), motors, build_sensors(config)
    holding = holding_command(config, np.array(settings.x0), theta, motors)
    return SimulatedPlant(config.task, *parts, settings, pushes, config['rate'], seed, holding)


def holding_command(config: Config, x: Array, theta: Array, motors: Motors) -> Array:
    """Return the command that carries an arm at x, as when a real one is handed over; else zero."""
    if not isinstance(config.model, Arm):
        return np.zeros(config.model.inputs)
    weight = config.model.trim(x[None], theta)[0]
    command = np.divide(weight, motors.gain, out=np.zeros_like(weight), where=motors.gain != 0)
    return saturate(command, config.effort())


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


def with_payload(config: Config, mass: float) -> Array:
    """Return `true_parameters` for another `plant.payload`, or raise `InputError`."""
    model, theta = config.model, true_parameters(config)
    if not isinstance(model, UrdfArm):
        raise InputError(f"plant.payload: only for a URDF, and the model is '{config['model']}'")
    theta[model.states : model.parameters] = simulated_payload(mass, model.payload_prior, config)
    return theta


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


def build_physics(config: Config, theta: Array) -> Physics:
    """Return the simulator of the configured model, for a θ like that of `true_parameters`."""
    backend, model = config['plant.backend'], config.model
    if backend == 'hardware':
        raise InputError("plant.backend: 'hardware' cannot be simulated; set 'sim' or 'mujoco'")
    if backend == 'mujoco':
        return MujocoPhysics(model, theta)
    return StickingPhysics(model, theta) if has_stiction(model) else ModelPhysics(model, theta)

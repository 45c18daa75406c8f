"""The simulated plant of a configuration."""

from btmbrl_ros.errors import InputError
from btmbrl_ros.models.arm import has_stiction
from btmbrl_ros.models.base import Model
from btmbrl_ros.settings.config import Config
from btmbrl_ros.sim.mujoco_physics import MujocoPhysics
from btmbrl_ros.sim.physics import ModelPhysics, Physics
from btmbrl_ros.sim.plant import PlantSettings, Pushes, SimulatedPlant
from btmbrl_ros.sim.sticking import StickingPhysics
from btmbrl_ros.support.arrays import Array


def build_plant(config: Config) -> SimulatedPlant:
    """Return a new plant, at its start."""
    settings, pushes = config.group('plant', PlantSettings), config.group('plant.push', Pushes)
    physics = _physics(config['plant.backend'], config.model, config.array('plant.theta'))
    return SimulatedPlant(config.task, physics, settings, pushes, config['rate'], config['seed'])


def _physics(backend: str, model: Model, theta: Array) -> Physics:
    if backend == 'hardware':
        raise InputError("plant.backend: 'hardware' cannot be simulated; set 'sim' or 'mujoco'")
    if backend == 'mujoco':
        return MujocoPhysics(model, theta)
    return StickingPhysics(model, theta) if has_stiction(model) else ModelPhysics(model, theta)

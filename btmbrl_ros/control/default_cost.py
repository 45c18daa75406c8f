"""Q and R for an arm whose user gave none."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from btmbrl_ros.arrays import Array
from btmbrl_ros.control.basis import halton
from btmbrl_ros.control.servo import BANDWIDTH
from btmbrl_ros.models.arm import Arm

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config

#: The rate at which the distance to a goal in the middle of the range decays, 1/s.
_APPROACH = 1.8
_POSES = 32
#: Overcoming the most Coulomb friction costs as much as moving at this share of the speed limit.
_FRICTION_SPEED = 0.1


def scaled_cost(config: Config, arm: Arm) -> tuple[Array, Array]:
    """Return the diagonals of Q and R, under which every joint settles at about the same rate.

    A unit of torque is what a joint needs to change its speed by a unit within the velocity loop's
    time, as far as its motor has that much.
    """
    n = arm.inputs
    lower, upper = config.array('limits.lower'), config.array('limits.upper')
    top_speed = (upper - lower)[n:] / 2
    scale = 4 / (upper - lower)  # ds/dx in the middle of the box
    if config['cost.coordinates'] == 'original':
        scale = np.ones(2 * n)
    speed_weight = 2 / top_speed
    q = (np.concatenate([_APPROACH * speed_weight, speed_weight]) / scale) ** 2

    poses = lower + (upper - lower) * halton(_POSES, 2 * n)
    middle = arm.physical((config.array('theta.lower') + config.array('theta.upper')) / 2)
    inertia = np.sqrt((arm.rigid(poses, middle).inertia ** 2).sum(axis=2).mean(axis=0))
    friction = middle[:n] + config.array('theta.upper')[n : 2 * n] / (_FRICTION_SPEED * top_speed)
    torque_per_speed = np.minimum(BANDWIDTH * inertia + friction, config.effort() / top_speed)
    return q, (speed_weight / torque_per_speed) ** 2

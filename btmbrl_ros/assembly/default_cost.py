"""Q and R for an arm whose user gave none, by Bryson's rule: one over the square of a typical size.

In x, with w = 2 / (the joint's speed limit):

    Q = diag((λw)², w²),   R = diag((w / k)²)

λ is the rate of the approach to the goal, and k the torque that a unit of speed takes.
"""

import numpy as np

from btmbrl_ros.learning.computed_torque import BANDWIDTH
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.bounds import Limits, Prior
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.support.halton import halton

#: λ, 1/s. Empirical, like `_FRICTION_SPEED`: `benchmarks/arms.py` measures what a change does.
_APPROACH = 1.8
#: Overcoming the most Coulomb friction costs as much as moving at this share of the speed limit.
_FRICTION_SPEED = 0.1
#: The inertia is averaged over so many poses. A choice: only its order of size matters.
_POSES = 32


def scaled_cost(arm: Arm, limits: Limits, prior: Prior, original: bool) -> tuple[Array, Array]:
    """Return the diagonals of Q and R, under which every joint settles at about the same rate.

    k is what a joint needs to change its speed by a unit within the velocity loop's time, as far
    as its motor has that much. With `original`, Q weighs x − goal and not s.
    """
    n, width = arm.inputs, limits.width
    top_speed = width[n:] / 2
    scale = np.ones(2 * n) if original else 4 / width  # ds/dx in the middle of the box
    speed_weight = 2 / top_speed
    q = (np.concatenate([_APPROACH * speed_weight, speed_weight]) / scale) ** 2

    poses = limits.lower + width * halton(_POSES, 2 * n)
    middle = arm.physical(prior.middle)
    inertia = np.sqrt((arm.rigid(poses, middle).inertia ** 2).sum(axis=2).mean(axis=0))
    friction = middle[:n] + prior.upper[n : 2 * n] / (_FRICTION_SPEED * top_speed)
    torque_per_speed = np.minimum(BANDWIDTH * inertia + friction, limits.effort / top_speed)
    return q, (speed_weight / torque_per_speed) ** 2

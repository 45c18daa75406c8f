"""The torque that a moving reference adds to that of a goal: inverse dynamics at θ̂."""

import numpy as np

from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.reference import Reference
from btmbrl_ros.support.arrays import Array


def feed_forward(arm: Arm, x: Array, reference: Reference, theta: Array) -> Array:
    """Return all of it for an arm without stiction, whose actor gives the whole torque."""
    q, (_, v, acceleration) = x[: arm.inputs], reference
    inertia, coriolis, _ = arm.rigid(np.append(q, v)[None], theta)
    return inertia[0] @ acceleration + coriolis[0] + arm.friction(v, theta)

"""The equation, linear in θ, that one interval of motion satisfies. It needs no acceleration."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from btmbrl_ros.arrays import Array
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.base import Model

#: A joint that can stick counts as sliding above this multiple of the model's slip speed.
_SLIDING = 2.5


class Increment(NamedTuple):
    """`regressor` θ = `target`, row by row. Increments add up over successive intervals."""

    regressor: Array
    target: Array
    #: The rows that hold. The friction of a joint that may be stuck or turning is not known.
    valid: Array
    #: How `target` changes with the input's integral, and with the change of the state.
    input_gain: Array
    state_gain: Array


def increment(model: Model, x0: Array, x1: Array, u: Array, dt: float) -> Increment:
    """Integrate the dynamics from x0 to x1 under the held torque u, by the midpoint rule."""
    if isinstance(model, Arm):
        return _momentum_form(model, x0, x1, u, dt)
    known, regressor, gain = (term[0] for term in model.terms((x0 + x1)[None] / 2))
    target = x1 - x0 - dt * (known + gain @ u)
    return Increment(dt * regressor, target, np.ones(len(x0), bool), gain, np.eye(len(x0)))


def _momentum_form(arm: Arm, x0: Array, x1: Array, u: Array, dt: float) -> Increment:
    """Balance the momentum p = Mv: Δp − ∫Ṁv dt + ∫(c + gravity + friction) dt = ∫u dt.

    The first two terms are M(q̄)Δv. Each term is linear in the payload, and friction in its own
    parameters.
    """
    n, middle = arm.inputs, (x0 + x1) / 2
    v0, v1 = x0[n:], x1[n:]
    inertia, coriolis, gravity = arm.rigid_parts(middle)
    impulses = inertia @ (v1 - v0) + dt * (coriolis + gravity)
    identity = np.eye(n)
    friction = dt * arm.friction_shapes(middle[n:])
    regressor = np.concatenate(
        [identity * friction[:n], identity * friction[n:], impulses[1:].T], axis=1
    )
    if arm.sticks:
        valid = np.minimum(v0 * np.sign(v1), np.abs(v1)) > _SLIDING * arm.slip_speed
    else:
        valid = np.ones(n, bool)
    return Increment(regressor, dt * u - impulses[0], valid, identity, inertia[0])

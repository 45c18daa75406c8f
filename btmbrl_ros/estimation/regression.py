"""The integral form of the dynamics, which is linear in θ and needs no acceleration.

    ∫(f₂ + g₂u) dt · θ = Δx − ∫(f₁ + gu) dt

For an arm it is the balance of the generalised momentum, in which a payload too enters linearly:

    M(q̄)Δv + ∫(c + gravity + friction) dt = ∫u dt
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from btmbrl_ros.models.arm import Arm, Rigid
from btmbrl_ros.models.base import Model
from btmbrl_ros.models.batches import regression
from btmbrl_ros.support.arrays import Array, apply

#: A joint that can stick counts as sliding above this multiple of the model's slip speed. There
#: the model's tanh is within 1.4% of the sign.
SLIDING = 2.5


class Increment(NamedTuple):
    """`regressor` θ = `target`, row by row."""

    regressor: Array
    target: Array
    #: The rows that hold. The friction of a joint that may be stuck or turning is not known.
    valid: Array
    #: How `target` changes with the input's integral, and with the change of the state.
    input_gain: Array
    state_gain: Array


def increment(
    model: Model, x0: Array, x1: Array, u: Array, dt: Array | float, theta: Array
) -> Increment:
    """Integrate the dynamics from x0 to x1 under the held torque u, by the midpoint rule.

    Given a batch of intervals, return their sum, with the gains of the last at θ.
    """
    x0, x1, u = map(np.atleast_2d, (x0, x1, u))
    steps = np.atleast_1d(dt)
    if isinstance(model, Arm):
        return _momentum_form(model, x0, x1, u, steps)
    middle, rows = (x0 + x1) / 2, np.ones(model.states, bool)
    known, regressor = regression(model, middle, u)
    target, gain = (x1 - x0).sum(axis=0) - steps @ known, model.affine(middle[-1:], theta)[1][0]
    return Increment(steps @ regressor.swapaxes(0, 1), target, rows, gain, np.eye(len(rows)))


def torque_regressor(arm: Arm, parts: Rigid, v: Array, acceleration: Array) -> Array:
    """Return Y (…, n, 2n + K), such that the torque is Y·(frictions, 1, the other unknowns).

    `parts` are the K of `Arm.rigid_parts`.
    """
    inertia, coriolis, gravity = parts
    rigid = apply(inertia, acceleration[..., None, :]) + coriolis + gravity
    friction = arm.friction_shapes(v)[..., None, :] * _two_identities(arm.inputs)
    return np.concatenate([friction, rigid.swapaxes(-1, -2)], axis=-1)


def sliding(arm: Arm, v0: Array, v1: Array) -> Array:
    """Tell for each joint whether its friction between two velocities is that of the model."""
    if not arm.sticks:
        return np.ones(v0.shape, bool)
    return np.minimum(v0 * np.sign(v1), np.abs(v1)) > SLIDING * arm.slip_speed


@cache
def _two_identities(size: int) -> Array:
    return np.tile(np.eye(size), 2)


def _momentum_form(arm: Arm, x0: Array, x1: Array, u: Array, steps: Array) -> Increment:
    """Balance the momentum p = Mv: Δp − ∫Ṁv dt + ∫(c + gravity + friction) dt = ∫u dt.

    The first two terms are M(q̄)Δv.
    """
    n, middle = arm.inputs, (x0 + x1) / 2
    v0, v1 = x0[:, n:], x1[:, n:]
    if arm.known_gain:  # With no payload there is one part, and the batch takes one call.
        parts = Rigid(*(term[:, None] for term in arm.rigid(middle, np.zeros(arm.parameters))))
    else:
        each = zip(*map(arm.rigid_parts, middle), strict=True)
        parts = Rigid(*(np.array(terms, like=x0) for terms in each))
    torques = torque_regressor(arm, parts, middle[:, n:], (v1 - v0) / steps[:, None])
    impulses, drive = steps @ torques.swapaxes(0, 1), steps @ u
    regressor = np.concatenate([impulses[:, : 2 * n], impulses[:, 2 * n + 1 :]], axis=1)
    valid = sliding(arm, v0, v1).min(axis=0)
    return Increment(regressor, drive - impulses[:, 2 * n], valid, np.eye(n), parts.inertia[-1, 0])

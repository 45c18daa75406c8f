"""The integral form of the dynamics, which is linear in θ and needs no acceleration.

    ∫f₂ dt · θ = Δx − ∫(f₁ + gu) dt

For an arm it is the balance of the generalised momentum, in which a payload too enters linearly:

    M(q̄)Δv + ∫(c + gravity + friction) dt = ∫u dt
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.base import Model
from btmbrl_ros.support.arrays import Array, apply

#: A joint that can stick counts as sliding above this multiple of the model's slip speed. There
#: the model's tanh is within 1.4% of the sign.
_SLIDING = 2.5


class Increment(NamedTuple):
    """`regressor` θ = `target`, row by row."""

    regressor: Array
    target: Array
    #: The rows that hold. The friction of a joint that may be stuck or turning is not known.
    valid: Array
    #: How `target` changes with the input's integral, and with the change of the state.
    input_gain: Array
    state_gain: Array


def increment(model: Model, x0: Array, x1: Array, u: Array, dt: Array | float) -> Increment:
    """Integrate the dynamics from x0 to x1 under the held torque u, by the midpoint rule.

    Given a batch of intervals, return their sum, with the gains of the last.
    """
    x0, x1, u = np.atleast_2d(x0, x1, u)
    steps = np.atleast_1d(dt)
    if isinstance(model, Arm):
        return _momentum_form(model, x0, x1, u, steps)
    known, regressor, gain = model.terms((x0 + x1) / 2)
    target = (x1 - x0).sum(axis=0) - steps @ (known + apply(gain, u))
    rows = np.ones(model.states, bool)
    return Increment(steps @ regressor.swapaxes(0, 1), target, rows, gain[-1], np.eye(len(rows)))


def _momentum_form(arm: Arm, x0: Array, x1: Array, u: Array, steps: Array) -> Increment:
    """Balance the momentum p = Mv: Δp − ∫Ṁv dt + ∫(c + gravity + friction) dt = ∫u dt.

    The first two terms are M(q̄)Δv. Each term is linear in the payload, and friction in its own
    parameters.
    """
    n, middle = arm.inputs, (x0 + x1) / 2
    v0, v1 = x0[:, n:], x1[:, n:]
    if arm.known_gain:  # With no payload there is one part, and the batch takes one call.
        parts = [term[:, None] for term in arm.rigid(middle, np.zeros(arm.parameters))]
    else:
        parts = [np.array(term) for term in zip(*map(arm.rigid_parts, middle), strict=True)]
    inertia, coriolis, gravity = parts
    impulses = apply(inertia, (v1 - v0)[:, None]) + steps[:, None, None] * (coriolis + gravity)
    impulses, identity = impulses.sum(axis=0), np.eye(n)
    friction = steps @ arm.friction_shapes(middle[:, n:])
    regressor = np.concatenate(
        [identity * friction[:n], identity * friction[n:], impulses[1:11].T], axis=1
    )
    if arm.sticks:
        valid = np.minimum(v0 * np.sign(v1), np.abs(v1)).min(axis=0) > _SLIDING * arm.slip_speed
    else:
        valid = np.ones(n, bool)
    return Increment(regressor, steps @ u - impulses[0], valid, identity, inertia[-1, 0])

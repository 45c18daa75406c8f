"""Contact: a joint whose steady torque is more than any arm of the prior needs.

    headroom = the most load + the most friction + the inertia that M may lack·v̇ − steady

Once that is negative, the joint is *pressing*. Its speed toward the force is then kept under

    c = RELAXATION·ρ·M⁻¹·headroom + (anchor − q)/2ρ,

where the anchor is its position at that moment. Against an obstacle, the torque thus settles where
the headroom is zero. Under a push or an overload, the joint gives way a little, and then holds.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.guard.arm.constants import MODEL_ERROR, RELAXATION
from btmbrl_ros.guard.arm.model.bounds import Knowledge
from btmbrl_ros.guard.arm.model.local import Local
from btmbrl_ros.support.arrays import SIDES, Array


class Friction(NamedTuple):
    """The prior's most viscous friction; its most dry friction, with `slack` for what no model
    has."""

    viscous: Array
    dry: Array
    slack: Array


class Contact(NamedTuple):
    """Two-sided: 1 where a joint is pressing, and its anchor."""

    pressing: Array
    anchor: Array


def friction(upper: Array, effort: Array) -> Friction:
    """`upper` is that of the prior's 2n frictions."""
    viscous, coulomb = upper.reshape(2, -1)
    slack = MODEL_ERROR * effort
    return Friction(viscous, coulomb + slack, slack)


def none(n: int) -> Contact:
    return Contact(np.zeros((2, n)), np.zeros((2, n)))


def feel(
    friction: Friction, last: Contact, local: Local, known: Knowledge, reaction: float
) -> tuple[Contact, Array, Array]:
    """Return the contact; the two-sided ceiling c, which is infinite without one; and which joints
    press with more than the prior explains. One that has eased off may merely stick."""
    q, v = SIDES * local.position, SIDES * local.velocity
    lacking = np.maximum(known.heaviest - local.free, 0)
    explained = known.load + friction.dry + friction.viscous * np.maximum(v, 0)
    explained = explained + lacking * np.maximum(SIDES * local.acceleration, 0)
    headroom = explained - SIDES * local.steady

    # It is over once the joint slides on within the prior, or has all but stopped pressing.
    slides_on = (headroom > 0) & (v > 0) & (local.slid > reaction)
    freed = slides_on | (headroom > friction.dry / 2)
    pressing = (headroom < 0) | ((last.pressing > 0) & ~freed)
    anchor = np.where(last.pressing, last.anchor, q)
    pull = np.maximum(anchor - q, 0) / (2 * reaction)
    ceiling = RELAXATION * reaction * headroom / local.free + pull
    beyond = pressing & (headroom < friction.slack)
    contact = Contact(1.0 * pressing, anchor)
    return contact, np.where(pressing, ceiling, np.inf), beyond[0] | beyond[1]

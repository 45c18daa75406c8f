"""The conditions under which a torque keeps an arm in its corridor: control barrier functions.

For each joint and each direction, with the reaction time ρ:

    ρv̇ ≤ gap = c − v,   c = min(speed limit − margin, w(d − ρv)),   v̇ = M⁻¹(u − steady)

w is the braking curve, and d the distance to the wall before the position limit. Within the margin,
a negative gap counts twice, which halves what a lasting error costs. docs/guard.md gives the
argument, after A. Ames et al., "Control barrier functions: theory and applications", ECC 2019.
"""

from typing import NamedTuple, cast

import numpy as np

from btmbrl_ros.guard.arm.constants import (
    GAIN_MARGIN,
    MOST_MARGIN,
    NOISE,
    PACE,
    RETURN,
    RISK,
    SPEED_MARGIN,
)
from btmbrl_ros.guard.arm.corridor import Corridor, braking_speed, deceleration
from btmbrl_ros.guard.arm.model.bounds import Knowledge
from btmbrl_ros.guard.arm.model.local import Local
from btmbrl_ros.guard.arm.model.sensing import Loop
from btmbrl_ros.guard.projection import Conditions
from btmbrl_ros.support.arrays import SIDES, TINY, Array, clip, saturate


class Leeway(NamedTuple):
    """What the joints may do at one state. All but ρ and the planned braking are two-sided."""

    reaction: Array
    braking: Array
    margin: Array
    walls: Array
    gap: Array
    #: The most ρv̇ that may be asked for, however wide the gap.
    most: Array


def leeway(
    corridor: Corridor,
    local: Local,
    known: Knowledge,
    loop: Loop,
    weight: Array,
    contact_ceiling: Array,
    holds: bool,
) -> Leeway:
    """`weight` is the torque that carries the arm, and `holds` tells whether the hold drives."""
    q, v, speeds = SIDES * local.position, SIDES * local.velocity, corridor.speeds
    # The gain of a joint that may be heavier grows by about e in each lag.
    heavier = np.maximum(known.heaviest / local.free / GAIN_MARGIN, 1)
    reaction = corridor.reaction + loop.velocity_lag + loop.lag * np.log(heavier)

    fall = loop.lag * known.fall
    margin = speed_margin(speeds, loop.error, fall)
    walls = corridor.walls - corridor.reaction * fall
    braking = deceleration(corridor, known.rotors)
    curve = braking_speed(walls - q - reaction * v, braking, 2 * reaction)
    ceiling = np.minimum(curve, speeds - margin)
    if corridor.hold is not None:
        room = corridor.hold.room(weight, local.inertia, local.velocity)
        walls = np.minimum(walls, corridor.walls - room)
        ceiling = np.minimum(ceiling, (walls - q - reaction * v) / corridor.hold.time)
    ceiling = np.maximum(ceiling, -RETURN * speeds[::-1])
    ceiling = clip(contact_ceiling, -ceiling[::-1], ceiling)

    # A joint may always go beyond the noise, or its gain could never be found. To slow down or to
    # hold, it may take the whole risk.
    bearable = _bearable(corridor, local, known, loop, margin, reaction)
    urgent = np.maximum(bearable, NOISE / RISK)
    most = np.where(holds, urgent, np.maximum(RISK * bearable, loop.noise / RISK))
    most = np.maximum(most, np.minimum(-v / reaction, urgent))
    most = reaction * np.minimum(most, corridor.acceleration)
    gap = firmer(ceiling - v, margin)
    gap = _for_the_heaviest(gap, local, loop, reaction, heavier, GAIN_MARGIN * urgent)
    return Leeway(reaction, braking, margin, walls, gap, most)


def conditions(
    corridor: Corridor, local: Local, leeway: Leeway, wanted: Array, heights: Array | None
) -> tuple[Array, Conditions]:
    """Return the wanted torque, brought within reach, and the conditions on it.

    `heights` are those of the links above any planes. While one is negative, all joints slow down.
    """
    q, v = SIDES * local.position, SIDES * local.velocity
    reaction, _, margin, _, gap, most = leeway
    urgent = np.minimum(most / RISK, 2 * reaction * corridor.acceleration)
    if heights is not None:
        beyond = heights.min() < 0
        slow = RETURN * corridor.speeds - v
        urgent = np.where(beyond, clip(slow, 0, urgent), urgent)
        most = np.where(beyond, saturate(slow, most), most)
    room = _capped(gap, most)

    # A joint that sticks may break away where there is a gap, and must where there is none.
    up, down = local.stiction * saturate(gap, margin) / margin + PACE * local.drag * np.maximum(
        gap, 0
    )
    steady = local.steady + clip(wanted - local.steady, -down, up)
    # Clipping what no allowed acceleration reaches keeps the programme well scaled.
    reach = np.abs(local.inertia) @ (np.abs(room).max(axis=0) / reaction)
    reach = np.minimum(reach, corridor.reserve)
    wanted = clip(wanted, steady - reach, steady + reach)

    # A joint cannot be saved beyond its speed limit, or where twice the planned braking fails.
    last = braking_speed(corridor.positions - q, 2 * leeway.braking, corridor.reaction / 2)
    last = np.minimum(last, corridor.velocities)
    least_margin = margin.min(axis=0)
    excess = v - last + least_margin
    gain = reaction[:, None] * local.mobility
    offset = SIDES * (gain @ steady)
    posed = Conditions(
        gain=gain[None],
        room=(room + offset)[None],
        excess=excess,
        margin=least_margin,
        leeway=np.where(last < corridor.velocities, least_margin, least_margin / 2) - excess,
        metric=corridor.reaction * local.mobility,
    )
    if heights is not None:  # A plane may also take back the step that frees a joint.
        calm = SIDES * (gain @ (local.steady + clip(0 * up, -down, up)))
        posed = posed._replace(urgent=(_capped(gap, urgent) + np.maximum(offset, calm))[None])
    return wanted, posed


def allowed(leeway: Leeway, acceleration: Array) -> Array:
    """Return the nearest acceleration that the conditions allow, joint by joint."""
    up, down = _capped(leeway.gap, leeway.most) / leeway.reaction
    return clip(acceleration, -down, up)


def alarms(conditions: Conditions, u: Array) -> tuple[Array, Array]:
    """Return how far each joint is beyond what can be saved, in margins; and whether u breaks its
    conditions by more than their leeway."""
    broken = np.maximum(conditions.violation(u), 0) > conditions.leeway
    short = cast(Array, broken.any(axis=(0, 1)))
    return (conditions.excess / conditions.margin).max(axis=0), short


def speed_margin(speeds: Array, error: float, fall: Array | float) -> Array:
    """Return how much of these speed limits is kept free: for the observer's errors, for the speed
    `fall` that a change of the payload can add, and for the error of a velocity."""
    unforeseen = np.sqrt((SPEED_MARGIN * speeds) ** 2 + fall**2)
    return unforeseen + np.minimum(error, MOST_MARGIN * speeds)


def firmer(gap: Array, margin: Array) -> Array:
    """Return a gap with its negative part counted twice, within the margin."""
    return gap + saturate(np.minimum(gap, 0), margin)


def _capped(room: Array, most: Array) -> Array:
    """Return two-sided bounds of at most `most`, but for what the opposite bound demands."""
    return clip(most, -room[::-1], room)


def _for_the_heaviest(
    gap: Array, local: Local, loop: Loop, reaction: Array, heavier: Array, most: Array
) -> Array:
    """Return gaps that take back an excess of acceleration as for a joint that is `heavier`.

    The lightest joint must bear that: it may be sent across the opposite gap within the observer's
    lag, and at no more than the acceleration `most`.
    """
    excess = np.maximum(reaction * SIDES * local.lasting - gap, 0)
    reversal = reaction * np.minimum(gap[::-1] / loop.lag, most)
    firm = np.maximum(gap - (heavier - 1) * excess, np.minimum(gap, -reversal))
    return np.where(excess[::-1] > excess, np.maximum(firm, -firm[::-1]), firm)


def _bearable(
    corridor: Corridor, local: Local, known: Knowledge, loop: Loop, margin: Array, reaction: Array
) -> Array:
    """Return each joint's |v̇| at which the errors that it may cause in another joint would take
    that to its limits within the observer's lag."""
    q = SIDES * local.position
    v = SIDES * local.velocity + reaction * np.maximum(SIDES * local.acceleration, 0)
    distance = np.minimum(corridor.velocities, (corridor.positions - q) / corridor.reaction) - v
    distance = np.maximum(distance, RISK * margin).min(axis=0)

    # Element (i, j) is the error in joint i's acceleration for a unit of joint j's. It comes from a
    # change of the payload, or from an error of M; and from joint j, if it sticks.
    of_inertia = known.error / np.sqrt(local.free * known.heaviest)[:, None]
    of_sticking = np.abs(local.mobility) * (local.free * local.stuck / GAIN_MARGIN)
    coupling = np.maximum(known.coupling, of_inertia) + of_sticking
    risk = coupling * (loop.lag / distance)[:, None]
    np.fill_diagonal(risk, 0.0)
    return 1 / (risk.max(axis=0) + TINY)

"""The conditions under which a torque keeps an arm in its corridor: control barrier functions.

For each joint and each direction, with the reaction time ρ:

    ρv̇ ≤ gap = c − v,   c = min(speed limit − margin, w(d − ρv)),   v̇ = M⁻¹(u − steady)

w is the braking curve, and d the distance to the wall before the position limit. Within the margin,
a negative gap counts twice, which halves what a lasting error costs. Toward a force that the prior
cannot explain, the ceiling c is zero. docs/guard.md gives the argument.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.guard.arm.constants import X, ANSWER, MOST_MARGIN, RETURN, RISK, SPEED_MARGIN
from btmbrl_ros.guard.arm.corridor import Corridor, braking_speed
from btmbrl_ros.guard.arm.identification import Knowledge
from btmbrl_ros.guard.arm.local_model import Local
from btmbrl_ros.guard.arm.sensing import Loop
from btmbrl_ros.guard.projection import Conditions
from btmbrl_ros.support.arrays import SIDES, Array, clip, saturate


class Leeway(NamedTuple):
    """What the joints may do at one state. All but the first two are two-sided."""

    #: ρ, and the most ρ|v̇| that a policy may ask for.
    reaction: Array
    most: Array
    margin: Array
    walls: Array
    gap: Array


def leeway(
    corridor: Corridor, local: Local, known: Knowledge, loop: Loop, weight: Array, strained: Array, measures: bool, holds: bool
) -> Leeway:
    """`weight` is the torque that carries the arm. `strained` is two-sided, and marks the joints
    that press against more than the prior explains."""
    q, v, speeds = SIDES * local.position, SIDES * local.velocity, corridor.speeds
    # The gain of a joint that may be heavier grows by about e in each lag.
    catching = loop.lag * np.log(np.maximum(ANSWER * known.heaviest * local.mobility.diagonal(), 1))
    reaction = corridor.reaction + loop.velocity_lag + catching

    fall = loop.lag * known.fall
    margin = speed_margin(speeds, loop.error, fall)
    walls = corridor.walls - corridor.reaction * fall
    curve = braking_speed(walls - q - reaction * v, corridor.braking, 2 * reaction)
    ceiling = np.minimum(curve, speeds - margin)
    if corridor.hold is not None:
        walls = np.minimum(walls, corridor.walls - corridor.hold.room(weight, local.inertia, v[0]))
        ceiling = np.minimum(ceiling, (walls - q - reaction * v) / corridor.hold.time)
    ceiling = np.maximum(ceiling, -RETURN * speeds[::-1])
    ceiling = clip(strained, -ceiling[::-1], ceiling)

    bearable = np.where(measures, corridor.acceleration, np.where(holds, 1, X['risk']) * _bearable(corridor, local, known, margin, loop.lag, reaction))
    bearable = np.maximum(bearable, X['least'] * loop.noise)
    bearable = np.maximum(bearable, -v / reaction)
    most = reaction * np.minimum(corridor.acceleration, bearable)
    return Leeway(reaction, most, margin, walls, gap=firmer(ceiling - v, margin))


def conditions(
    corridor: Corridor, local: Local, leeway: Leeway, wanted: Array, heights: Array | None
) -> tuple[Array, Conditions]:
    """Return the wanted torque, brought within reach, and the conditions on it.

    `heights` are those of the links above any planes. While one is negative, all joints slow down.
    """
    q, v = SIDES * local.position, SIDES * local.velocity
    reaction, most, margin, _, gap = leeway
    urgent = 2 * most
    if heights is not None:
        slow, beyond = RETURN * corridor.speeds - v, heights.min() < 0
        urgent = np.where(beyond, clip(slow, 0, urgent), urgent)
        most = np.where(beyond, saturate(slow, most), most)
    room = _capped(gap, most)

    # A joint that sticks may break away where there is a gap, and must where there is none.
    up, down = local.stiction * saturate(gap, margin) / margin
    steady = local.steady + clip(wanted - local.steady, -down, up)
    gain = reaction[:, None] * local.mobility
    # Clipping what no allowed acceleration reaches keeps the programme well scaled.
    reach = np.abs(local.inertia) @ (np.abs(room).max(axis=0) / reaction)
    reach = np.minimum(reach, corridor.reserve)
    wanted = clip(wanted, steady - reach, steady + reach)

    # A joint cannot be saved beyond its speed limit, or where twice the planned braking fails.
    last = braking_speed(corridor.positions - q, 2 * corridor.braking, corridor.reaction / 2)
    last = np.minimum(last, corridor.velocities)
    least_margin = margin.min(axis=0)
    excess = v - last + least_margin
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


def speed_margin(speeds: Array, error: float, fall: Array | float) -> Array:
    """Return how much of these speed limits is kept free: for the observer's errors, for the error
    of a velocity, and for the speed `fall` that a change of the payload can add."""
    unforeseen = np.sqrt((SPEED_MARGIN * speeds) ** 2 + fall**2)
    return unforeseen + np.minimum(error, MOST_MARGIN * speeds)


def firmer(gap: Array, margin: Array) -> Array:
    """Return a gap with its negative part counted twice, within the margin."""
    return gap + saturate(np.minimum(gap, 0), margin)


def _capped(room: Array, most: Array) -> Array:
    """Return two-sided bounds of at most `most`, but for what the opposite bound demands."""
    return clip(most, -room[::-1], room)


def _bearable(
    corridor: Corridor, local: Local, known: Knowledge, margin: Array, exposure: Array, reaction: Array
) -> Array:
    """Return each joint's |v̇| at which the errors that it may cause in another joint, for the time
    `exposure`, take up the share `RISK` of that joint's distance from its limits."""
    q, v = SIDES * local.position, SIDES * local.velocity
    distance = np.minimum(corridor.velocities, (corridor.positions - q) / corridor.reaction) - v - X['pred'] * reaction * np.maximum(SIDES * local.acceleration, 0)
    distance = np.maximum(distance, RISK * margin).min(axis=0)
    # A joint that sticks fails to accelerate, and the torque that was to follow it drives another.
    sticking = ANSWER * np.abs(local.mobility) / local.mobility.diagonal() * local.stuck
    risk = (np.maximum(known.coupling, known.error * np.sqrt(local.mobility.diagonal() / known.heaviest)[:, None]) + sticking) * (exposure / distance)[:, None]
    np.fill_diagonal(risk, 1e-12)
    return 1 / (risk.max(axis=0) + 1e-12)

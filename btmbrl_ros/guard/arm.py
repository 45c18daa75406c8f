"""The conditions under which a torque keeps an arm in its corridor: control barrier functions.

For each joint and each direction, with the reaction time ρ:

    ρv̇ ≤ gap = min(speed limit − margin, w(d − ρv)) − v,   where v̇ = M⁻¹(u − steady)

w is the braking curve, and d the distance to the position limit. Within the margin, a negative gap
counts twice, which halves what a lasting error costs. docs/guard.md gives the argument.
"""

from typing import NamedTuple, cast

import numpy as np

from btmbrl_ros.compiling.branches import when
from btmbrl_ros.guard.authority import Authority, reserve
from btmbrl_ros.guard.corridor import SIDES, braking_speed, sided, walls
from btmbrl_ros.guard.impedance import Hold
from btmbrl_ros.guard.observer import Dynamics
from btmbrl_ros.guard.projection import Conditions
from btmbrl_ros.problem.bounds import Limits
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import Array, clip, saturate

#: The share of a speed limit that is kept free for the observer's errors. With noise, the margin
#: takes at most the second share, so that the arm can still move. Empirical, like all below.
_MARGIN, _MOST_MARGIN = 0.12, 0.75
#: A joint beyond a limit comes back at this share of its speed limit.
RETURN = 0.2
#: Unless `limits.acceleration` is set, a policy may change a speed by this share of its limit in ρ.
_PACE = 0.5
#: How much of another joint's distance from its limits an acceleration may put at risk: one that a
#: policy asks for, and one that takes back another. The risk is a bound, and seldom reached.
_RISK, _URGENT_RISK = 0.3, 3.0
#: That distance is taken to be at least this share of the margin.
_LEAST_DISTANCE = 0.25
#: To take back an acceleration, the lightest joint may be sent across this share of the opposite
#: gap within the observer's lag, and be asked for at most `_MOST_DOUBT` times what would do for it.
_REVERSAL, _MOST_DOUBT = 0.9, 30.0
#: The torque on a joint that sticks may step by what viscous friction takes at this share of a gap.
_STEP = 0.4


class Corridor(NamedTuple):
    """What the conditions need of the limits. The first four are two-sided."""

    positions: Array
    velocities: Array
    #: The position limits less their margin, and the speeds that the motors can carry.
    walls: Array
    speeds: Array
    braking: Array
    #: The most that a policy may ask for, as an acceleration and as a torque beyond `steady`.
    acceleration: Array
    reserve: Array
    reaction: float
    #: Whether `plainly_safe` applies, and the `reach` of `Authority` for it.
    plain: bool
    reach: Array
    #: How the robot stops by itself if the commands cease, or None if it does not.
    hold: Hold | None


def plan(
    limits: Limits, sampling: Sampling, motors: Authority, known: bool, hold: Hold | None
) -> Corridor:
    """Return the corridor of an arm, whose inertia may be `known`."""
    n, time = len(limits.effort), sampling.reaction
    box = sided(limits.lower, limits.upper).reshape(2, 2, n).swapaxes(0, 1)
    inner = walls(limits.lower[:n], limits.upper[:n], sampling.noise)
    usual = _PACE * motors.speeds.max(axis=0) / time
    most = np.where(np.isinf(limits.acceleration), usual, limits.acceleration)
    unbounded = np.isinf([limits.acceleration, limits.effort_rate]).all()
    plain = bool(known and unbounded and hold is None and not motors.gravity.any())
    rest = most, reserve(limits, sampling), time, plain, motors.reach, hold
    return Corridor(box[0], box[1], inner, motors.speeds, motors.braking, *rest)


def plainly_safe(corridor: Corridor, x: Array, momentum: Array, u: Array, error: float) -> bool:
    """Tell whether torques up to u leave an arm of known inertia in its corridor for the time ρ.

    Friction only takes energy away. So √(vᵀMv) grows no faster than Σ reach·u, and a joint's speed
    is at most its reach times that root. This saves most of the work of a sample.
    """
    n, time, reach = len(u), corridor.reaction, corridor.reach
    top = reach * (abs(x[n:] @ momentum) ** 0.5 + time * (reach @ u)) + error
    ceiling = _ceiling(corridor, SIDES * x[:n] + time * top, top, error)[0]
    return cast(bool, (ceiling > top).all())


def arm_conditions(
    corridor: Corridor,
    dynamics: Dynamics,
    wanted: Array,
    error: float,
    holding: bool,
    heights: Array | None,
) -> tuple[Array, Conditions]:
    """Return the wanted torque, brought within reach, and the conditions on it.

    `error` bounds that of the velocities. The guarded quantity is ρv̇. While `holding`, what is
    wanted is an acceleration, so that a joint that may not brake as hard does not drive another.
    `heights` are those of the links above any planes. While one is negative, all joints slow down.
    """
    n, time, speeds = len(wanted), corridor.reaction, corridor.speeds
    q, v = SIDES * dynamics.x[:n], SIDES * dynamics.x[n:]
    ceiling, margin = _ceiling(corridor, q, v, error)
    if corridor.hold is not None:
        needed = corridor.hold.room(dynamics.weight, dynamics.inertia, v[0])
        ceiling = np.minimum(ceiling, (corridor.walls - needed - q - time * v) / corridor.hold.time)
    gap = firmer(np.maximum(ceiling, -RETURN * speeds[::-1]) - v, margin)
    bearable = _for_the_others(q, v, margin, corridor, dynamics)
    room = _for_any_inertia(gap, _URGENT_RISK * bearable, corridor, dynamics)
    most = np.minimum(_RISK * bearable, time * corridor.acceleration)
    if heights is not None:
        urgent = np.minimum(_URGENT_RISK * bearable, 2 * time * corridor.acceleration)
        slow = RETURN * speeds - v
        slowed = saturate(slow, most), clip(slow, 0, urgent)
        most, urgent = when(heights.min() < 0, lambda: slowed, (most, urgent))
        urgent = _capped(room, urgent)
    room = _capped(room, most)

    # A joint that sticks may break away where there is a gap, and must where there is none.
    damped = _STEP * dynamics.drag * np.maximum(gap, 0)
    up, down = dynamics.stiction * saturate(gap, margin) / margin + damped
    steady = dynamics.steady + clip(wanted - dynamics.steady, -down, up)
    gain = time * dynamics.mobility

    def braking() -> Array:
        asked = gain @ (wanted - steady)
        return wanted + dynamics.inertia @ (clip(asked, -room[1], room[0]) - asked) / time

    wanted = when(holding, braking, wanted)
    # Clipping what no allowed acceleration reaches keeps the programme well scaled.
    reach = np.minimum(np.abs(dynamics.inertia) @ np.abs(room).max(axis=0) / time, corridor.reserve)
    change = wanted - steady
    wanted = when((np.abs(change) > reach).any(), lambda: steady + saturate(change, reach), wanted)
    # A joint cannot be saved beyond its speed limit, or where twice the planned braking fails.
    last = np.minimum(
        braking_speed(corridor.positions - q, 2 * corridor.braking, time / 2), corridor.velocities
    )
    margin = margin.min(axis=0)
    offset, excess = SIDES * (gain @ steady), v - last + margin
    leeway = np.where(last < corridor.velocities, margin, margin / 2) - excess
    conditions = Conditions(gain[None], (room + offset)[None], excess, margin, leeway, gain)
    if heights is not None:  # A plane may also take back the step that frees a joint.
        calm = SIDES * (gain @ (dynamics.steady + clip(0 * up, -down, up)))
        conditions = conditions._replace(urgent=(urgent + np.maximum(offset, calm))[None])
    return wanted, conditions


def speed_margin(speeds: Array, error: float) -> Array:
    """Return how much of these speed limits is kept free, for this error of a velocity."""
    return np.minimum(_MARGIN * speeds + error, _MOST_MARGIN * speeds)


def firmer(gap: Array, margin: Array) -> Array:
    """Return a gap with its negative part counted twice, within the margin."""
    return gap + saturate(np.minimum(gap, 0), margin)


def _capped(room: Array, most: Array) -> Array:
    """Return two-sided bounds of at most `most`, but for what the opposite bound demands."""
    return clip(most, -room[::-1], room)


def _ceiling(corridor: Corridor, q: Array, v: Array, error: float) -> tuple[Array, Array]:
    """Return the speed that each joint may approach, and the margin in it. All are two-sided."""
    time, speeds = corridor.reaction, corridor.speeds
    margin = speed_margin(speeds, error)
    curve = braking_speed(corridor.walls - q - time * v, corridor.braking, 2 * time)
    return np.minimum(curve, speeds - margin), margin


def _for_any_inertia(gap: Array, bearable: Array, corridor: Corridor, dynamics: Dynamics) -> Array:
    """Return the bounds on ρv̇ that close a gap without overshoot, however heavy the joint may be.

    The heavier it is beside M, the slower the observer changes its acceleration. So the bound
    follows a braking curve for that jerk, and a measured acceleration above it is taken back as for
    the heaviest joint, as far as the lightest bears that.
    """
    time = corridor.reaction
    jerk = corridor.speeds.mean(axis=0) / (time * dynamics.lag * dynamics.doubt)
    room = time * braking_speed(gap, jerk, time)
    over = np.maximum(time * SIDES * dynamics.acceleration - room, 0)
    firm = room - (np.minimum(dynamics.doubt, _MOST_DOUBT) - 1) * over
    reversal = np.minimum(_REVERSAL * time / dynamics.lag * gap[::-1], bearable)
    room = np.maximum(firm, np.minimum(room, -reversal))
    return np.where(over[::-1] > over, np.maximum(room, -room[::-1]), room)


def _for_the_others(
    q: Array, v: Array, margin: Array, corridor: Corridor, dynamics: Dynamics
) -> Array:
    """Return each joint's ρ|v̇| at which the errors that it may cause in another joint would take
    that to its limits within the observer's lag."""
    time = corridor.reaction
    distance = np.minimum(corridor.velocities, (corridor.positions - q) / time) - v
    least = _LEAST_DISTANCE * np.minimum(margin, (corridor.positions - corridor.walls) / time)
    risk = dynamics.coupling / np.maximum(distance, least).min(axis=0)[:, None]
    np.fill_diagonal(risk, 1e-12)
    return time / dynamics.lag / (risk.max(axis=0) + 1e-12)

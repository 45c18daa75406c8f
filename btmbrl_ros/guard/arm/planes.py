"""The conditions under which a torque keeps an arm's links clear of the planes.

They are control barrier functions, like those of a joint. A link at the height h(q) above the
clearance nears it at s = −ḣ = −n·Jv. With the reaction time ρ:

    ρṡ ≤ gap = w − s,   w = d / (1.5ρ + τ/2),   where ṡ = −n·(J·M⁻¹(u − steady) + J̇v)

w is the braking curve. τ is the time in which the motors can stop all joints together. They then
go on for τ/2 at their speeds, along a line on which no joint speeds up. d is h, less a margin, ρs
and what the bend of the link's path takes. docs/guard.md gives the argument.
"""

from typing import Any, NamedTuple

import numpy as np

from btmbrl_ros.guard.arm.barrier import firmer, speed_margin
from btmbrl_ros.guard.arm.constants import (
    BRAKING_SHARE,
    LEAST_SPARE,
    PLANE_MARGIN,
    PLANE_RETURN,
    RETURN,
)
from btmbrl_ros.guard.arm.corridor import Corridor
from btmbrl_ros.guard.arm.impedance import MOST_ROOM, Hold
from btmbrl_ros.guard.arm.model.bounds import Knowledge
from btmbrl_ros.guard.arm.model.local import Local
from btmbrl_ros.guard.projection import Lesser
from btmbrl_ros.problem.bounds import Limits
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.workspace import Workspace
from btmbrl_ros.support.arrays import Array


class Planes(NamedTuple):
    """The workspace, the noise of a position, and the limits on the torque and its change in ρ."""

    workspace: Workspace
    noise: float
    effort: Array
    ramp: Array
    #: The most of each height that is left to the robot's own hold.
    most_room: Array


class Rows(NamedTuple):
    """gain @ u ≤ room, with a row for each height of the workspace."""

    gain: Array
    room: Array
    heights: Array
    #: How much faster each link could be, and still stop with twice the planned braking.
    leeway: Array
    #: The torque that stops all joints together in τ, or in ρ if that is longer.
    braking: Array


def planes(workspace: Workspace, limits: Limits, sampling: Sampling) -> Planes:
    return Planes(
        workspace=workspace,
        noise=sampling.noise,
        effort=np.minimum(limits.effort, 1e12),
        ramp=limits.effort_rate * sampling.reaction,
        most_room=most_room(workspace),
    )


def plane_rows(
    planes: Planes, corridor: Corridor, local: Local, known: Knowledge, weight: Array
) -> Rows:
    """Return the conditions at the state of `local`. `weight` is the torque that carries it."""
    time, v = corridor.reaction, local.velocity
    heights, gradients, bend = planes.workspace.motion(local.position, v)
    stop = _stopping_time(planes, corridor, local, known, weight)
    coasting = stop / 2
    speed = -gradients @ v
    levers = np.abs(gradients)
    distance = heights - PLANE_MARGIN - planes.noise * levers.sum(axis=1) - time * speed
    distance += np.minimum(bend, 0) * (time + coasting) ** 2 / 2
    ceiling = distance / (1.5 * time + coasting)
    if corridor.hold is not None:
        spare = _spare_speed(planes, corridor.hold, local, weight, gradients, distance)
        ceiling = np.minimum(ceiling, speed + spare)
    fastest = (levers * corridor.speeds.min(axis=0)).max(axis=1)
    gap = np.maximum(ceiling, -np.minimum(RETURN * fastest, PLANE_RETURN)) - speed
    gain = -time * gradients @ local.mobility
    margin = speed_margin(fastest, error=0.0, fall=0.0)
    return Rows(
        gain=gain,
        room=firmer(gap, margin) + time * bend + gain @ local.steady,
        heights=heights,
        leeway=2 * heights / (time + coasting) - speed,
        braking=local.steady - local.inertia @ v / np.maximum(stop, time),
    )


def lesser(planes: Planes, corridor: Corridor, rows: Rows) -> Lesser:
    """Return the rows for the programme. Its backup is the stop that the curve counts on."""
    return Lesser(rows.gain, rows.room, rows.braking, planes.ramp, corridor.reserve, planes.effort)


def danger(workspace: Workspace, rows: Rows) -> str:
    """Name a link that is beyond a clearance, or too fast to stop before one; or return ''."""
    if rows.heights.min() < 0:
        return '{} is {}'.format(*workspace.deepest(rows.heights))
    if rows.leeway.min() < 0:
        return '{} nears {} too fast'.format(*workspace.names(int(rows.leeway.argmin())))
    return ''


def doubt(workspace: Workspace, rows: Rows, u: Array) -> str:
    """Name a link whose condition u breaks by more than the leeway, or return ''."""
    excess = rows.gain @ u - rows.room - rows.leeway
    return workspace.names(int(excess.argmax()))[0] if excess.max() > 0 else ''


def _spare_speed(
    planes: Planes, hold: Hold, local: Local, weight: Array, gradients: Array, distance: Array
) -> Array:
    """Return how much faster each link may be, if the robot's own hold is to stop it."""
    sag = lost_height(gradients, hold.room(weight, local.inertia, local.velocity))
    # The joints swing out of step, so one that raises a link makes up for no other.
    swing = np.maximum(-gradients * local.velocity, 0) @ hold.time
    # Each joint's part in a change of the link's speed that the programme makes.
    parts = np.abs(gradients * (gradients @ local.mobility)) + 1e-12
    time = parts @ hold.time / parts.sum(axis=1)
    return (distance - np.minimum(sag, planes.most_room) - swing) / time


def _stopping_time(
    planes: Planes, corridor: Corridor, local: Local, known: Knowledge, weight: Array
) -> Any:
    """Return τ, for joints as heavy as they may be, and with no more torque than the rate limit
    gives within ρ."""
    v = local.velocity
    heavier = np.maximum(known.heaviest - local.free, 0)
    momentum = local.inertia @ v + heavier * v
    spare = np.maximum(planes.effort + np.sign(momentum) * weight, LEAST_SPARE * planes.effort)
    spare = np.minimum(BRAKING_SHARE * spare, planes.ramp)
    return np.maximum(np.abs(momentum / spare), np.abs(v / corridor.acceleration)).max()


def lost_height(gradients: Array, travel: Array) -> Array:
    """Return the most that each height falls if the joints move by up to a two-sided `travel`."""
    return np.maximum(-gradients, 0) @ travel[0] + np.maximum(gradients, 0) @ travel[1]


def most_room(workspace: Workspace) -> Array:
    """Return the most of each height that is left to the robot's own hold."""
    return MOST_ROOM * workspace.heights(workspace.clear_poses).max(axis=0)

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

from btmbrl_ros.compiling.compiled import Compiled
from btmbrl_ros.guard.arm import RETURN, Corridor, firmer, speed_margin
from btmbrl_ros.guard.authority import BRAKING_SHARE, LEAST_SPARE
from btmbrl_ros.guard.impedance import Hold
from btmbrl_ros.guard.observer import Dynamics
from btmbrl_ros.guard.projection import Lesser
from btmbrl_ros.problem.bounds import Limits
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.workspace import Workspace
from btmbrl_ros.support.arrays import Array

#: The height that is kept free beside the noise, m. Empirical.
_MARGIN = 0.005
#: The curve ends as an exponential of this many times ρ. Empirical: a planned move fits under it.
_LAG = 1.5
#: A link beyond the clearance is made to come back at no more than this, m/s. A choice.
_RETURN_SPEED = 0.1
#: The robot's own hold takes at most this share of the greatest height, or the arm could not move.
_MOST_ROOM = 0.25


class Rows(NamedTuple):
    """gain @ u ≤ room, with a row for each height of the workspace."""

    gain: Array
    room: Array
    heights: Array
    #: How much faster each link could be, and still stop with twice the planned braking.
    leeway: Array
    #: The torque that stops all joints together in τ, or in ρ if that is longer.
    braking: Array


class PlaneConditions:
    """Gives the rows for each sample. It remembers nothing."""

    def __init__(
        self, workspace: Workspace, limits: Limits, sampling: Sampling, corridor: Corridor
    ) -> None:
        self.workspace, self._corridor, self._noise = workspace, corridor, sampling.noise
        self._effort = np.minimum(limits.effort, 1e12)
        self._ramp = limits.effort_rate * sampling.reaction
        self._most_room, self._rows = most_room(workspace), Compiled(self._conditions)

    def prepare(self, example: Dynamics) -> None:
        """Make `rows` fast."""
        self._rows.prepare(*example)

    def rows(self, dynamics: Dynamics) -> Rows:
        """Return the conditions at the state of `dynamics`."""
        return self._rows(*dynamics)

    def _conditions(self, *fields: Any) -> Rows:
        dynamics = Dynamics(*fields)
        corridor, time, (q, v) = self._corridor, self._corridor.reaction, dynamics.x.reshape(2, -1)
        heights, gradients, bend = self.workspace.motion(q, v)
        stop = self._stop(dynamics, v)
        speed, levers, coasting = -gradients @ v, np.abs(gradients), stop / 2
        distance = heights - _MARGIN - self._noise * levers.sum(axis=1) - time * speed
        distance += np.minimum(bend, 0) * (time + coasting) ** 2 / 2
        ceiling = distance / (_LAG * time + coasting)
        if corridor.hold is not None:
            spare = self._spare_speed(corridor.hold, dynamics, gradients, distance)
            ceiling = np.minimum(ceiling, speed + spare)
        fastest = (levers * corridor.speeds.min(axis=0)).max(axis=1)
        gap = np.maximum(ceiling, -np.minimum(RETURN * fastest, _RETURN_SPEED)) - speed
        gain = -time * gradients @ dynamics.mobility
        room = firmer(gap, speed_margin(fastest, 0.0)) + time * bend + gain @ dynamics.steady
        braking = dynamics.steady - dynamics.inertia @ v / np.maximum(stop, time)
        return Rows(gain, room, heights, 2 * heights / (time + coasting) - speed, braking)

    def lesser(self, rows: Rows) -> Lesser:
        """Return the rows for the programme. Its backup is the stop that the curve counts on."""
        most = self._ramp, self._corridor.reserve, self._effort
        return Lesser(rows.gain, rows.room, rows.braking, *most)

    def danger(self, rows: Rows) -> str:
        """Name a link that is beyond a clearance, or too fast to stop before one; or return ''."""
        if rows.heights.min() < 0:
            return '{} is {}'.format(*self.workspace.deepest(rows.heights))
        if rows.leeway.min() < 0:
            return '{} nears {} too fast'.format(*self.workspace.names(int(rows.leeway.argmin())))
        return ''

    def doubt(self, rows: Rows, u: Array) -> str:
        """Name a link whose condition u breaks by more than the leeway, or return ''."""
        excess = rows.gain @ u - rows.room - rows.leeway
        return self.workspace.names(int(excess.argmax()))[0] if excess.max() > 0 else ''

    def _spare_speed(
        self, hold: Hold, dynamics: Dynamics, gradients: Array, distance: Array
    ) -> Array:
        """Return how much faster each link may be, if the robot's own hold is to stop it."""
        v = dynamics.x[len(hold.time) :]
        sag = lost_height(gradients, hold.room(dynamics.weight, dynamics.inertia, v))
        # The joints swing out of step, so one that raises a link makes up for no other.
        swing = np.maximum(-gradients * v, 0) @ hold.time
        # Each joint's part in a change of the link's speed that the programme makes.
        parts = np.abs(gradients * (gradients @ dynamics.mobility)) + 1e-12
        time = parts @ hold.time / parts.sum(axis=1)
        return (distance - np.minimum(sag, self._most_room) - swing) / time

    def _stop(self, dynamics: Dynamics, v: Array) -> Any:
        """Return τ, for joints as heavy as they may be, and with no more torque than the rate limit
        gives within ρ."""
        momentum = dynamics.inertia @ v + (dynamics.doubt - 1) / dynamics.mobility.diagonal() * v
        spare = self._effort + np.sign(momentum) * dynamics.weight
        spare = np.minimum(
            BRAKING_SHARE * np.maximum(spare, LEAST_SPARE * self._effort), self._ramp
        )
        return np.maximum(np.abs(momentum / spare), np.abs(v / self._corridor.acceleration)).max()


def lost_height(gradients: Array, travel: Array) -> Array:
    """Return the most that each height falls if the joints move by up to a two-sided `travel`."""
    return np.maximum(-gradients, 0) @ travel[0] + np.maximum(gradients, 0) @ travel[1]


def most_room(workspace: Workspace) -> Array:
    """Return the most of each height that is left to the robot's own hold."""
    return _MOST_ROOM * workspace.heights(workspace.clear_poses).max(axis=0)

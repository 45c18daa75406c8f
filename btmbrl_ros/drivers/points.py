"""Commands as points of a trajectory controller, and what its PD law adds to them. No ROS."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from btmbrl_ros.drivers.joint_states import Cycle
from btmbrl_ros.guard.arm.impedance import Impedance
from btmbrl_ros.support.arrays import Array

#: Nanoseconds that a state takes to come and a point to go, at best, on one computer. Empirical.
_TRANSIT = 400_000
#: The share by which the driver's clock may lose on this computer's. A choice.
_DRIFT = 1e-3
#: How many points may be on their way. A choice.
_IN_FLIGHT = 100


class Command(NamedTuple):
    """A torque, and for a trajectory controller the state at which it is to add nothing to it."""

    effort: Array
    target: Array
    #: Whether it must outlast the controller's timeout.
    lasting: bool


class Feedback:
    """Recomputes the controller's share. It runs on the same states that the driver publishes.

    A point that misses a cycle is off by P·v·Δt, which would pass for viscous friction. So each
    cycle is matched with the last point that was sent in time for it.
    """

    def __init__(self, impedance: Impedance) -> None:
        self._gains = np.hstack([np.diag(impedance.stiffness), np.diag(impedance.damping)])
        self._none = np.zeros(self._gains.shape[1])
        self._targets: deque[tuple[int, Array]] = deque(maxlen=_IN_FLIGHT)
        # The least that the time of arrival has been ahead of the driver's, and when that was.
        self._offset, self._when = math.inf, 0

    def note(self, sent: int, target: Array) -> None:
        """Note a point, and when it was sent on the steady clock."""
        self._targets.append((sent, target))

    def share(self, cycles: Sequence[Cycle], x: Array, interval: float) -> Array:
        """Return the mean torque that was added in these cycles, which are `interval` ns apart.

        x fills in what they lack.
        """
        targets, error = self._targets, self._none
        if cycles[-1].arrival - cycles[-1].now > self._offset + 2 * interval:
            self._offset = math.inf  # The newest state is not that old: the clock has stood.
        for now, arrival, state in cycles:
            self._offset = min(self._offset + _DRIFT * (now - self._when), arrival - now)
            self._when, due = now, now + self._offset - _TRANSIT
            while len(targets) > 1 and targets[1][0] <= due:
                targets.popleft()
            if targets and targets[0][0] <= due:
                state = x if state is x else np.where(np.isnan(state), x, state)
                error = error + (targets[0][1] - state)
        return self._gains @ error / len(cycles)

"""From the torque that is meant to the command that is sent. No ROS."""

from collections.abc import Callable

import numpy as np

from btmbrl_ros.drivers.faults.diagnosis import Diagnosis
from btmbrl_ros.drivers.holding import Holding
from btmbrl_ros.drivers.points import Command, Feedback
from btmbrl_ros.problem.bounds import Limits
from btmbrl_ros.support.arrays import Array, saturate, toward
from btmbrl_ros.topics import NANOSECONDS

#: For so many nanoseconds a trajectory controller is told where to hold. One that is activated
#: later must not pull the arm back there. A choice.
_TOLD = 300_000_000


class Outlet:
    """`send` takes each command, and returns when it has left. Times are in nanoseconds."""

    def __init__(
        self,
        send: Callable[[Command], int],
        limits: Limits,
        period: int,
        feedback: Feedback | None,
        diagnosis: Diagnosis,
        holding: Holding,
    ) -> None:
        self._send, self._limits, self._period = send, limits, period
        self._feedback, self._diagnosis, self._holding = feedback, diagnosis, holding
        #: The command in force, or None before the first; and the torque that it stands for.
        self.command: Array | None = None
        self.torque = np.zeros(len(limits.effort))
        # The state in which the robot is left while the guard does not drive, and since when.
        self._rest: Array | None = None
        self._left = self._sent = 0

    def drive(self, u: Array, x: Array, expected: Array, now: int) -> None:
        """Send the guard's torque for the state x, which it will have made `expected`."""
        self._rest = None
        self._put(u, x, expected, now, lasting=False)

    def rest(self, x: Array, now: int) -> Array:
        """Return the state in which to leave the robot: at rest where the guard last drove it."""
        if self._rest is None:
            self._rest, self._left = x * (np.arange(len(x)) < len(self.torque)), now
        return self._rest

    def leave(self, u: Array, x: Array, now: int, interval: int) -> bool:
        """Send a torque to last, or a step toward it within `limits.effort_rate`, and tell whether
        it is reached. `interval` is the time to the next step."""
        rest = self.rest(x, now)
        if self.has_let_go(now):
            return True
        seconds = min(max(now - self._sent, 1), interval) / NANOSECONDS
        step = toward(self.torque, u, self._limits.effort_rate * seconds)
        self._put(step, x, rest, now, lasting=True)
        return step is u

    def has_let_go(self, now: int) -> bool:
        """Tell whether the arm has been left to a trajectory controller."""
        return self._feedback is not None and self._rest is not None and now - self._left > _TOLD

    def rewire(self) -> None:
        """Take the command in force for what it does under the diagnosed wiring."""
        if self.command is not None:
            gain = self._diagnosis.wiring.gain
            self.torque = gain @ self.command if self._diagnosis.rewired else self.command

    def _put(self, u: Array, x: Array, target: Array, now: int, lasting: bool) -> None:
        command, wiring = u, self._diagnosis.wiring
        if self._diagnosis.rewired:
            command = saturate(np.linalg.solve(wiring.gain, u), self._limits.effort)
        elif self._diagnosis.choice and self.command is not None:
            step = self._limits.effort_rate * self._period / NANOSECONDS
            holding = self.command + saturate(self._holding.modelled(x) - self.command, step)
            command = np.where(wiring.dead, holding, u)
        sent = self._send(Command(command, target, lasting))
        self.command, self.torque, self._sent = command, u, now
        if self._feedback is not None:
            self._feedback.note(sent, target)

"""What lies behind an alarm, and how to stop the arm in spite of it. No ROS.

The likely cause is the first `Wiring` that the motion has not falsified since the trouble began.

The guard can bear an offset or weak motors. But a wrong sign or order, or far too high a scale,
turns its braking into driving. Then the arm is braked through the wiring that is left: unfalsified
switching control. A push can look the same, and a wrong choice would throw a healthy arm. So it is
made only for joints that have yet to be seen obeying, and only while the arm is running away.
"""

import enum
import math
from typing import NamedTuple

import numpy as np

from btmbrl_ros.drivers.faults.wiring import STALLED, Wiring
from btmbrl_ros.support.arrays import Array

#: In units of `Sampling.lateness`, and empirical: for how long a wiring must be refuted to be
#: falsified, and the arm must run away before another wiring is tried. Above half a speed limit,
#: that wait is shorter.
_FALSIFIED, _PATIENCE = 1.0, 7.0
#: In seconds, and empirical: the arm is at rest once it has not moved for the first; a joint obeys
#: once it has moved as commanded for the second; and a load is tested again after the third,
#: and then after twice as long each time.
_REST, _OBEYING, _RETEST = 0.15, 0.25, 1.0


class Evidence(NamedTuple):
    """What one sample says."""

    #: Its length in seconds and in units of `Sampling.lateness`.
    seconds: float
    steps: float
    #: For each wiring, how clearly the sample refutes it, from 0 to 1.
    refuted: Array
    #: Which joints move, and the greatest share of a speed limit.
    moves: Array
    speed: float
    #: Whether a torque that the wiring in use does not explain drives the arm, and ever harder.
    driven: bool
    gaining: bool
    #: Whether a command is near its limit, and whether the arm is outside its limits.
    saturated: bool
    outside: bool


class Remedy(enum.Enum):
    """What the guard is to do."""

    NONE = enum.auto()
    #: Take the present pose, and so let go of a torque that holds the arm against nothing.
    YIELD = enum.auto()
    #: Start afresh, from the arm's weight.
    RESTART = enum.auto()


class Diagnosis:
    """The first of `wirings` is the right one, and in the last no torque acts."""

    def __init__(self, wirings: list[Wiring]) -> None:
        self._wirings, right = wirings, wirings[0].gain
        self._alters = np.array([(wiring.gain != right).any(axis=0) for wiring in wirings])
        self._crossed = np.array([wiring.crossed for wiring in wirings])
        self._strong = np.array([wiring.strong for wiring in wirings])
        self._weighs = np.array([wiring.gravity != 0 for wiring in wirings])
        self._dead = np.array([wiring.dead.any() for wiring in wirings])
        # While the right wiring fitted: for how long each was refuted, and each joint moved.
        self._earlier, self._obeyed = np.zeros(len(wirings)), np.zeros(len(right))
        # Seconds since the arm moved, and since its torque began to be taken back.
        self._still = self._relieved = math.inf
        # Since the trouble began: for how long each wiring was refuted, the arm driven, and running
        # away.
        self._refuted, self._driven, self._runaway = np.zeros(len(wirings)), 0.0, 0.0
        self.clear()

    @property
    def wiring(self) -> Wiring:
        """The wiring through which to brake."""
        return self._wirings[self.choice]

    @property
    def rewired(self) -> bool:
        """Whether commands are changed, so that they act as the guard means them."""
        return bool(self.choice and not self._dead[self.choice])

    def clear(self) -> None:
        """Trust the right wiring again."""
        #: The likely cause of the alarm, or '' if there is none; and the place of `wiring`.
        self.cause, self.choice = '', 0
        #: Whether the arm moved when its torque was taken back, and so needs that.
        self.loaded = self._restarted = False
        self._retest = _RETEST
        self._begin()

    def update(self, evidence: Evidence, suspect: bool, alarm: bool) -> Remedy:
        """Take in a sample, and whether the right wiring is in doubt, or refuted beyond doubt."""
        steps, began = evidence.steps, alarm and not self.cause
        moves = evidence.driven or evidence.moves.any()
        self._still = 0.0 if moves else self._still + evidence.seconds
        self._relieved, moving = self._relieved + evidence.seconds, self._still < _REST
        refuted = moving * steps * evidence.refuted  # Closed brakes carry the arm under any wiring.
        if not (suspect or self.cause):
            self._earlier += refuted
            self._obeyed += evidence.seconds * evidence.moves
            self._begin()
            return Remedy.NONE
        self._refuted += refuted
        self._driven += steps * evidence.driven
        gain = min(max(2 * evidence.speed, 1.0), 3.0) if evidence.gaining else -1.0
        self._runaway = max(self._runaway + steps * gain, 0.0)
        if began:
            self.cause = self._wirings[0].cause if moving else STALLED
        if not self.cause:
            return Remedy.NONE
        # An obstacle only slows the arm, and is no reason to doubt the wiring.
        before, driven = self.choice, self._driven > _FALSIFIED / 2
        left = (self._refuted < _FALSIFIED) & driven
        if moving and driven and not self.choice:
            self.cause = self._name(left)
        self._choose(evidence, left)
        if not moving:
            # A torque that makes up for gravity is none that lies in wait.
            self._retest += evidence.seconds * (left & self._weighs).any()
            return self._at_rest(evidence, began or before != self.choice)
        self.loaded |= self._relieved < _REST
        self._restarted, pressing = False, began and not self._driven
        return Remedy.RESTART if pressing or self.choice != before else Remedy.NONE

    def _begin(self) -> None:
        self._refuted[:] = self._driven = self._runaway = 0.0

    def _possible(self, left: Array) -> Array:
        """Return the wirings of `left` that do not go against what was seen before the trouble."""
        obeys = (self._alters & (self._crossed | self._strong)[:, None]) @ (self._obeyed > _OBEYING)
        return left & (self._earlier < _FALSIFIED) & ~obeys

    def _name(self, left: Array) -> str:
        outside, *causes = (wiring.cause for wiring in self._wirings)
        if (possible := self._possible(left)[1:]).any():
            return causes[possible.argmax()]
        return f'{outside}. Less likely: {causes[left[1:].argmax()]}' if left[1:].any() else outside

    def _choose(self, evidence: Evidence, left: Array) -> None:
        choice, fast = self.choice, evidence.speed > 0.5
        possible, dead = self._possible(left), left & self._dead
        if (crossed := possible & self._crossed).any() and not self._strong[choice]:
            due = crossed & (choice > 0 or self._runaway > _PATIENCE)
        else:
            due = possible & self._strong & (choice > 0 or evidence.speed > 1)
        if self._dead[choice]:
            self.choice = 0 if fast and not left[choice] else choice
        elif due.any():
            self.choice = choice if due[choice] else int(due.argmax())
            self.cause = self.wiring.cause
        elif choice:
            self.choice, self.cause = 0, self._wirings[0].cause
        elif evidence.saturated and evidence.refuted[0] and (dead.any() or not fast):
            # Not even all that a motor has makes a difference.
            self.choice = int(dead.argmax()) if dead.any() and not dead[-1] else len(dead) - 1
            self.cause, self.loaded = self.wiring.cause, False

    def _at_rest(self, evidence: Evidence, restart: bool) -> Remedy:
        """Go back to the arm's weight, so that no torque lies in wait for motors that come back."""
        if evidence.outside and self._refuted[-1] < _FALSIFIED and not self.rewired:
            self.choice = len(self._wirings) - 1  # The guard would go on pulling it back.
            return Remedy.RESTART
        refuted = bool(evidence.refuted[self.choice])
        if self.choice and (refuted or self._dead[self.choice]):
            self.choice, restart = 0, True
        if self.loaded and self._still > self._retest:
            self.loaded, self._retest = False, 2 * self._retest
        if restart or not (self.loaded or refuted or self._restarted):
            self._relieved, self._restarted, self.loaded = 0.0, True, False
        if self._restarted:
            return Remedy.RESTART if self._relieved < _REST else Remedy.NONE
        if self.loaded:
            return Remedy.NONE
        self._relieved = 0.0
        return Remedy.YIELD

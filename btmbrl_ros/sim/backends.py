"""The simulated backends of the plant node, in real time and in lockstep. No ROS."""

import time

import numpy as np

from btmbrl_ros.drivers.arbiter import CommandArbiter
from btmbrl_ros.sim.plant import PlantReport, SimulatedPlant
from btmbrl_ros.topics import NANOSECONDS

#: Nanoseconds after which a sample in lockstep that has no answer is sent again. A choice: far
#: more than a round trip.
_REPEAT = 250_000_000
#: Nanoseconds for which a robot in real time is not let go, for want of a first answer: the
#: default `command_timeout`.
_RELEASE = 100_000_000


class _Simulated:
    """Call `begin` once, and then `tick` by the time that it returns, until `done`.

    A run that is not `guarded` ends at the wall.
    """

    def __init__(
        self, plant: SimulatedPlant, arbiter: CommandArbiter, duration: float | None, guarded: bool
    ) -> None:
        self.plant, self.metrics, self._arbiter, self._guarded = (
            plant,
            plant.metrics,
            arbiter,
            guarded,
        )
        self._end = np.inf if duration is None else max(round(duration * NANOSECONDS), 1)
        self._period = round(NANOSECONDS / plant.rate)
        self._rewind = self.done = False
        self.failure = ''
        #: The seconds that the robot's time has lost on the clock, for want of a processor.
        self.behind = 0.0
        self._began = self._due = 0

    def reset(self) -> None:
        """Put the robot back at its start, with the next sample. The metrics go on."""
        self._rewind = True

    def skip(self, nanoseconds: int) -> None:
        """Leave out of the robot's time what the simulator itself has just taken."""
        self._began += nanoseconds
        self._due += nanoseconds * bool(self._due)

    def report(self) -> PlantReport:
        """Return the plant's part of the summary."""
        return self.plant.report()

    def begin(self, now: int) -> None:
        """Publish the first sample."""
        self._began = now
        self._arbiter.origin = time.time_ns()

    def _advance(self, nanoseconds: int) -> None:
        plant = self.plant
        if self._arbiter.goal is not None:
            self.metrics.goal = self._arbiter.goal
        self.failure = plant.try_advance(nanoseconds, not self._guarded)
        self.done = bool(self.failure) or plant.now >= self._end
        if self._rewind and not self.done:
            self._rewind, plant.x = False, np.array(plant.settings.x0)
            self._arbiter.note_moved()
            self._arbiter.guard.restart()


class Lockstep(_Simulated):
    """Each sample waits for its torque, so the run is that of `simulate`."""

    def begin(self, now: int) -> None:
        super().begin(now)
        self._announce(now)

    def tick(self, now: int) -> int:
        """Move on if the sample has been answered. Return when to look again."""
        plant, arbiter = self.plant, self._arbiter
        if arbiter.answered and arbiter.last is not None:
            plant.command(arbiter.torque(plant.now, arbiter.last.x, plant.applied))
            self._advance(plant.interval())
            if not self.done:
                self._announce(now)
        elif now >= self._due:
            self._due = now + _REPEAT
            arbiter.fault = 'in lockstep, and waiting for a torque from the learner'
            arbiter.republish()
        return self._due

    def _announce(self, now: int) -> None:
        self._due = now + _REPEAT
        self._arbiter.publish_state(self.plant.now, self.plant.measure(), self.plant.applied)


class RealTime(_Simulated):
    """The robot follows the wall clock: while this process is late, the last torque acts on.

    That goes for up to `longest` nanoseconds. Beyond it the robot's time falls behind the clock,
    since to catch up would take longer each time.
    """

    def __init__(
        self,
        plant: SimulatedPlant,
        arbiter: CommandArbiter,
        duration: float | None,
        guarded: bool,
        longest: int,
    ) -> None:
        super().__init__(plant, arbiter, duration, guarded)
        self._longest = longest

    def begin(self, now: int) -> None:
        super().begin(now)
        self._arbiter.publish_state(0, self.plant.measure(), self.plant.applied)

    def tick(self, now: int) -> int:
        """Take a sample if one is due. Return when the next is."""
        plant, arbiter = self.plant, self._arbiter
        if not self._due:
            # A robot that starts at speed would otherwise be braked at full torque for a sample.
            if arbiter.last is None or not (arbiter.answered or now >= self._began + _RELEASE):
                arbiter.answer()
                return now + self._period
            plant.command(arbiter.torque(0, arbiter.last.x, plant.applied))
            self._began, self._due = now, now + plant.interval()
        elif now >= self._due:
            late, interval = now - self._due, self._due - self._began - plant.now
            longest = max(self._longest, interval)
            if late > max(longest - interval, self._period // 2):
                self.behind += late / NANOSECONDS
                self.skip(late)
            self._advance(min(int(min(now - self._began, self._end)) - plant.now, longest))
            if not self.done:
                # Catch up on a little lateness, to hold the rate, but never in a burst.
                self._due = max(self._due, now - self._period // 2)
                self._sample()
                self._due = max(self._due, now + 1)
        return self._due

    def _sample(self) -> None:
        plant, arbiter = self.plant, self._arbiter
        x = plant.measure()
        arbiter.publish_state(plant.now, x, plant.applied)
        plant.command(arbiter.torque(plant.now, x, plant.applied))
        self._due += plant.interval()

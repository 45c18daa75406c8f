"""The simulated backends of the plant node, in real time and in lockstep. No ROS."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Any

import numpy as np

from btmbrl_ros.control.barrier import WALL
from btmbrl_ros.control.problem import Problem
from btmbrl_ros.nodes.pilot import Pilot
from btmbrl_ros.sim.physics import DivergedError
from btmbrl_ros.sim.plant import SimulatedPlant
from btmbrl_ros.topics import NANOSECONDS

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config

#: Nanoseconds after which a sample in lockstep that has no answer is sent again.
_REPEAT = 250_000_000
#: Nanoseconds for which a robot in real time is not let go, for want of a first answer.
_RELEASE = 100_000_000


class _Simulated:
    """Call `begin` once, and then `tick` by the time that it returns, until `done`."""

    def __init__(self, config: Config, pilot: Pilot, duration: float | None) -> None:
        self._config, self._pilot = config, pilot
        self.plant = SimulatedPlant(config)
        self.score = self.plant.score
        self._end = np.inf if duration is None else max(round(duration * NANOSECONDS), 1)
        self._barrier = Problem(config, self.score.goal).barrier
        self._period = round(NANOSECONDS / config['rate'])
        self._rewind = self.done = False
        self.failure = ''
        self._began = self._due = 0

    def reset(self) -> None:
        """Put the robot back at its start, with the next sample. The accounts go on."""
        self._rewind = True

    def report(self) -> dict[str, Any]:
        """Return the plant's part of the summary."""
        return self.plant.report()

    def begin(self, now: int) -> None:
        """Publish the first sample."""
        self._began = now
        self._pilot.origin = time.time_ns()

    def _advance(self, nanoseconds: int) -> None:
        plant = self.plant
        if self._pilot.goal is not None:
            self.score.goal = self._pilot.goal
        try:
            plant.advance(nanoseconds)
        except DivergedError as error:
            self.failure = str(error)
        if not self._config['guard.enabled'] and np.abs(self._barrier(plant.x)).max() > WALL:
            self.failure = f'reached the wall at t = {plant.t:.3f} s'
        self.done = bool(self.failure) or plant.now >= self._end
        if self._rewind and not self.done:
            self._rewind, plant.x = False, self._config.array('plant.x0')
            self._pilot.relocate()
            self._pilot.guard.restart()


class Lockstep(_Simulated):
    """Each sample waits for its torque, so the run is that of `simulate`."""

    def begin(self, now: int) -> None:
        super().begin(now)
        self._announce(now)

    def tick(self, now: int) -> int:
        """Move on if the sample has been answered. Return when to look again."""
        plant, pilot = self.plant, self._pilot
        if pilot.answered and pilot.last is not None:
            plant.command(pilot.torque(plant.now, pilot.last.x, plant.applied))
            self._advance(plant.interval())
            if not self.done:
                self._announce(now)
        elif now >= self._due:
            self._due = now + _REPEAT
            pilot.fault = 'in lockstep, and waiting for a torque from the learner'
            pilot.repeat()
        return self._due

    def _announce(self, now: int) -> None:
        self._due = now + _REPEAT
        self._pilot.announce(self.plant.now, self.plant.measure(), self.plant.applied)


class RealTime(_Simulated):
    """The robot follows the wall clock: while this process is late, the last torque acts on."""

    def begin(self, now: int) -> None:
        super().begin(now)
        self._pilot.announce(0, self.plant.measure(), self.plant.applied)

    def tick(self, now: int) -> int:
        """Take a sample if one is due. Return when the next is."""
        plant, pilot = self.plant, self._pilot
        if not self._due:
            # A robot that starts at speed would otherwise be braked at full torque for a sample.
            if pilot.last is None or not (pilot.answered or now >= self._began + _RELEASE):
                return now + self._period
            plant.command(pilot.torque(0, pilot.last.x, plant.applied))
            self._began, self._due = now, now + plant.interval()
        elif now >= self._due:
            self._advance(int(min(now - self._began, self._end)) - self.plant.now)
            if not self.done:
                # Catch up on a little lateness, to hold the rate, but never in a burst.
                self._due = max(self._due, now - self._period // 2)
                self._sample()
                self._due = max(self._due, now + 1)
        return self._due

    def _sample(self) -> None:
        plant, pilot = self.plant, self._pilot
        x = plant.measure()
        pilot.announce(plant.now, x, plant.applied)
        plant.command(pilot.torque(plant.now, x, plant.applied))
        self._due += plant.interval()

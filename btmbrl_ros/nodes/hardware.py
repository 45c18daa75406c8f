"""The hardware backend: a torque for each state, a watchdog, and braking at exit. No ROS.

The robot's controller holds the last torque for ever, so every way out ends in the safe command.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from btmbrl_ros.arrays import Array, finite
from btmbrl_ros.control.fallback import STILL, Fallback
from btmbrl_ros.control.guard_corridor import Timing
from btmbrl_ros.nodes.health import Notices
from btmbrl_ros.nodes.joint_states import Assembler, Reading
from btmbrl_ros.nodes.pilot import Pilot
from btmbrl_ros.sim.physics import Path
from btmbrl_ros.sim.score import Score
from btmbrl_ros.topics import NANOSECONDS

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config

#: The robot is at rest once no joint has moved by more than this, beyond noise, for so long (ns).
_STILL, _REST = 5e-4, 300_000_000
#: Nanoseconds between safe commands. The controller may listen best effort, and miss one.
_REPEAT = 20_000_000
#: Nanoseconds that the exit waits for states to come back, and a timed run for the first state.
_EXIT_WAIT, _FIRST_WAIT = 500_000_000, 5 * NANOSECONDS


class Hardware:
    """Call `step` after adding messages to `assembler`, and `tick` by the time that it returns.

    `send` takes each command, and `clock` gives the stamp of the first sample.
    """

    def __init__(
        self,
        config: Config,
        pilot: Pilot,
        duration: float | None,
        send: Callable[[Array], None],
        clock: Callable[[], int],
    ) -> None:
        self._config, self._pilot, self._send, self._clock = config, pilot, send, clock
        self._duration = math.inf if duration is None else duration * NANOSECONDS
        timing, self._fallback = Timing.of(config), Fallback(config, latency=0.0)
        self._covered = (timing.hold + timing.delay) * NANOSECONDS
        self.notices = Notices()
        self.assembler = Assembler(config, self.notices)
        self.score = Score(config, config.array('theta.initial'))
        #: The estimator's θ̂, and whether anything listens to the commands. The node sets them.
        self.theta = config.array('theta.initial')
        self.heard = True
        #: Whether there is no recent state, and how often that has begun.
        self.blind, self.outages = True, 0
        self.done, self.failure = False, ''
        #: The torque in force, or None before the first.
        self.command: Array | None = None
        self._mean = np.zeros(config.model.inputs)
        self._last: Reading | None = None
        self._safe: Array | None = None
        self._first = self._seen = self._repeat = self._zero = 0
        self._anchor: tuple[int, Array] = (0, np.zeros(0))

    @property
    def at_rest(self) -> bool:
        """Whether the robot stood still when it was last seen."""
        return self._last is not None and self._last.now - self._anchor[0] >= _REST

    def begin(self, now: int) -> None:
        """Start the watchdog."""
        self._first = self._seen = now

    def reset(self) -> None:
        """Do nothing: a real robot stays where it is."""

    def step(self, now: int) -> None:
        """Command a torque if a complete state is due, and then publish that state."""
        reading = self.assembler.reading()
        if reading is None:
            return
        pilot, last, x = self._pilot, self._last, reading.x
        if last is None:
            self._first, self._zero, pilot.origin = now, reading.now, self._clock()
            self._anchor = reading.now, self._pose(x)
        broken, held = self.blind or not reading.follows, self.command
        if broken:
            pilot.guard.restart()
        if not self.heard:
            pilot.guard.release(forget=True)
        if not reading.follows:
            pilot.relocate()
        elif now - self._seen > self._config['command_timeout'] * NANOSECONDS:
            pilot.forget_answers()  # The stamps need not show how long the states have paused.
        self._last, self._seen, self.blind, self._safe = reading, now, False, None
        if np.abs(self._pose(x) - self._anchor[1]).max() > _STILL + 2 * self._config['noise_bound']:
            self._anchor = reading.now, self._pose(x)
        t = reading.now - self._zero
        if pilot.order != 'idle' and (pilot.order != 'exiting' or held is not None):
            pilot.guard.velocity_error = reading.velocity_error
            self._control(t, x)
        unknown = np.full_like(self._mean, np.nan)
        pilot.announce(t, x, unknown if held is None or broken or not self.heard else held)
        self.score.goal = pilot.goal
        before = reading if last is None or broken else last
        path = Path(x[None], np.array([(reading.now - before.now) / NANOSECONDS]))
        self.score.add(before.x, self._mean if held is None else held, path)
        self.done |= t >= self._duration

    def deadline(self) -> int:
        """Return when the joint states count as stopped."""
        chosen = self._config['hardware.state_timeout']
        usual = max(self._covered, 3 * self.assembler.clock.interval)
        return self._seen + round(usual if chosen is None else chosen * NANOSECONDS)

    def tick(self, now: int) -> int:
        """Send the safe command if the joint states have stopped. Return when to look again."""
        if not self.blind:
            if now < self.deadline():
                return self.deadline()
            self.blind, self.outages, self._repeat = True, self.outages + 1, now
        if now >= self._repeat:
            self._repeat = now + _REPEAT
            self.send_safe()
        if now - self._first > self._duration and now - self._seen > self._patience():
            self.done, self.failure = True, self.assembler.lack()
        return self._repeat

    def braking(self, began: int, now: int) -> bool:
        """Tell whether an exit that began at `began` must go on, and note if it gives up."""
        if self.command is None or (self.at_rest and now - began > _REST):
            return False
        if self.blind and now - self._seen > _EXIT_WAIT:
            self.failure = (
                self.failure or f'the robot was not seen to stop: {self.assembler.lack()}'
            )
        elif now - began > self._config['hardware.brake_timeout'] * NANOSECONDS:
            self.failure = self.failure or 'the robot still moved after hardware.brake_timeout'
        else:
            return True
        return False

    def send_safe(self) -> None:
        """Send the safe command, unless the robot has never been commanded."""
        if self.command is not None:
            # Once for each last state: a restarted estimator must not take the payload away.
            self.command = self._safe = self.safe_command() if self._safe is None else self._safe
            self._send(self.command)

    def safe_command(self) -> Array:
        """Return the torque that is best to hold for ever. Zero would drop an arm under gravity.

        It carries the arm at its last pose, and has no part that could keep up a motion. The
        payload is taken from the torque that held the arm at rest, or else from θ̂.
        """
        config, model = self._config, self._config.model
        if config['hardware.safe_command'] is not None:
            return config.array('hardware.safe_command')
        assert self._last is not None
        x, evidence = self._last.x, self._mean
        speed = np.abs(x[model.inputs :]).max(initial=0) - self._last.velocity_error
        if not (self.at_rest and self.heard and speed < STILL + config['noise_bound']):
            prior = config.array('theta.lower'), config.array('theta.upper')
            evidence = model.trim(x[None], model.physical(np.clip(self.theta, *prior)))[0]
        self._fallback.release()
        return self._fallback.blind(x, evidence if finite(evidence) else self._mean, math.inf) + 0.0

    def report(self) -> dict[str, Any]:
        """Return the plant's part of the summary."""
        last = self._last
        return {
            'duration': 0.0 if last is None else (last.now - self._zero) / NANOSECONDS,
            'samples': self._pilot.samples,
            'state': [] if last is None else last.x.tolist(),
            'state_outages': self.outages,
            **self.score.report(),
        }

    def _control(self, t: int, x: Array) -> None:
        try:
            u = self._pilot.torque(t, x, self.command)
        except Exception:
            self.send_safe()
            raise
        self._send(u)
        # Smooths the torque over a tenth of a second.
        share = 1.0 if self.command is None else min(10 / self._config['rate'], 1.0)
        self.command, self._mean = u, self._mean + share * (u - self._mean)

    def _pose(self, x: Array) -> Array:
        return x[: len(self._config.model.goal_names)]

    def _patience(self) -> int:
        return _FIRST_WAIT if self._last is None else _EXIT_WAIT

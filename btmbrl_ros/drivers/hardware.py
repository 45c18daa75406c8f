"""The hardware backend: a torque for each state, a watchdog, and braking at exit. No ROS.

The robot's controller holds the last torque for ever, so every way out ends in the safe command.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from btmbrl_ros.diagnostics import Notices
from btmbrl_ros.drivers.arbiter import CommandArbiter
from btmbrl_ros.drivers.joint_states import JointStateAssembler, Reading
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.metrics import Metrics
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import Array, finite, saturate, toward
from btmbrl_ros.topics import NANOSECONDS

#: The robot is at rest once no joint has moved more than `_STILL` rad, beyond noise, in `_REST` ns.
#: Empirical.
_STILL, _REST = 5e-4, 300_000_000
#: Below this speed, rad/s, the torque on an arm is taken for the one that carries it. It is the
#: slip speed of a described arm.
_SLOW = 0.02
#: Nanoseconds between safe commands, since a best-effort listener may miss one. A choice.
_REPEAT = 20_000_000
#: Nanoseconds that the exit waits for states to come back, and that a timed run waits for discovery
#: and the first state. Choices.
_EXIT_WAIT, _FIRST_WAIT = 500_000_000, 5 * NANOSECONDS


class Watchdog(NamedTuple):
    """What is sent without states, and after how long. See the parameters `hardware.…`."""

    safe_command: tuple[float, ...] | None
    state_timeout: float | None
    brake_timeout: float


class Hardware:
    """Call `step` after adding messages to `assembler`, and `tick` by the time that it returns.

    `send` takes each command, and `clock` gives the stamp of the first sample.
    """

    def __init__(
        self,
        arbiter: CommandArbiter,
        sampling: Sampling,
        watchdog: Watchdog,
        duration: float | None,
        send: Callable[[Array], None],
        clock: Callable[[], int],
    ) -> None:
        self._arbiter, self._sampling, self._watchdog = arbiter, sampling, watchdog
        self._send, self._clock, task = send, clock, arbiter.task
        self._duration = math.inf if duration is None else duration * NANOSECONDS
        self._model, self._unknowns = task.model, task.unknowns
        self.notices = Notices()
        self.assembler = JointStateAssembler(task.model, task.limits, sampling, self.notices)
        self.metrics = Metrics(task, task.prior.initial)
        #: The estimator's θ̂, and whether anything listens to the commands. The node sets them.
        self.theta, self.has_listener = task.prior.initial, True
        #: Whether there is no recent state, and how often that has begun.
        self.in_outage, self.outages = True, 0
        self.done, self.failure = False, ''
        #: The torque in force, or None before the first.
        self.command: Array | None = None
        self._mean, self._unknown = np.zeros(task.model.inputs), np.full(task.model.inputs, np.nan)
        self._last: Reading | None = None
        self._safe: Array | None = None
        self._first = self._seen = self._repeat = self._zero = self._sent = 0
        self._rest_since: tuple[int, Array] = (0, np.zeros(0))

    @property
    def at_rest(self) -> bool:
        """Whether the robot stood still when it was last seen."""
        return self._last is not None and self._last.now - self._rest_since[0] >= _REST

    @property
    def period(self) -> int:
        """The nanoseconds between two samples."""
        return round(self._sampling.period * NANOSECONDS)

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
        arbiter, last, x = self._arbiter, self._last, reading.x
        if last is None:
            self._first, self._zero, arbiter.origin = now, reading.now, self._clock()
            self._rest_since = reading.now, self._pose(x)
        broken, held = self.in_outage or not reading.follows, self.command
        if broken:
            arbiter.guard.restart()
        if not self.has_listener:
            arbiter.guard.release(forget=True)
        if not reading.follows:
            arbiter.note_moved()
        elif now - self._seen > arbiter.timeout:
            arbiter.discard_torques()  # The stamps need not show how long the states have paused.
        self._last, self._seen, self.in_outage, self._safe = reading, now, False, None
        if np.abs(self._pose(x) - self._rest_since[1]).max() > _STILL + 2 * self._sampling.noise:
            self._rest_since = reading.now, self._pose(x)
        t = reading.now - self._zero
        if arbiter.requested != 'idle' and (arbiter.requested != 'exiting' or held is not None):
            arbiter.guard.velocity_error = reading.velocity_error
            self._control(t, x, now)
        known = self.has_listener and not broken
        arbiter.publish_state(t, x, held if known and held is not None else self._unknown)
        self.metrics.goal = arbiter.goal
        before = reading if last is None or broken else last
        step = np.array([(reading.now - before.now) / NANOSECONDS])
        self.metrics.add(before.x, self._mean if held is None else held, x[None], step)
        self.done |= t >= self._duration

    def deadline(self) -> int:
        """Return when the joint states count as stopped."""
        chosen = self._watchdog.state_timeout
        usual = max(self._sampling.horizon * NANOSECONDS, 3 * self.assembler.clock.interval)
        return self._seen + round(usual if chosen is None else chosen * NANOSECONDS)

    def tick(self, now: int) -> int:
        """Send the safe command if the joint states have stopped. Return when to look again."""
        if not self.in_outage:
            if now < self.deadline():
                return self.deadline()
            self.in_outage, self.outages, self._repeat = True, self.outages + 1, now
        if now >= self._repeat:
            self._repeat = now + (_REPEAT if self.send_safe(now) else self.period)
        if now - self._first > self._duration and now - self._seen > self._outage_timeout():
            self.done, self.failure = True, self.assembler.missing()
        return self._repeat

    def braking(self, began: int, now: int) -> bool:
        """Tell whether an exit that began at `began` must go on, and note if it gives up."""
        if self.command is None or (self.at_rest and now - began > _REST):
            return False
        if self.in_outage and now - self._seen > _EXIT_WAIT:
            cause = self.assembler.missing()
            self.failure = self.failure or f'the robot was not seen to stop: {cause}'
        elif now - began > self._watchdog.brake_timeout * NANOSECONDS:
            self.failure = self.failure or 'the robot still moved after hardware.brake_timeout'
        else:
            return True
        return False

    def send_safe(self, now: int) -> bool:
        """Send the safe command, or a step toward it within `limits.effort_rate`, and tell whether
        it is reached. A robot that has never been commanded gets nothing."""
        if self.command is None:
            return True
        # Once for each last state: a restarted estimator must not take the payload away.
        self._safe = self.safe_command() if self._safe is None else self._safe
        seconds = min(max(now - self._sent, 1), self.period) / NANOSECONDS
        step = self._arbiter.task.limits.effort_rate * seconds
        self.command, self._sent = toward(self.command, self._safe, step), now
        self._send(self.command)
        return self.command is self._safe

    def safe_command(self) -> Array:
        """Return the torque that is best to hold for ever. Zero would drop an arm under gravity.

        It carries the arm at its last pose, and has no part that could keep up a motion. The
        payload is taken from the torque that held the arm at rest, or else from θ̂.
        """
        model, prior, chosen = self._model, self._arbiter.task.prior, self._watchdog.safe_command
        if chosen is not None:
            return np.array(chosen)
        assert self._last is not None
        x, carrying = self._last.x, self._mean
        speed = np.abs(x[model.inputs :]).max(initial=0) - self._last.velocity_error
        if not isinstance(model, Arm):
            return np.zeros(model.inputs)
        if not (
            self.at_rest and self.has_listener and speed < _SLOW + self._sampling.velocity_noise
        ):
            theta = model.physical(np.clip(self.theta, prior.lower, prior.upper))
            carrying = model.trim(x[None], theta)[0]
        carrying = model.carrying(
            x, carrying if finite(carrying) else self._mean, *self._unknowns[:2]
        )
        return saturate(np.nan_to_num(carrying), self._arbiter.task.limits.effort) + 0.0

    def report(self) -> dict[str, Any]:
        """Return the plant's part of the summary."""
        last = self._last
        return {
            'duration': 0.0 if last is None else (last.now - self._zero) / NANOSECONDS,
            'samples': self._arbiter.samples,
            'state': [] if last is None else last.x.tolist(),
            'state_outages': self.outages,
            **self.metrics.report(),
        }

    def _control(self, t: int, x: Array, now: int) -> None:
        try:
            u = self._arbiter.torque(t, x, self.command)
        except Exception:
            self.send_safe(now)
            raise
        self._send(u)
        self._sent = now
        # Smooths the torque over a tenth of a second.
        share = 1.0 if self.command is None else min(10 / self._sampling.rate, 1.0)
        self.command, self._mean = u, self._mean + share * (u - self._mean)

    def _pose(self, x: Array) -> Array:
        return x[: len(self._model.goal_names)]

    def _outage_timeout(self) -> int:
        return _FIRST_WAIT if self._last is None else _EXIT_WAIT

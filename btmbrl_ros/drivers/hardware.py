"""The hardware backend: a torque for each state, a watchdog, and braking at exit. No ROS.

The robot's controller may hold the last torque for ever, so every way out ends in the safe command.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from btmbrl_ros.diagnostics import Notices
from btmbrl_ros.drivers.arbiter import CommandArbiter
from btmbrl_ros.drivers.faults.diagnosis import Remedy
from btmbrl_ros.drivers.faults.monitor import Monitor
from btmbrl_ros.drivers.holding import REST, Holding
from btmbrl_ros.drivers.joint_states import JointStateAssembler, Reading
from btmbrl_ros.drivers.outlet import Outlet
from btmbrl_ros.drivers.points import Command, Feedback
from btmbrl_ros.guard.arm.impedance import Impedance
from btmbrl_ros.problem.metrics import Metrics
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.topics import NANOSECONDS

#: Nanoseconds between safe commands, since a best-effort listener may miss one. A choice.
_REPEAT = 20_000_000
#: Nanoseconds that the exit waits for states to come back, and that a timed run waits for discovery
#: and the first state. Choices.
_EXIT_WAIT, _FIRST_WAIT = 500_000_000, 5 * NANOSECONDS
#: Nanoseconds that discovery may take, before the want of a robot is an error. Empirical.
DISCOVERY = 2 * NANOSECONDS
#: Old values that last so many nanoseconds are no hiccup of the driver. A choice.
_FROZEN = 300_000_000


class Watchdog(NamedTuple):
    """What is sent without states, and after how long. See the parameters `hardware.…`."""

    safe_command: tuple[float, ...] | None
    state_timeout: float | None
    brake_timeout: float


class Hardware:
    """Call `step` after adding messages to `assembler`, and `tick` by the time that it returns.

    `send` takes each command and returns when it has left, on the clock of `now`. `clock` gives the
    stamp of the first sample. `impedance` is that of a trajectory controller, if there is one.
    """

    def __init__(
        self,
        arbiter: CommandArbiter,
        sampling: Sampling,
        watchdog: Watchdog,
        impedance: Impedance | None,
        duration: float | None,
        send: Callable[[Command], int],
        clock: Callable[[], int],
    ) -> None:
        self._arbiter, self._sampling, self._watchdog = arbiter, sampling, watchdog
        self._clock, task = clock, arbiter.task
        self._duration = math.inf if duration is None else duration * NANOSECONDS
        self.notices = Notices()
        self.assembler = JointStateAssembler(task.model, task.limits, sampling, self.notices)
        self.metrics = Metrics(task, task.prior.initial)
        self.metrics.prepare()
        self.holding, self._monitor = Holding(task, sampling), Monitor(task, sampling)
        self._diagnosis = self._monitor.diagnosis
        self._feedback = None if impedance is None else Feedback(impedance)
        parts = self._feedback, self._diagnosis, self.holding
        self._outlet = Outlet(send, task.limits, self.period, *parts)
        #: The node sets these: whether anything listens to the commands, whether it has done so for
        #: long enough to be relied on, and the torque of a unit of reported effort.
        self.has_listener = self.settled = True
        self.effort_unit = np.ones(task.model.inputs)
        #: Whether there is no recent state, and how often that has begun.
        self.in_outage, self.outages = True, 0
        self.done, self.failure = False, ''
        self._unknown = np.full(task.model.inputs, np.nan)
        self._last: Reading | None = None
        self._safe: Array | None = None
        # Whether the last sample was commanded, and could be heard.
        self._driving = False
        self._first = self._seen = self._heard = self._repeat = self._zero = 0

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
            self._first = self._heard = now
            self._zero, arbiter.origin = reading.now, self._clock()
        broken = last is None or self.in_outage or not reading.follows
        before = reading if last is None or broken else last
        if not reading.follows:
            arbiter.note_moved()
        elif now - self._seen > arbiter.timeout:
            arbiter.discard_torques()  # The stamps need not show how long the states have paused.
        self._last, self._seen, self.in_outage, self._safe = reading, now, False, None
        t, dt = reading.now - self._zero, (reading.now - before.now) / NANOSECONDS
        self._check_premises(now, x)
        held, compare = self._outlet.torque, self._comparison(before, reading, dt)
        # While all is well and one sample can raise no alarm, the command waits for no monitor.
        applied = compare() if self._monitor.could_alarm(dt) else None
        if broken:
            arbiter.guard.restart()
        waits = self._feedback is not None and not self.settled  # The robot holds itself.
        if not self.assembler.pace.enough:
            self._brake_slowly(x, now)
        elif self._feedback is not None and self._monitor.alarm and not self._diagnosis.rewired:
            # The robot's own hold is the safer stop: it cannot wind up while points are lost.
            self.send_safe(now)
            self._driving = not self._outlet.has_let_go(now)
        elif self.commanded or (arbiter.requested in ('running', 'stopped') and not waits):
            self._control(t, reading, now)
        applied = compare() if applied is None else applied
        arbiter.publish_state(t, x, applied, self._driving and self.settled)
        arbiter.guard.learn()
        self.metrics.goal = arbiter.goal
        self.metrics.add(before.x, held, x[None], np.array([dt]))
        self.done |= t >= self._duration

    @property
    def commanded(self) -> bool:
        """Whether a command has ever been sent."""
        return self._outlet.command is not None

    def deadline(self) -> int:
        """Return when the joint states count as stopped."""
        chosen, pace = self._watchdog.state_timeout, self.assembler.pace
        interval = NANOSECONDS / pace.rate if pace.too_slow else 0
        interval = max(interval, self.assembler.clock.interval)
        usual = max(self._sampling.horizon * NANOSECONDS, 3 * interval)
        return self._seen + round(usual if chosen is None else chosen * NANOSECONDS)

    def tick(self, now: int) -> int:
        """Send the safe command if the joint states have stopped. Return when to look again."""
        if not self.in_outage:
            if now < self.deadline():
                return self.deadline()
            self.in_outage, self.outages, self._repeat = True, self.outages + 1, now
        if now - self._seen > self._arbiter.timeout:
            self._arbiter.leave_path('the joint states have stopped')
        if now >= self._repeat:
            self._repeat = now + (_REPEAT if self.send_safe(now) else self.period)
        if self.commanded and self.assembler.repeats and now - self._seen > _FROZEN:
            self._halt(self.assembler.missing())
        if now - self._first > self._duration and now - self._seen > self._outage_timeout():
            self.done, self.failure = True, self.assembler.missing()
        return self._repeat

    def braking(self, began: int, now: int) -> bool:
        """Tell whether an exit that began at `began` must go on, and note if it gives up."""
        if not self.commanded or (self.holding.at_rest and now - began > REST):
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
        if self._last is None or not self.commanded:
            return True
        # Once for each last state: a restarted estimator must not take the payload away.
        self._safe = self.safe_command() if self._safe is None else self._safe
        return self._outlet.leave(self._safe, self._last.x, now, self.period)

    def safe_command(self) -> Array:
        """Return the torque that is best to hold for ever. Zero would drop an arm under gravity."""
        assert self._last is not None
        chosen = self._watchdog.safe_command
        if chosen is not None:
            return np.array(chosen)
        if self._feedback is not None and self._monitor.alarm:
            return self.holding.modelled(self._last.x)  # Its PD law adds the rest.
        return self.holding.torque(self._last.x, self._diagnosis.loaded)

    def trouble(self) -> str:
        """Say why the robot is not driven, if the robot or its driver is the reason."""
        pace = self.assembler.pace
        return self._arbiter.alarm or (pace.shortfall() if pace.too_slow else '')

    def report(self) -> dict[str, Any]:
        """Return the plant's part of the summary."""
        last = self._last
        t = 0.0 if last is None else (last.now - self._zero) / NANOSECONDS
        return {
            'duration': t,
            'samples': self._arbiter.samples,
            'state': [] if last is None else last.x.tolist(),
            'state_outages': self.outages,
            **self.metrics.report(t, None if last is None else last.x),
        }

    def _check_premises(self, now: int, x: Array) -> None:
        """Stop, if going on once things are mended would surprise the user."""
        arbiter, pace = self._arbiter, self.assembler.pace
        if self._monitor.alarm and not arbiter.alarm:  # The user has called start.
            self._monitor.clear()
            self._take_over(x)
        self._heard = now if self.has_listener else self._heard
        waiting = arbiter.goal_given or arbiter.follower.status == 'waiting'
        if pace.lastingly_slow and self.commanded:
            self._halt(f'joint states have slowed down: {pace.shortfall()}')
        elif now - self._heard > DISCOVERY and waiting:
            self._halt('a goal was waiting while no controller listened')

    def _halt(self, reason: str) -> None:
        if self._arbiter.requested == 'running':
            self._arbiter.halt(reason)

    def _comparison(self, before: Reading, reading: Reading, dt: float) -> Callable[[], Array]:
        """Tell the guard what the robot has added to the last command. Return `_compare` for that
        command, which may then be replaced."""
        command, torque = self._outlet.command, self._outlet.torque
        if self._feedback is not None:
            added = self._feedback.share(reading.cycles, reading.x, self.assembler.clock.interval)
            self._arbiter.guard.note_added(self._diagnosis.wiring.gain @ added)
            command, torque = None if command is None else command + added, torque + added
        # Without points for that long, a trajectory controller may have timed out.
        late = dt > self._sampling.horizon
        known = self._driving and dt > 0 and not (late and self._feedback)
        command = command if known and not late else None
        return partial(self._compare, before.x, reading, dt, command, torque if known else None)

    def _compare(
        self, x0: Array, reading: Reading, dt: float, command: Array | None, torque: Array | None
    ) -> Array:
        """Compare the motion from x0 with a command, and the torque that it stands for, as far as
        those are known. Return the torque that acted, or else NaN."""
        arbiter, monitor, x, remedy = self._arbiter, self._monitor, reading.x, Remedy.NONE
        if command is not None:
            error = self._sampling.velocity_noise + reading.velocity_error
            remedy = monitor.observe(x0, x, command, dt, error, arbiter.guard.blocked_joints())
        else:
            monitor.restart()
        arbiter.guard.trust(not monitor.suspect)
        if monitor.alarm:
            arbiter.halt(monitor.alarm)
        acted = torque if torque is not None and remedy is Remedy.NONE else self._unknown
        self.holding.observe(reading.now, x, reading.velocity_error, acted)
        if remedy is Remedy.YIELD:
            arbiter.guard.release()
        elif remedy is Remedy.RESTART:
            self._take_over(x)
        return self._unknown if monitor.suspect else acted

    def _take_over(self, x: Array) -> None:
        """Have the guard start afresh: its past torques have not acted as it thought."""
        self._arbiter.guard.take_over(self.holding.modelled(x))
        self._outlet.rewire()

    def _control(self, t: int, reading: Reading, now: int) -> None:
        arbiter, x, ready = self._arbiter, reading.x, self.has_listener and self.settled
        if not self._driving and self.has_listener:
            arbiter.note_moved()
        if not (self.commanded and self.has_listener):
            self._outlet.torque = self.holding.first(x, self.effort_unit * self.assembler.efforts())
            arbiter.guard.take_over(self._outlet.torque)
        arbiter.guard.velocity_error = reading.velocity_error
        try:
            u = arbiter.torque(t, x, self._outlet.torque, hold=not (self._driving and ready))
        except Exception:
            self.send_safe(now)
            raise
        if self._feedback is not None:
            # The point acts from the driver's next cycle until the next point.
            lead = (self.assembler.clock.interval + self.period) / (2 * NANOSECONDS)
            x = arbiter.guard.expected(x, lead)
        self._outlet.drive(u, reading.x, x, now)
        self._driving = self.has_listener

    def _brake_slowly(self, x: Array, now: int) -> None:
        """Stop the robot on states that come too slowly for the guard."""
        self._driving = False
        self._arbiter.guard.restart()
        if self._feedback is not None or not self.commanded:
            self.send_safe(now)
        else:
            interval = 1 / self.assembler.pace.rate
            u = self.holding.brake(x, self._outlet.rest(x, now), interval)
            self._outlet.leave(u, x, now, round(interval * NANOSECONDS))

    def _outage_timeout(self) -> int:
        return _FIRST_WAIT if self._last is None else _EXIT_WAIT

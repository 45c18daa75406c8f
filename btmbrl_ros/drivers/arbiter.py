"""Command arbitration: the guard filters the learner's torque, or holds if none is fresh."""

import math
import time
from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from btmbrl_ros.drivers.local_policy import LocalPolicy
from btmbrl_ros.errors import InputError
from btmbrl_ros.guard.safety_filter import SafetyFilter
from btmbrl_ros.paths.departure import Departure
from btmbrl_ros.paths.follower import Follower
from btmbrl_ros.paths.spline import Spline
from btmbrl_ros.problem.reference import Reference
from btmbrl_ros.problem.task import Task
from btmbrl_ros.progress import Progress
from btmbrl_ros.support.arrays import Array, finite
from btmbrl_ros.topics import NANOSECONDS, Sample, Tag

#: How many samples are remembered, to time their answers. A choice: a second at 1 kHz.
_REMEMBERED = 1000
#: Upper edges (s) of the bins in which round trips are counted, 1% apart.
_BINS = np.geomspace(1e-5, 10, 1400).tolist()
#: The nanoseconds over which the lateness of the torques is averaged. A choice.
_AVERAGING = 300_000_000
EXITING = 'the plant node is exiting'


class CommandArbiter:
    """Tags each sample, judges each answer, and decides each torque.

    Times are nanoseconds since the first sample. `publish` is handed each `state`. A torque is
    stale `timeout` after its sample. A `policy` answers each sample in place of the learner.
    """

    def __init__(
        self,
        task: Task,
        guard: SafetyFilter,
        follower: Follower,
        timeout: int,
        autostart: bool,
        publish: Callable[[Sample], None],
        policy: LocalPolicy | None = None,
    ) -> None:
        self.task, self.guard, self.timeout, self._publish = task, guard, timeout, publish
        self.follower, self.policy = follower, policy
        #: 'idle' until the first start or stop, then 'running' or 'stopped'; last, 'exiting'.
        self.requested = 'running' if autostart else 'idle'
        #: Why the learner's torque was last not used, or '' if it was.
        self.fault = self.last_fault = ''
        #: Why the plant has stopped by itself, until the next start; and how often it has.
        self.alarm, self.alarms = '', 0
        #: How often the robot has been held for want of a torque.
        self.holds = 0
        #: How often anything has happened that ends a path, and what that last was.
        self.interruptions, self.interruption = 0, ''
        self.goal, self.goal_given = task.goal, task.goal is not None
        #: The stamp of the first sample, the last sample, and how many there have been.
        self.origin = 0
        self.last: Sample | None = None
        self.samples = 0
        self.progress = Progress(task.model)
        #: While it is set, this gives the wanted torque at each time, in place of the learner.
        self.substitute: Callable[[float], Array] | None = None
        #: Seconds from a state to its answer, since someone last emptied it.
        self.round_trips: deque[float] = deque(maxlen=_REMEMBERED)
        self._departure = Departure(task, guard, follower)
        self._measuring_allowed = True
        self._resets = 0
        self._sent: dict[int, float] = {}
        self._wanted: Array | None = None
        self._path: Reference | None = None  # That of the last sample.
        self._rejection = ''
        # Stamps: of the last answer, of the sample at which an answer fitted none, and of the
        # sample since which one is awaited.
        self._answered = self._unmatched = -1
        self._expected: int | None = None
        # By how many nanoseconds the torques are late, and the stamp at which that was last taken.
        self._late, self._used = 0.0, 0
        self._histogram = np.zeros(len(_BINS), dtype=np.int64)

    @property
    def mode(self) -> str:
        """'running', 'holding' for want of a torque, 'stopped', 'idle' or 'exiting'."""
        return 'holding' if self.requested == 'running' and self.fault else self.requested

    @property
    def answered(self) -> bool:
        """Whether the last sample has had its answer, good or bad."""
        return self.last is not None and self._answered == self.last.tag.stamp

    def set_goal(self, goal: ArrayLike) -> None:
        """Aim at a new goal from the next sample on, or raise `InputError`."""
        goal = self.task.check_goal(goal)
        self.leave_path('a point goal replaced it')
        self.follower.drop()
        self.goal, self.goal_given = goal, True

    def follow(self, curve: Spline, start: float = 0.0) -> None:
        """Follow an admitted path from the next sample on, or raise `InputError`.

        Its time 0 is `start` seconds after that sample.
        """
        if self.requested != 'running':
            remedy = '' if self.requested == 'exiting' else '; call start first'
            raise InputError(f'path: the plant is {self.requested}{remedy}')
        if self.last is None:
            raise InputError('path: there has been no state of the arm yet')
        self.follower.follow(curve, self.last.x, start)
        self.goal_given = True

    def request(self, mode: str) -> None:
        """Start ('running') or stop ('stopped'), from where the robot now is."""
        if mode == 'stopped':
            self.guard.release()
            self.leave_path('stop was called')
        elif self.requested != mode and not self.goal_given:
            self.note_moved()
        self.requested, self.alarm = mode, self.alarm if mode == 'stopped' else ''

    def halt(self, reason: str) -> None:
        """Stop until the next start, and have the others forget the last samples."""
        if not self.alarm:
            self.alarms += 1
            self.guard.release()
        self.alarm = reason
        self.leave_path(f'an alarm stopped the arm: {reason}')
        if self.requested == 'running':
            self.requested = 'stopped'

    def exit(self) -> None:
        """Brake for good."""
        self.requested = 'exiting'
        self.leave_path(EXITING)

    def leave_path(self, cause: str) -> None:
        """Give up a path that is under way, and its end: the direct way there may be blocked.

        The end of one that is over stays as a plain goal. One that has yet to begin still waits.
        """
        self.interruptions, self.interruption = self.interruptions + 1, cause
        if self.follower.active:
            self.goal, self.goal_given = None, False
        if self.follower.goal is not None:
            self.follower.drop()

    def note_moved(self) -> None:
        """Note that the robot may have been moved. Without a goal, it is to stay where it is."""
        self.discard_torques()
        self.leave_path('there was a break in the states or the commands')
        if not self.goal_given:
            self.goal = None

    def reset(self) -> None:
        """Tell the estimator and the learner, with the next sample, to start afresh."""
        self._resets += 1
        if self.policy is not None:  # Its new weights take a while.
            self.discard_torques()
        self.guard.release(forget=True)
        self.leave_path('reset was called')

    def discard_torques(self) -> None:
        """Use no torque that answers a past sample: the robot is no longer there."""
        self._sent.clear()
        self._wanted, self._rejection, self._expected = None, '', None

    def publish_state(self, now: int, x: Array, applied: Array, driven: bool = True) -> None:
        """Publish a sample. No path begins while the robot is not `driven`."""
        reference = self._reference(now, x, driven and self.mode == 'running')
        if self.goal is None:  # Where it is, whatever the goal once was.
            self.goal = self.task.held_pose(x)
        goal = tuple(self.goal.tolist())
        counts, late = (self.origin, self._resets, self.samples), int(self._late / 1e6)
        measuring = self.guard.measuring
        tag = Tag(self.origin + now, *counts, goal, self.alarms, late=late, measuring=measuring)
        tag = tag.on(reference)
        self.last, self.samples = Sample(tag, x, applied), self.samples + 1
        if len(self._sent) >= _REMEMBERED:
            del self._sent[next(iter(self._sent))]
        self._sent[tag.stamp] = time.monotonic()
        self._publish(self.last)
        self._path = reference
        self.answer()

    def answer(self) -> None:
        """Have the `policy` answer the last sample, if there is one and it can."""
        policy, last = self.policy, self.last
        if policy is not None and last is not None and policy.ready(last.tag):
            t = (last.tag.stamp - self.origin) / NANOSECONDS
            self.receive_torque(last.tag.stamp, lambda: policy.act(t, last, self._path))

    def republish(self) -> None:
        """Publish the last sample again."""
        if self.last is not None:
            self._sent.setdefault(self.last.tag.stamp, time.monotonic())
            self._publish(self.last)

    def receive_torque(self, stamp: int, read: Callable[[], Array]) -> None:
        """Take an answer to the sample with this stamp. `read` gives its torque."""
        sent = self._sent.get(stamp)
        if sent is None:
            if self.last is not None and not 0 <= self.last.tag.stamp - stamp <= self.timeout:
                self._unmatched = self.last.tag.stamp
            return
        if stamp < self._answered:
            return
        first, self._answered = stamp > self._answered, stamp
        self._wanted, self._rejection = None, ''
        try:
            wanted = read()
            if not finite(wanted):
                raise InputError(f'{wanted.tolist()} is not finite')
            self._wanted = wanted
        except InputError as error:
            self._rejection = str(error) if self.policy else f'torque_command is refused: {error}'
        if first:
            self.round_trips.append(trip := time.monotonic() - sent)
            self._histogram[bisect_left(_BINS, trip, hi=len(_BINS) - 1)] += 1

    def torque(self, now: int, x: Array, applied: Array | None, hold: bool = False) -> Array:
        """Return the torque for the state x. With `hold`, it is not the learner's."""
        wanted, t = self._usable(self.origin + now), now / NANOSECONDS
        drives = wanted is not None and self.requested == 'running' and not hold
        if self.guard.measuring and drives != self._measuring_allowed:
            self._measuring_allowed = drives
            self.guard.allow_measuring(drives)
        if wanted is not None and drives and not self.guard.measuring:
            wanted = wanted if self.substitute is None else self.substitute(t)
            u = self.guard.filter(t, x, wanted, applied)
            if self.guard.mode != 'pass':
                self.progress.note(wanted, u)
        else:
            u = self.guard.hold(t, x, applied)
        if not finite(u):
            raise ArithmeticError(f'the guard gave the torque {u.tolist()}')
        return u

    def report(self) -> dict[str, Any]:
        """Return how promptly the learner's torques came, in seconds, and how the path went."""
        answers = int(self._histogram.sum())
        shares = self._histogram.cumsum() / max(answers, 1)
        median, slow = (
            float(_BINS[shares.searchsorted(p)]) if answers else None for p in (0.5, 0.99)
        )
        return {
            'answered_samples': answers,
            'round_trip_median': median,
            'round_trip_99': slow,
            'holds': self.holds,
            **self.follower.report(),
        }

    def _reference(self, now: int, x: Array, driven: bool) -> Reference | None:
        follower = self.follower
        if self.guard.measuring:
            reference = self._departure.wait(x, self.goal, driven)
        else:
            self._departure.go(x)
            if driven:
                follower.follow_queued(x)
            elif not follower.progress:
                follower.pause()
            reference = follower.advance(now / NANOSECONDS, x[: self.task.model.inputs])
        if follower.goal is not None:
            self.goal, self.goal_given = follower.goal, True
        if self.goal is not None and driven and not self.guard.measuring:
            self.goal = self._departure.reachable(self.goal, x)
        return reference

    def _usable(self, stamp: int) -> Array | None:
        """Return the learner's torque, or note why it cannot be used."""
        if self._expected is None:
            self._expected = self._used = stamp
        age, fault = stamp - self._answered, self._rejection
        if self._wanted is not None and age <= self.timeout:
            self.fault = ''
            late = age - (stamp - self._used)  # One sample's wait is part of every loop.
            self._late -= math.expm1((self._used - stamp) / _AVERAGING) * (late - self._late)
            self._late, self._used = max(self._late, 0.0), stamp
            return self._wanted
        self._used = stamp
        if self._wanted is not None:
            fault = f"the learner's last torque is stale: {age / NANOSECONDS:.2f} s old"
        elif not fault and stamp - self._expected > self.timeout:
            fault = f'no {"weights come" if self.policy else "torque comes"} from the learner'
        if fault and self._unmatched > self._answered:
            fault = 'torque_command does not have the stamp of a recent state'
        self.holds += bool(fault and not self.fault and self.requested == 'running')
        self.fault, self.last_fault = fault, fault or self.last_fault
        return None

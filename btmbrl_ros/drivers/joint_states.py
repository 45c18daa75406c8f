"""From joint states as drivers send them to samples in the configured order. No ROS."""

import math
from collections import deque
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from btmbrl_ros.diagnostics import Notices
from btmbrl_ros.drivers.pace import Pace
from btmbrl_ros.drivers.sample_clock import SampleClock
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.base import Model
from btmbrl_ros.problem.bounds import Limits
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.topics import NANOSECONDS, SIMULATED, stamp_of

#: A jump, of the clock or of a position, is believed once so many messages in a row agree on it.
#: Empirical.
_CONFIRMATIONS = 3
#: No joint moves faster than `_OVERSPEED` times its speed limit, give or take `_SLACK` rad between
#: two messages. Empirical.
_OVERSPEED, _SLACK = 3.0, 0.2
#: Samples over which a missing velocity is estimated. A choice: the noise is halved, and the
#: estimate is one sample late.
_BASELINE = 2
#: Nanoseconds after which a position no longer belongs with the next, unless the driver is slow:
#: the default `command_timeout`.
_STALE = 100_000_000
#: A velocity below this is the rounding of a simulator or a filter at rest. A choice.
_ROUNDING = 1e-6
#: The most joint names that a message to the user lists, and that are remembered.
_LISTED, _MOST_NAMES = 40, 10_000
#: The most states that are kept for one reading.
_MOST_CYCLES = 100
_IS_FRESH, _HAS_JUMPED = attrgetter('fresh'), attrgetter('jumped')


class Cycle(NamedTuple):
    """A complete state, at `now` nanoseconds since the first. A missing velocity is NaN."""

    now: int
    arrival: int
    x: Array


class Reading(NamedTuple):
    """A complete state that is due for a torque."""

    now: int
    x: Array
    #: False if the clock or a position has jumped since the last reading.
    follows: bool
    #: Bound on the error of the velocities that were estimated; 0 if all were measured.
    velocity_error: float
    #: The states since the last reading, this one included.
    cycles: list[Cycle]


class _Report(NamedTuple):
    stamp: int
    arrival: int
    position: float
    velocity: float
    effort: float


#: From one report to another: the seconds, the turn that undoes a wrap, the step of the position,
#: and whether that is too far.
_Move = tuple[float, float, float, bool]


class _Joint:
    """The last report of one joint that could be believed."""

    def __init__(self, speed: float, middle: float | None) -> None:
        self._speed, self._middle = speed, middle
        self.last: _Report | None = None
        self._unconfirmed: list[_Report] = []
        #: What is added to the reported angle, to undo its wrapping.
        self.turns = 0.0
        self.fresh = self.jumped = False
        # The first report that had the present values, and how far the joint had then moved.
        self._changed: _Report | None = None
        self._stride = 0.0
        # Whether its velocities come in steps, or without noise.
        self._coarse = False

    def take(self, report: _Report) -> str:
        """Believe a report and return '', or return why not."""
        last = self.last
        if not abs(report.position) < 1e9:
            return 'its position is not finite'
        if last is None:
            self._find_turn(report.position)
            self._changed, self._stride = report, 0.0
        else:
            seconds, wrap, step, far = move = self._move(last, report)
            if reason := self._implausibility(last, report, move):
                if self._unconfirmed and self._implausibility(self._unconfirmed[-1], report):
                    self._unconfirmed.clear()
                self._unconfirmed.append(report)
                if len(self._unconfirmed) < _CONFIRMATIONS:
                    return reason
                self.jumped = True
            if far:
                self._find_turn(report.position)
            else:
                self.turns += wrap
            self._unconfirmed.clear()
            if not _same(last, report):
                follows = not self.jumped and seconds < _STALE / NANOSECONDS
                self._changed, self._stride = report, abs(step) if follows else 0.0
        self._coarse |= report.velocity in (0, last and last.velocity)
        self.last, self.fresh = report, True
        return ''

    def should_have_changed(self, report: _Report, sampling: Sampling) -> bool:
        """Tell whether a report with the last one's values is an old one."""
        seconds, step = _seconds(self._changed or report, report), 2 * sampling.noise
        if math.isnan(report.velocity):  # No joint stops dead after more than an encoder's step.
            return self._stride > 2 * step and seconds < _STALE / NANOSECONDS
        if not self._coarse:
            return abs(report.velocity) > _ROUNDING
        return (abs(report.velocity) - sampling.velocity_noise) * seconds > step

    def _implausibility(self, last: _Report, report: _Report, move: _Move | None = None) -> str:
        _, _, step, far = move or self._move(last, report)
        if 0 < report.stamp < last.stamp:
            return 'its stamp is older than the last'
        if far:
            return f'its position jumps by {step:.3g}; do two nodes publish it?'
        if abs(report.velocity - last.velocity) > _OVERSPEED * self._speed:
            return f'its velocity jumps to {report.velocity:.3g}'
        return ''

    def _move(self, last: _Report, report: _Report) -> _Move:
        seconds, step, wrap = _seconds(last, report), report.position - last.position, 0.0
        reach = self._speed * seconds
        if self._middle is not None:
            wrap = -math.tau * round(step / math.tau)
        elif math.pi < abs(step) <= math.tau and not math.isinf(self._speed):
            # A joint with end stops may well have moved that far while it was not seen.
            wraps = self.turns or abs(step) > _SLACK + reach
            wrap = -math.copysign(math.tau, step) if wraps else 0.0
        return seconds, wrap, step + wrap, abs(step + wrap) > _SLACK + _OVERSPEED * reach

    def _find_turn(self, position: float) -> None:
        """Put a joint without end stops on the turn that is nearest to the middle of its limits."""
        if self._middle is not None:
            self.turns = math.tau * round((self._middle - position) / math.tau)


def _seconds(first: _Report, second: _Report) -> float:
    return max(second.arrival - first.arrival, second.stamp - first.stamp) / NANOSECONDS


def _same(a: _Report | None, b: _Report) -> bool:
    if a is None or a.position != b.position:
        return False
    return a.velocity == b.velocity or (math.isnan(a.velocity) and math.isnan(b.velocity))


class JointStateAssembler:
    """Call `add` with each message, and then `reading`."""

    def __init__(self, model: Model, limits: Limits, sampling: Sampling, notices: Notices) -> None:
        self._notices, self._is_arm = notices, isinstance(model, Arm)
        self._sampling, self._period = sampling, NANOSECONDS / sampling.rate
        self._joints = _joints(model, limits)
        self.clock, self.pace = SampleClock(notices), Pace(sampling.least_rate)
        #: Whether the last message had old values.
        self.repeats = False
        self._seen: dict[str, None] = {}
        # The names in the last message, and the place of each of our joints among them.
        self._names: list[str] = []
        self._ours: list[tuple[int, str]] = []
        self._cycles: deque[Cycle] = deque(maxlen=_MOST_CYCLES)
        self._unread = False
        self._follows = True
        self._past: deque[tuple[int, Array]] = deque(maxlen=_BASELINE)
        self._estimate: Array | None = None
        self._change = 0.0

    def add(self, message: Any, arrival: int, simulated: int = 0) -> None:
        """Take in a JointState that arrived at `arrival` nanoseconds, on a steady clock.

        `simulated` is the time of /clock, if that is used. It stands in for a stamp of zero.
        """
        names, positions, velocities = message.name, message.position, message.velocity
        if message.header.frame_id == SIMULATED:
            self._notices.note('simulated', 'ignoring the joint states of a btmbrl_ros simulator')
            return
        if (names := list(names)) != self._names:
            if len(self._seen) < _MOST_NAMES:
                self._seen.update(dict.fromkeys(names))
            self._names = names
            self._ours = [(i, name) for i, name in enumerate(names) if name in self._joints]
        ours, stamp, efforts = self._ours, stamp_of(message), message.effort
        velocities = velocities if len(velocities) == len(names) else [math.nan] * len(names)
        efforts = efforts if len(efforts) == len(names) else [math.nan] * len(names)
        if ours and len(positions) != len(names):
            said = f'a joint state has {len(names)} names but {len(positions)} positions'
            self._notices.note('sizes', said)
            return
        reports = {
            name: _Report(stamp, arrival, positions[i], velocities[i], efforts[i])
            for i, name in ours
        }
        if reports and self._is_old(reports):
            return
        # If part of a split state is used already, wait for parts that belong together.
        used, stale = set(), arrival - self._stale
        for joint in self._joints.values():
            if joint.last and (joint.last.arrival < stale or not joint.fresh):
                joint.fresh = False
                used.add(joint.last.stamp)
        for name, report in reports.items():
            joint = self._joints[name]
            late_half = stamp in used and joint.last is not None and 0 < joint.last.stamp < stamp
            if reason := joint.take(report):
                self._notices.note(reason[:16], f"dropped a state of '{name}': {reason}")
            elif late_half:
                joint.fresh = False
        if ours and all(map(_IS_FRESH, self._joints.values())):
            self._complete_state(simulated)

    def reading(self) -> Reading | None:
        """Return the newest complete state, unless the next will be soon enough for `rate`."""
        if not self._unread:
            return None
        (now, _, x), self._unread = self._cycles[-1], False
        q, v = x[: len(self._joints)], x[len(self._joints) :]
        if self._past and now - self._past[-1][0] > self._stale + self._period:
            self._forget_motion()
        if self._past and now - self._past[-1][0] + self.clock.interval <= 1.15 * self._period:
            return None
        error = 0.0
        if self._is_arm and not all(abs(each) < 1e9 for each in v.tolist()):
            if not self._past:
                self._past.append((now, q))
                return None
            v, error = self._differentiate(now, q, v, np.abs(v) < 1e9)
            x = np.concatenate([q, v])
        self._past.append((now, q))
        follows, self._follows, cycles = self._follows, True, list(self._cycles)
        self._cycles.clear()
        return Reading(now, x if self._is_arm else q, follows, error, cycles)

    def efforts(self) -> Array:
        """Return the last reported efforts, which may be in any unit, or NaN."""
        reports = (joint.last for joint in self._joints.values())
        return np.array([math.nan if report is None else report.effort for report in reports])

    def as_reported(self, q: Array) -> Array:
        """Return positions on the turn on which the driver has them."""
        return q - [joint.turns for joint in self._joints.values()]

    def missing(self) -> str:
        """Say which joints the next complete state is waiting for."""
        if not self._seen:
            return 'no joint state has arrived'
        if absent := [name for name in self._joints if name not in self._seen]:
            return f'{_names(absent)} never appeared; the joints that do: {_names(self._seen)}'
        quiet = [name for name, joint in self._joints.items() if not joint.fresh]
        if any(self._joints[name].last is None for name in quiet):
            return f'no usable state has come for {_names(quiet)}'
        if self.repeats:
            return f'joint states repeat old values: {self.pace.shortfall(0)}'
        return f'joint states have stopped for {_names(quiet)}'

    @property
    def _stale(self) -> float:
        return max(_STALE, 3 * self.clock.interval)

    def _is_old(self, reports: dict[str, _Report]) -> bool:
        """Tell whether a message only repeats the last, as a robot at rest may do too."""
        for name, report in reports.items():
            if not _same(self._joints[name].last, report):
                self.repeats = False
                return False
        pairs = [(self._joints[name], report) for name, report in reports.items()]
        stamps = [(report.stamp, joint.last and joint.last.stamp) for joint, report in pairs]
        again = not self.clock.by_arrival and all(new == old != 0 for new, old in stamps)
        stale = any(joint.should_have_changed(report, self._sampling) for joint, report in pairs)
        if again:
            self._notices.note('again', 'dropped a state: the same message came again')
        elif stale:
            self._notices.note('old', 'dropped a state: it repeats old values')
            self.repeats = True
        return again or stale

    def _forget_motion(self) -> None:
        """Estimate no velocity from the positions so far."""
        self._past.clear()
        self._estimate = None

    def _complete_state(self, simulated: int) -> None:
        joints = self._joints.values()
        reports = [joint.last for joint in joints if joint.last is not None]
        now, steady = self.clock.advance(reports[0].stamp or simulated, reports[0].arrival)
        if not steady or any(map(_HAS_JUMPED, joints)):
            self._follows = False
            self._forget_motion()
        q = [report.position + joint.turns for report, joint in zip(reports, joints, strict=True)]
        x = np.array(q + [report.velocity for report in reports], float)
        self._cycles.append(Cycle(now, reports[0].arrival, x))
        self._unread = True
        self.pace.add(now)
        for joint in joints:
            joint.fresh = joint.jumped = False

    def _differentiate(self, now: int, q: Array, v: Array, known: Array) -> tuple[Array, float]:
        """Return the velocities, the unknown ones from a backward difference, and its error."""
        then, before = self._past[0]
        span = (now - then) / NANOSECONDS
        estimate = (q - before) / span
        # The difference is the velocity of one interval ago; it is off by the change since.
        change = 0.0 if self._estimate is None else np.abs(estimate - self._estimate)[~known].max()
        self._estimate, self._change = estimate, max(float(change), 0.9 * self._change)
        self._notices.note('velocity', 'velocities are missing, and estimated from the positions')
        return np.where(known, v, estimate), 2 * self._sampling.noise / span + self._change


def _joints(model: Model, limits: Limits) -> dict[str, _Joint]:
    lower, upper = limits.lower.tolist(), limits.upper.tolist()
    if not isinstance(model, Arm):
        return {name: _Joint(math.inf, None) for name in model.state_names}
    described = getattr(getattr(model, 'chain', None), 'joints', ())
    endless, n = {joint.name for joint in described if joint.kind == 'continuous'}, model.inputs
    return {
        name: _Joint(
            max(-lower[n + i], upper[n + i]), (lower[i] + upper[i]) / 2 if name in endless else None
        )
        for i, name in enumerate(model.joints)
    }


def _names(names: Any) -> str:
    return ', '.join(f'{name!r:.60}' for name in list(names)[:_LISTED])

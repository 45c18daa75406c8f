"""Where the arm is to be at each sample of a path.

    reference = curve(τ) + offset(τ),   τ̇ = pace

The offset is a quintic that fades to zero. It starts as the difference from the last reference, so
position, velocity and acceleration go on without a jump. The pace is 1, and falls to 0 to brake
along the path: after a cancel, and for as long as the arm lags too far behind (time scaling).
"""

import logging
import math
from typing import TypedDict

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.guard.arm.authority import reserve
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.paths.admission import PLACES, check_motion
from btmbrl_ros.paths.points import point
from btmbrl_ros.paths.spline import Spline
from btmbrl_ros.problem.reference import Reference
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array, saturate

_LOG = logging.getLogger(__name__)
#: A path that starts at time 0, or sooner than an offset can fade, starts within this of the arm,
#: rad. A choice: five times what MoveIt allows by default.
NEAR = 0.05
#: The shortest fading of an offset, and the shortest stop from a speed limit, s. Choices.
_FADING, _STOP = 0.2, 0.2
#: The peak acceleration of a quintic that takes away a unit of position, or of velocity, in 1 s.
_PEAK_OF_POSITION, _PEAK_OF_VELOCITY = 5.78, 3.94
#: Braking takes this share of the torque that is to spare, of which there is taken to be at least
#: the second share of the limit. Choices.
_SHARE, _LEAST_SPARE = 0.6, 0.1
#: An acceleration of over so many times that of braking is none that the arm had. A choice.
_EXCESS = 2.0
#: The pace nears its target as a critically damped system of this time constant, s; and below the
#: second number it is zero. Choices.
_EASING, _STILL = 0.05, 0.005
#: A path that ends slower than this, rad/s, ends at rest. A choice.
_CREEP = 1e-3
#: The next of a stream of single points may be this late, s. A choice.
_JITTER = 0.02
#: The seconds over which two paths of a stream are compared in acceleration. Empirical.
_MEAN = 0.04
#: Over a gap in the samples, a path goes on by no more than this, s. A choice.
_LONGEST_STEP = 0.1


class PathReport(TypedDict):
    """How the last path went. `path_status` is '' if there has been none."""

    path_status: str
    #: The largest and the root-mean-square distance of a joint from the reference, rad.
    path_error: float
    path_rms_error: float
    #: How much later it is for having waited for the arm, s.
    path_delay: float


class Follower:
    """Give it curves that `admit` returned, and call `advance` once for each sample.

    `status` is 'following', then 'done'; or 'braking', then 'cancelled'; or 'dropped'. A queued
    path is 'waiting' first, and may then be 'refused'. The reference stays at a path's end until
    `drop`. `tolerance` is the lag, rad, at which a path stands still; it slows from half of that.
    """

    def __init__(self, task: Task, sampling: Sampling, tolerance: float) -> None:
        self._task, self._sampling, self.tolerance = task, sampling, tolerance
        self._typical = task.model.physical(task.unknowns.middle)
        self._acting = 2 * sampling.lateness  # The time over which an acceleration is averaged.
        #: `accepted` counts the paths.
        self.status, self.accepted = '', 0
        #: Where the arm is to come to rest, or None off a path.
        self.goal: Array | None = None
        # The times and knots of the curve and of the offset.
        self._times = self._knots = self._offset_times = self._offset_knots = np.zeros(0)
        self._begin()

    def _begin(self) -> None:
        #: τ, and the time of the last sample.
        self.progress = 0.0
        self._t: float | None = None
        self._pace, self._easing = 1.0, 0.0
        self._largest = self._squares = self._delay = 0.0
        self._samples = 0

    @property
    def active(self) -> bool:
        """Whether the reference is on its way."""
        return self.status in ('following', 'braking')

    @property
    def duration(self) -> float:
        """The τ at which the path is done."""
        return float(max([0.0, *self._times[-1:], *self._offset_times[-1:]]))

    def queue(self, curve: Spline) -> None:
        """Keep a path for an arm that has not been seen yet."""
        self.status, self.goal, (self._times, self._knots) = 'waiting', None, curve

    def follow_queued(self, x: Array) -> None:
        """Do as `follow` with the queued path, if there is one, but log a refusal."""
        if self.status == 'waiting':
            try:
                self.follow(Spline(self._times, self._knots), x)
            except InputError as error:
                self.status = 'refused'
                _LOG.warning('refused %s', error)

    def follow(self, curve: Spline, x: Array, start: float = 0.0) -> None:
        """Take over an arm whose last state is x, or raise `InputError` and change nothing.

        The path's time 0 is `start` seconds after the next sample, which may be in the past.
        """
        given, (q, v) = curve.times, x.reshape(2, -1)
        first, last = given[0] + start, given[-1] + start
        if last < 0:
            raise InputError(f'path: it ended {-last:.3g} s ago, by its stamp')
        (entry,) = curve(np.array([max(given[0], -start)]))
        if self.goal is None:
            present = np.array([q, v - saturate(v, np.array(self._sampling.velocity_noise)), 0 * v])
        else:
            present = self._at(np.zeros(1))[0]
            present[2] /= max(self._stopping_time(q, present[2]) / _EXCESS, 1.0)
        # One that goes on from a path under way, as in a stream, may find the arm lagging.
        goes_on = self.active and np.abs(entry[0] - present[0]).max() <= NEAR
        worst = np.abs(entry[0] - q).argmax()
        far = abs(entry[0] - q)[worst] > max(NEAR, self.tolerance * goes_on)
        if far and (given[0] <= 0 or first < _FADING):
            name = self._task.model.goal_names[worst]
            raise InputError(
                f"path: {point(0, given)} starts '{name}' at {entry[0, worst]:.4g}, but it is at "
                f'{q[worst]:.4g}; start within {NEAR:g} of the arm'
            )
        if first > _FADING:
            self._check_run_up(present[0], entry, first, point(0, given))
        # On the way, τ counts from the last sample, so that no time is lost if the next is late.
        last_sample = self._t if self.active else None
        if last_sample is not None:
            start, first = (each + self._sampling.period for each in (start, first))
        lag = saturate(present[0] - q, np.array(NEAR)) * self.active
        curve = self._to_rest(curve, lag)
        curve = curve._replace(times=curve.times + start)
        gap = present - curve(np.zeros(1))[0]
        if first < 0 and self.active:
            # Between the close points of a stream the acceleration is rough. A millisecond between
            # two clocks would leave a large gap in it, to act for all of the fading; so take means.
            later = self._at(np.array([_MEAN])) - curve(np.array([_MEAN]))
            gap[2] = (later[0, 1] - gap[1]) / _MEAN
        fading = first if far else max(self._fading(q, gap), first)
        offset = self._offset(gap, fading, present)
        t = np.linspace(offset.times[:-1], offset.times[1:], PLACES + 1)[1:].ravel()
        self._check(curve(t) + offset(t), f'the way from the arm to {point(0, given)}')
        (self._times, self._knots), (self._offset_times, self._offset_knots) = curve, offset
        self.status, self.goal = 'following', curve.knots[-1, 0]
        self._begin()
        self._t, self.accepted = last_sample, self.accepted + 1

    def start_from(self, x: Array) -> None:
        """Have a path that is yet to begin set off from x, since the arm has moved a little."""
        if self.status == 'following' and not self.progress:
            goal, self.goal, self.status = self.goal, None, ''
            try:
                self.follow(Spline(self._times, self._knots), x)
                self.accepted -= 1
            except InputError:  # It sets off as it was accepted.
                self.goal, self.status = goal, 'following'

    def cancel(self) -> None:
        """Brake along the path, and stay where that ends."""
        if self.active:
            self.status = 'braking'
        elif self.status == 'waiting':
            self.status = 'cancelled'

    def stand_by(self, pose: Array) -> None:
        """Let no time pass, for an arm that is kept at a pose. A cancelled path ends there."""
        self.pause()
        if self.status == 'braking':
            self.status, self.goal = 'cancelled', pose

    def gap(self, t: float) -> float:
        """Return how far t is from the last sample of a path under way, or else zero."""
        return abs(t - self._t) if self.active and self._t is not None else 0.0

    def pause(self) -> None:
        """Let no time pass on the path until the next sample."""
        self._t = None

    def drop(self) -> None:
        """Give no more references."""
        self.goal = None
        if self.active or self.status == 'waiting':
            self.status = 'dropped'

    def advance(self, t: float, q: Array) -> Reference | None:
        """Return the reference at the time t, for an arm at q, or None if there is no path."""
        if self.goal is None:
            return None
        if not self.active:
            return Reference.at_rest(self.goal)
        dt = 0.0 if self._t is None else max(t - self._t, 0.0)
        dt, self._t = min(dt, max(_LONGEST_STEP, self._sampling.hold)), t
        pace, self._pace = self._pace, min(max(self._pace + dt * self._easing, 0.0), 1.0)
        self.progress += dt * (pace + self._pace) / 2
        now, later = self._at(np.array([0, self._acting]))
        error = np.abs(q - now[0])
        self._largest, self._samples = max(self._largest, float(error.max())), self._samples + 1
        self._squares += float(error @ error) / len(error)
        self._steer(dt, float(error.max()), now)
        if self.progress >= self.duration or (self.status == 'braking' and self._pace < _STILL):
            self.status = 'done' if self.status == 'following' else 'cancelled'
            if self.status == 'cancelled':  # An arm that was held back is not to make up for it.
                behind = error.max() > NEAR
                self.goal = self._task.held_pose(self._task.at_rest(q)) if behind else now[0]
            return Reference.at_rest(self.goal)
        return Reference(now[0], now[1], (later[1] - now[1]) / self._acting)

    def poses(self, count: int) -> Array:
        """Return so many poses along the last path that was accepted, evenly among its points."""
        points = np.arange(len(self._times))
        times = np.interp(np.linspace(0, points[-1], count), points, self._times)
        return Spline(self._times, self._knots)(times)[:, 0]

    def report(self) -> PathReport:
        """Return the follower's part of a run's summary, as plain values."""
        return {
            'path_status': self.status,
            'path_error': self._largest,
            'path_rms_error': math.sqrt(self._squares / max(self._samples, 1)),
            'path_delay': self._delay,
        }

    def _offset(self, gap: Array, fading: float, present: Array) -> Spline:
        """Return the offset that fades in that time. The present motion fades sooner if it can, or
        on a slow way to a first point it would carry the arm far astray."""
        motion = present * [[0], [1], [1]]
        braking = self._fading(present[0], motion)
        if fading < 2 * braking:
            return Spline(np.array([0, fading]), np.array([gap, 0 * gap]))
        rest = Spline(np.array([0, fading]), np.array([gap - motion, 0 * gap]))
        times = np.array([0, braking, fading])
        return Spline(times, np.array([gap, *rest(times[1:])]))

    def _to_rest(self, curve: Spline, lag: Array) -> Spline:
        """Return a curve that ends at rest. If it ends in motion, the arm turns and comes back."""
        times, knots = curve
        rest = np.array(Reference.at_rest(knots[-1, 0]))
        if np.abs(knots[-1, 1]).max() < _CREEP:
            return Spline(times, np.concatenate([knots[:-1], [knots[-1] * [[1], [0], [1]]]]))
        given, place = times[-1], f'the stop after {point(len(times) - 1, times)}'
        if len(times) == 1:
            # The next of a stream is due as this point is reached. Torques are planned ahead, so a
            # turn that began at once would brake the arm all along, and even drive it backwards.
            times = np.append(times, given + self._acting + _JITTER)
            knots = np.concatenate([knots, curve(times[1:])])
            # It may be a step from the measured pose, and the lag must not count as a step back.
            knots[:, 0] += lag
        end = times[-1] + self._fading(rest[0], knots[-1] - rest)
        curve = Spline(np.append(times, end), np.concatenate([knots, [rest]]))
        self._check(curve(np.linspace(given, end, PLACES)), place)
        return curve

    def _at(self, ahead: Array) -> Array:
        """Return the references (T, 3, m) so many seconds after the last sample."""
        if not self.active:
            assert self.goal is not None
            return np.tile(Reference.at_rest(self.goal), (len(ahead), 1, 1))
        pace = (self._pace + ahead * self._easing).clip(0, 1)
        t = self.progress + ahead * (self._pace + pace) / 2
        found = Spline(self._times, self._knots)(t)
        if self.progress < self._offset_times[-1]:
            found += Spline(self._offset_times, self._offset_knots)(t)
        found[:, 2] = found[:, 2] * pace[:, None] ** 2 + found[:, 1] * self._easing
        found[:, 1] *= pace[:, None]
        return found

    def _steer(self, dt: float, lag: float, now: Array) -> None:
        """Change the pace toward its target, no faster than the arm can follow."""
        target = 0.0
        if self.status == 'following':
            target = min(max(2 - 2 * lag / self.tolerance, 0.0), 1.0)
            self._delay += dt * (1 - self._pace)
        if target == self._pace and not self._easing:
            return
        most = self._pace / max(self._stopping_time(now[0], now[1]), 1e-9) if self._pace else np.inf
        wanted = min(max((target - self._pace) / (2 * _EASING), -most), most)
        self._easing -= math.expm1(-2 * dt / _EASING) * (wanted - self._easing)
        if target == 1 and self._pace > 1 - 1e-6:
            self._pace, self._easing = 1.0, 0.0

    def _stopping_time(self, q: Array, v: Array) -> float:
        """Return the time in which the velocities v can be taken away together, at the pose q."""
        arm, limits = self._task.model, self._task.limits
        assert isinstance(arm, Arm)
        inertia, _, gravity = arm.rigid(np.append(q, 0 * q)[None], self._typical)
        spare = np.maximum(limits.effort - np.abs(gravity[0]), _LEAST_SPARE * limits.effort)
        spare = _SHARE * np.minimum(spare, reserve(limits, self._sampling))
        most = np.minimum(limits.fastest / _STOP, limits.acceleration)
        return float(np.maximum(np.abs(inertia[0] @ v) / spare, np.abs(v) / most).max())

    def _fading(self, q: Array, gap: Array) -> float:
        """Return the time in which a gap (3, m) can fade."""
        linear = _PEAK_OF_VELOCITY * self._stopping_time(q, gap[1]) / 2
        square = _PEAK_OF_POSITION * self._stopping_time(q, gap[0])
        return max(linear + math.sqrt(linear**2 + square), _FADING)

    def _check_run_up(self, q: Array, entry: Array, seconds: float, place: str) -> None:
        """Refuse a first point whose velocity would have the arm swing out on its way there."""
        way = Spline(np.array([0, seconds]), np.array([Reference.at_rest(q), entry]))
        poses, (low, high) = way(np.linspace(0, seconds, PLACES))[:, 0], np.sort([q, entry[0]], 0)
        swing = np.maximum(low - poses, poses - high).max(axis=0)
        if swing.max() > NEAR:
            raise InputError(
                f"path: '{self._task.model.goal_names[swing.argmax()]}' would swing out by "
                f'{swing.max():.2g} to have its velocity at {place}; start the path at rest'
            )

    def _check(self, motion: Array, place: str) -> None:
        check_motion(self._task, motion[:, 0], motion[:, 1], lambda _: place)

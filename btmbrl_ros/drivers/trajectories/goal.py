"""A goal of `follow_joint_trajectory`: its tolerances, its feedback, and how it ends."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from btmbrl_ros.drivers.arbiter import CommandArbiter
from btmbrl_ros.drivers.trajectories.messages import (
    Code,
    JointsError,
    Trajectory,
    read_trajectory,
    seconds,
)
from btmbrl_ros.errors import InputError, suggestion
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.topics import NANOSECONDS

#: By default the arm ends within so many rad, which is what MoveIt allows at the start of its next
#: plan, and slower than so many rad/s, beyond the noise. The second is a choice.
_ARRIVED, _AT_REST = 0.01, 0.02
#: By default it may be late by this share of the path's duration, and so many seconds. MoveIt
#: waits 0.1 s longer.
_LATE_SHARE, _LATE = 0.1, 0.4
_UNITS = ('rad', 'rad/s')


class Outcome(NamedTuple):
    """The end of a goal: its status, `error_code` and `error_string`."""

    status: Literal['succeeded', 'aborted', 'cancelled']
    code: Code
    text: str


class Feedback(NamedTuple):
    """Rows of positions and velocities, for the goal's `joints`, at the path's `time`."""

    stamp: int
    joints: tuple[str, ...]
    time: float
    desired: Array
    actual: Array


class Request(NamedTuple):
    """An admitted goal. A tolerance is zero for the default, and infinite for none."""

    trajectory: Trajectory
    #: Rows for the positions and the velocities of the controlled joints.
    on_way: Array
    at_end: Array
    #: Seconds.
    late: float


def read_goal(message: Any, task: Task) -> Request:
    """Admit a goal, or raise `InputError`."""
    joints = task.model.goal_names
    if getattr(getattr(message, 'multi_dof_trajectory', None), 'points', None):
        raise InputError('path: it has a multi_dof_trajectory, which cannot be followed')
    return Request(
        read_trajectory(message.trajectory, task),
        _tolerances('path_tolerance', message.path_tolerance, joints),
        _tolerances('goal_tolerance', message.goal_tolerance, joints),
        _tolerance('goal_time_tolerance', seconds(message.goal_time_tolerance)),
    )


class PathGoal:
    """A goal whose path the arbiter has just taken, with its time 0 at `start`.

    `noise` bounds the error of the velocities.
    """

    def __init__(
        self, request: Request, arbiter: CommandArbiter, start: float, noise: float
    ) -> None:
        self._arbiter, self._joints = arbiter, arbiter.task.model.goal_names
        (curve, _, self._names), on_way, at_end, late = request
        self._order = [self._joints.index(name) for name in self._names]
        self._rest, duration = curve.knots[-1, :2] * [[1], [0]], float(curve.times[-1])
        self._start, self._end = start, start + duration
        self._deadline = self._end + (late or _LATE_SHARE * duration + _LATE)
        at_rest = _AT_REST + noise + arbiter.guard.velocity_error
        self._on_way = np.where(on_way, on_way, [[arbiter.follower.tolerance], [np.inf]])
        self._at_end = np.where(at_end, at_end, [[_ARRIVED], [at_rest]])
        self._cancelled = False
        self.feedback: Feedback | None = None
        # The stamp of the path's first sample, and how the arm has fared since.
        self._first: int | None = None
        self._lag, self._delay = np.zeros(len(self._joints)), 0.0
        self._interventions = arbiter.guard.interventions

    def cancel(self) -> None:
        """Brake along the path. The goal ends when that is over."""
        self._cancelled = True
        self._arbiter.follower.cancel()

    def observe(self) -> Outcome | None:
        """Judge the arbiter's last sample, which is on this path. Return the end, if it is one."""
        arbiter, follower = self._arbiter, self._arbiter.follower
        assert arbiter.last is not None
        (tag, x, _), reference = arbiter.last, arbiter.last.tag.reference()
        assert reference is not None
        desired, actual, order = np.array(reference[:2]), x.reshape(2, -1), self._order
        time = max(follower.progress - self._start, 0.0)
        self.feedback = Feedback(tag.stamp, self._names, time, desired[:, order], actual[:, order])
        self._first = tag.stamp if self._first is None or tag.measuring else self._first
        if not tag.measuring:
            self._lag = np.maximum(self._lag, np.abs(desired[0] - actual[0]))
        self._delay = follower.report()['path_delay']
        if arbiter.mode == 'holding':
            return self._abort(f'the arm is held: {arbiter.fault}', Code.INVALID_GOAL)
        if self._cancelled:
            return None if follower.active else self.ended('the arm has braked along the path')
        if tag.measuring:  # The guard's strokes are no error of the path.
            return None
        return self._judge((tag.stamp - self._first) / NANOSECONDS, desired, actual)

    def ended(self, cause: str, code: Code = Code.INVALID_GOAL) -> Outcome:
        """Return the outcome of a goal that something has cut short."""
        text = '; '.join([cause, *self._hindrance()])
        if self._cancelled:
            return Outcome('cancelled', Code.SUCCESSFUL, text)
        return Outcome('aborted', code, text)

    def _abort(self, cause: str, code: Code) -> Outcome:
        self._arbiter.follower.cancel()
        return self.ended(cause, code)

    def _judge(self, elapsed: float, desired: Array, actual: Array) -> Outcome | None:
        left = self._end - self._arbiter.follower.progress
        if left > 0:
            if miss := self._miss(desired - actual, self._on_way):
                said = f'off the path at {elapsed:.2f} s: {miss}'
                return self._abort(said, Code.PATH_TOLERANCE_VIOLATED)
            miss = f'{left:.2f} s of the path are left'
        else:
            miss = self._miss(self._rest - actual, self._at_end)
        if not miss:
            return Outcome('succeeded', Code.SUCCESSFUL, '; '.join(self._hindrance()))
        if elapsed > self._deadline:
            said = f'not at the end {elapsed - self._end:.2f} s after its time: {miss}'
            return self._abort(said, Code.GOAL_TOLERANCE_VIOLATED)
        return None

    def _miss(self, error: Array, tolerance: Array) -> str:
        """Name the joint that is furthest beyond a tolerance, for positions first."""
        for unit, errors, bounds in zip(_UNITS, np.abs(error), tolerance, strict=True):
            j = (errors / bounds).argmax()
            if errors[j] > bounds[j]:
                name = self._joints[j]
                return f"'{name}' is off by {errors[j]:.3g} {unit}, and may be by {bounds[j]:.3g}"
        return ''

    def _hindrance(self) -> list[str]:
        """Say what has held the arm back, if anything has. A changed torque alone need not."""
        changed, said = self._arbiter.guard.interventions - self._interventions, []
        if changed and self._lag.max() > _ARRIVED:
            said.append(f'the guard held the arm back by changing {changed} torque(s)')
        if self._delay:
            said.append(f'the path waited {self._delay:.2g} s for the arm')
        if said:
            j = self._lag.argmax()
            said.append(f"'{self._joints[j]}' was up to {self._lag[j]:.2g} rad from the path")
        return said


def _tolerances(field: str, entries: Iterable[Any], joints: Sequence[str]) -> Array:
    """Return rows for positions and velocities. Accelerations are not measured."""
    table = np.zeros((2, len(joints)))
    for entry in entries:
        if entry.name not in joints:
            raise JointsError(
                f"path: {field} names '{entry.name:.60}', which is not a controlled joint"
                f'{suggestion(entry.name, joints)}'
            )
        table[:, joints.index(entry.name)] = [
            _tolerance(f"{field} of '{entry.name}'", value)
            for value in (entry.position, entry.velocity)
        ]
    return table


def _tolerance(name: str, value: float) -> float:
    """Return a tolerance, which is infinite for none. Zero stands for the default."""
    if not (value >= 0 or value == -1):
        raise InputError(
            f'path: {name} is {value:g}; give more than 0, 0 for default or -1 for none'
        )
    return math.inf if value == -1 else value

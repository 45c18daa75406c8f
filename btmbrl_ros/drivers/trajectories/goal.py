"""A goal of `follow_joint_trajectory`: its tolerances, its feedback, and how it ends."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from btmbrl_ros.drivers.arbiter import CommandArbiter
from btmbrl_ros.drivers.trajectories.messages import (
    Code,
    CodedError,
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

    joints: tuple[str, ...]
    time: float
    desired: Array
    actual: Array


class PathGoal:
    """Its server reads `feedback` and `outcome`, and sets `cancelled`, from any thread.

    The desk calls `read` beside the loop, and all else in it.
    """

    def __init__(self, request: Any) -> None:
        self._request = request
        self.cancelled = False
        self.feedback: Feedback | None = None
        self.outcome: Outcome | None = None

    def read(self, task: Task) -> Trajectory:
        """Admit the request, or raise `InputError`."""
        request, self._joints = self._request, task.model.goal_names
        self._trajectory = read_trajectory(request.trajectory, task)
        if getattr(getattr(request, 'multi_dof_trajectory', None), 'points', None):
            raise InputError('path: it has a multi_dof_trajectory, which cannot be followed')
        self._on_way = _tolerances('path_tolerance', request.path_tolerance, self._joints)
        self._at_end = _tolerances('goal_tolerance', request.goal_tolerance, self._joints)
        self._late = _tolerance('goal_time_tolerance', seconds(request.goal_time_tolerance))
        return self._trajectory

    def begin(self, arbiter: CommandArbiter, start: float, noise: float) -> None:
        """Note that the arbiter has taken the path. `noise` bounds the error of the velocities."""
        self._arbiter, duration = arbiter, float(self._trajectory.curve.times[-1])
        self._start, self._end = start, start + duration
        self._deadline = self._end + (self._late or _LATE_SHARE * duration + _LATE)
        self._on_way = np.where(
            self._on_way, self._on_way, [[arbiter.follower.tolerance], [np.inf]]
        )
        at_rest = _AT_REST + noise + arbiter.guard.velocity_error
        self._at_end = np.where(self._at_end, self._at_end, [[_ARRIVED], [at_rest]])
        self._order = [self._joints.index(name) for name in self._trajectory.joints]
        # The stamp of the path's first sample, and how each joint has fared since.
        self._first: int | None = None
        self._lag, self._delay = np.zeros(len(self._joints)), 0.0
        self._interventions = arbiter.guard.interventions

    def observe(self) -> None:
        """Judge the arbiter's last sample, which is on this path."""
        arbiter, follower = self._arbiter, self._arbiter.follower
        assert arbiter.last is not None
        (tag, x, _), reference = arbiter.last, arbiter.last.tag.reference()
        assert reference is not None
        desired, actual = np.array(reference[:2]), x.reshape(2, -1)
        time = max(follower.progress - self._start, 0.0)
        self.feedback = Feedback(
            self._trajectory.joints, time, desired[:, self._order], actual[:, self._order]
        )
        self._first = tag.stamp if self._first is None else self._first
        self._lag = np.maximum(self._lag, np.abs(desired[0] - actual[0]))
        self._delay = follower.report()['path_delay']
        if arbiter.mode == 'holding':
            self.abort(f'the arm is held: {arbiter.fault}')
        elif not self.cancelled:
            self._judge((tag.stamp - self._first) / NANOSECONDS, desired, actual)

    def refuse(self, error: InputError) -> None:
        """End a goal that has not begun."""
        self._finish(getattr(error, 'code', Code.INVALID_GOAL), f'refused {error}')

    def abort(self, cause: str, code: Code = Code.INVALID_GOAL) -> None:
        """End a goal that has begun."""
        self._finish(code, '; '.join([cause, *self._hindrance()]))

    def _finish(self, code: Code, text: str) -> None:
        if self.cancelled:
            self.outcome = Outcome('cancelled', Code.SUCCESSFUL, text)
        else:
            self.outcome = Outcome('aborted', code, text)

    def _judge(self, elapsed: float, desired: Array, actual: Array) -> None:
        left = self._end - self._arbiter.follower.progress
        if left > 0:
            if miss := self._miss(desired - actual, self._on_way):
                self.abort(f'off the path at {elapsed:.2f} s: {miss}', Code.PATH_TOLERANCE_VIOLATED)
                return
            miss = f'{left:.2f} s of the path are left'
        else:
            end = self._trajectory.curve.knots[-1, 0]
            miss = self._miss([end, 0 * end] - actual, self._at_end)
        if not miss:
            self.outcome = Outcome('succeeded', Code.SUCCESSFUL, '; '.join(self._hindrance()))
        elif elapsed > self._deadline:
            said = f'not at the end {elapsed - self._end:.2f} s after its time: {miss}'
            self.abort(said, Code.GOAL_TOLERANCE_VIOLATED)

    def _miss(self, error: Array, tolerance: Array) -> str:
        """Name the joint that is furthest beyond a tolerance, for positions first."""
        for unit, errors, bounds in zip(_UNITS, np.abs(error), tolerance, strict=True):
            j = (errors / bounds).argmax()
            if errors[j] > bounds[j]:
                name = self._joints[j]
                return f"'{name}' is off by {errors[j]:.3g} {unit}, and may be by {bounds[j]:.3g}"
        return ''

    def _hindrance(self) -> list[str]:
        """Say what has held the arm back, if anything has."""
        changed, said = self._arbiter.guard.interventions - self._interventions, []
        if changed:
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
            raise CodedError(
                f"path: {field} names '{entry.name:.60}', which is not a controlled joint"
                f'{suggestion(entry.name, joints)}',
                Code.INVALID_JOINTS,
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

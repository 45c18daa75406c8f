"""From a `JointTrajectory` to an admitted curve. This is slow, and is done beside the loop."""

import enum
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.paths.admission import admit
from btmbrl_ros.paths.points import Points, check_size, joint_order, point
from btmbrl_ros.paths.spline import Spline
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.topics import NANOSECONDS, stamp_of

_COLUMNS = ('positions', 'velocities', 'accelerations')


class Code(enum.IntEnum):
    """The `error_code` of a FollowJointTrajectory result."""

    SUCCESSFUL = 0
    INVALID_GOAL = -1
    INVALID_JOINTS = -2
    OLD_HEADER_TIMESTAMP = -3
    PATH_TOLERANCE_VIOLATED = -4
    GOAL_TOLERANCE_VIOLATED = -5


class CodedError(InputError):
    """A refusal for which the action has a better code than INVALID_GOAL."""

    def __init__(self, message: str, code: Code) -> None:
        super().__init__(message)
        self.code = code


class Trajectory(NamedTuple):
    """An admitted message. Its stamp is in nanoseconds, and zero means now."""

    curve: Spline
    stamp: int
    joints: tuple[str, ...]


def seconds(duration: Any) -> float:
    """Return the length of a `Duration` message."""
    return duration.sec + duration.nanosec / NANOSECONDS


def count_points(data: bytes) -> int:
    """Return how many points a serialised message has, without reading them."""
    number, at = struct.Struct('<I' if data[1] & 1 else '>I'), 12  # After the mark and the stamp.

    def after_text(at: int) -> int:
        return at + 4 + (number.unpack_from(data, at)[0] + 3) // 4 * 4

    at = after_text(at)
    (names,), at = number.unpack_from(data, at), at + 4
    for _ in range(names):
        at = after_text(at)
    return number.unpack_from(data, at)[0]


def read_trajectory(message: Any, task: Task) -> Trajectory:
    """Admit a message, or raise `InputError`. Its efforts are ignored, and its points used up."""
    joints, points = tuple(message.joint_names), message.points
    try:
        check_size(len(points))
        try:
            joint_order(joints, task.model.goal_names)
        except InputError as error:
            raise CodedError(str(error), Code.INVALID_JOINTS) from None
        times = np.array([seconds(each.time_from_start) for each in points])
        q, v, a = (_column(points, name, times, joints) for name in _COLUMNS)
    finally:
        while points:  # No other thread could run while all of them were freed at once.
            points.pop()
    assert q is not None
    return Trajectory(admit(task, Points(times, q, v, a, joints)), stamp_of(message), joints)


def _column(points: Sequence[Any], name: str, times: Array, joints: Sequence[str]) -> Array | None:
    rows = [getattr(each, name) for each in points]
    if name != 'positions' and not any(map(len, rows)):
        return None
    table = np.empty((len(rows), len(joints)))
    for index, row in enumerate(rows):
        if len(row) != len(joints):
            short = len(row) < len(joints)
            fault = f"none for '{joints[len(row)]}'" if short else f"more after '{joints[-1]}'"
            count = f'{len(row)} {name} for {len(joints)} joints'
            raise InputError(f'path: {point(index, times)} has {count}: {fault}')
        table[index] = row
    return table

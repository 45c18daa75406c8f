"""From a `JointTrajectory` to an admitted curve. Only `count_points` is fit for the loop."""

import enum
import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.paths.admission import admit
from btmbrl_ros.paths.points import Points, check_size, joint_order, point
from btmbrl_ros.paths.spline import Spline
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.topics import NANOSECONDS, stamp_of

Read = TypeVar('Read')
#: A message with more names is not looked at. A choice.
_MOST_NAMES = 256


class Code(enum.IntEnum):
    """The `error_code` of a FollowJointTrajectory result."""

    SUCCESSFUL = 0
    INVALID_GOAL = -1
    INVALID_JOINTS = -2
    OLD_HEADER_TIMESTAMP = -3
    PATH_TOLERANCE_VIOLATED = -4
    GOAL_TOLERANCE_VIOLATED = -5


class JointsError(InputError):
    """A path names other joints than the controlled ones."""


class Refusal(NamedTuple):
    """Why a path is not followed."""

    code: Code
    text: str


class Trajectory(NamedTuple):
    """An admitted message. Its stamp is in nanoseconds, and zero means now."""

    curve: Spline
    stamp: int
    joints: tuple[str, ...]


def seconds(duration: Any) -> float:
    """Return the length of a `Duration` message."""
    return duration.sec + duration.nanosec / NANOSECONDS


def count_points(data: bytes) -> int:
    """Return how many points a serialised message has, without reading them, or refuse its size."""
    number = struct.Struct('<I' if data[1:2] == b'\1' else '>I')

    def after_text(at: int) -> int:
        return at + 4 + (number.unpack_from(data, at)[0] + 3) // 4 * 4

    try:
        at = after_text(12)  # The `frame_id` follows the mark of the byte order, and the stamp.
        (names,), at = number.unpack_from(data, at), at + 4
        if names > _MOST_NAMES:
            raise InputError(f'path: it names {names} joints')
        for _ in range(names):
            at = after_text(at)
        (count,) = number.unpack_from(data, at)
    except struct.error:
        raise InputError('path: the message is cut short') from None
    check_size(count or 1)
    return count


def attempt(read: Callable[[], Read]) -> Read | Refusal:
    """Return what `read` returns, or why it fails."""
    try:
        return read()
    except JointsError as error:
        return Refusal(Code.INVALID_JOINTS, str(error))
    except InputError as error:
        return Refusal(Code.INVALID_GOAL, str(error))
    except Exception as error:  # Damaged bytes, or a user's model. The next path may be sound.
        return Refusal(Code.INVALID_GOAL, f'path: it cannot be read ({error!r:.200})')


def read_trajectory(message: Any, task: Task) -> Trajectory:
    """Admit a message, or raise `InputError`. Its efforts are ignored."""
    joints, points = tuple(message.joint_names), message.points
    check_size(len(points))
    try:
        joint_order(joints, task.model.goal_names)
    except InputError as error:
        raise JointsError(str(error)) from None
    times = np.array([seconds(each.time_from_start) for each in points])
    q, v, a = (_column(points, name, times, joints) for name in Points._fields[1:4])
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

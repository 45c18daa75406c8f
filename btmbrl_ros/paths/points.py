"""A path as the user gives it, and the checks that need no limits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from btmbrl_ros.errors import InputError, suggestion
from btmbrl_ros.support.arrays import Array

#: The most points of a path, its latest time, and the least time between two points, s. Choices.
MOST_POINTS, LONGEST, _CLOSEST = 20_000, 3600.0, 1e-10


class Points(NamedTuple):
    """`times` (N,) in seconds from the path's start, and the others (N, m).

    The columns belong to `joints`, or for None to the controlled joints in their order.
    """

    times: ArrayLike
    positions: ArrayLike
    velocities: ArrayLike | None = None
    accelerations: ArrayLike | None = None
    joints: Sequence[str] | None = None


def check_size(count: int) -> None:
    """Refuse a path of so many points. Call it before any work on each of them."""
    if not count:
        raise InputError('path: it has no points')
    if count > MOST_POINTS:
        raise InputError(f'path: it has {count} points, and the most is {MOST_POINTS}')


def point(index: int, times: Array) -> str:
    """Name a point."""
    return f'point {index + 1} ({times[index]:g} s)'


def arrays(
    points: Points, joints: Sequence[str]
) -> tuple[Array, Array, Array | None, Array | None]:
    """Return the times and the three tables, in the order of `joints`, or raise `InputError`."""
    times = _numbers('times', points.times)
    if times.ndim != 1:
        raise InputError(f'path: times must have one dimension, not the shape {times.shape}')
    check_size(len(times))
    order = joint_order(joints if points.joints is None else list(points.joints), joints)
    _check_times(times)

    def table(name: str, given: ArrayLike) -> Array:
        values, shape = _numbers(name, given), (len(times), len(joints))
        if values.shape != shape:
            raise InputError(f'path: {name} must have the shape {shape}, not {values.shape}')
        values = values[:, order]
        for row, column in np.argwhere(~(np.abs(values) < 1e9))[:1]:
            raise InputError(
                f"path: {point(row, times)} has {values[row, column]:g} for '{joints[column]}' "
                f'among its {name}'
            )
        return values

    _, q, v, a, _ = points
    return (
        times,
        table('positions', q),
        None if v is None else table('velocities', v),
        None if a is None else table('accelerations', a),
    )


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f'path: {name} must be numbers, in rows of equal length') from None


def joint_order(given: Sequence[str], joints: Sequence[str]) -> list[int]:
    """Return the place of each controlled joint among the given, or raise `InputError`."""
    for index, name in enumerate(given):
        if name not in joints:
            raise InputError(
                f"path: '{name:.60}' is not a controlled joint{suggestion(name, joints)}"
            )
        if name in given[:index]:
            raise InputError(f"path: it names '{name}' twice")
    for name in joints:
        if name not in given:
            raise InputError(f"path: it leaves out the joint '{name}'")
    return [given.index(name) for name in joints]


def _check_times(times: Array) -> None:
    for row in np.flatnonzero(~((times >= 0) & (times <= LONGEST)))[:1]:
        raise InputError(f'path: the time of {point(row, times)} is not from 0 to {LONGEST:g} s')
    for row in np.flatnonzero(np.diff(times) < _CLOSEST)[:1]:
        raise InputError(
            f'path: the times must rise, but {point(row + 1, times)} is not after '
            f'{point(row, times)}'
        )

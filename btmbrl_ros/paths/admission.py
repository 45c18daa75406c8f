"""Which paths a task admits. All of it may run beside the control loop."""

from collections.abc import Callable

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.paths.points import Points, arrays, point
from btmbrl_ros.paths.spline import Spline, through
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array

#: The curve is checked at up to the first number of places between two points, and at about the
#: second in all, but always midway. Choices.
PLACES, _ALL_PLACES = 32, 4096


def admit(task: Task, points: Points) -> Spline:
    """Return the curve through the points, or raise `InputError` that names a point and a joint."""
    if not isinstance(task.model, Arm):
        raise InputError('path: only an arm can follow one; give this model a goal')
    times, q, v, a = arrays(points, task.model.joints)
    check_motion(task, q, v, lambda row: point(row, times))
    curve = through(times, q, v, a)
    count = min(max(_ALL_PLACES // len(times), 2), PLACES)
    between = curve((times[:-1, None] + np.diff(times)[:, None] * np.arange(count) / count).ravel())

    def segment(row: int) -> str:
        return f'the way from {point(row // count, times)} to the next'

    check_motion(task, between[:, 0], between[:, 1], segment)
    try:
        task.check_goal(q[-1])
    except InputError as error:
        raise InputError(f'path: {point(len(q) - 1, times)} cannot be the {error}') from None
    return curve


def check_motion(task: Task, q: Array, v: Array | None, place: Callable[[int], str]) -> None:
    """Refuse positions or velocities (N, m) that pass a limit or a plane. `place` names a row."""
    x, joints = q if v is None else np.hstack([q, v]), task.model.goal_names
    lower, upper = (side[: x.shape[1]] for side in task.limits[:2])
    for row, column in np.argwhere(~((lower < x) & (x < upper)))[:1]:
        kind, joint = divmod(column, len(joints))
        raise InputError(
            f"path: {place(row)} gives '{joints[joint]}' the {('position', 'velocity')[kind]} "
            f'{x[row, column]:.4g}, which is not inside its limits '
            f'({lower[column]:g}, {upper[column]:g})'
        )
    if len(q) and (found := task.beyond(q)):
        raise InputError(f'path: {place(found[0])} {found[1]}')

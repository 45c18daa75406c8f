"""What a goal or a path owes to an arm's guard: it waits while the guard measures the arm, and
ends no nearer to a limit than the guard lets a joint go."""

import logging

import numpy as np

from btmbrl_ros.guard.arm.constants import MEASURING_TIME, MEASURING_TRAVEL
from btmbrl_ros.guard.safety_filter import SafetyFilter
from btmbrl_ros.paths.follower import Follower
from btmbrl_ros.problem.metrics import ARRIVED
from btmbrl_ros.problem.reference import Reference
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import SIDES, Array

_LOG = logging.getLogger(__name__)


class Departure:
    """For each sample, call `wait` while the guard is measuring, and else `go` and `reachable`."""

    def __init__(self, task: Task, guard: SafetyFilter, follower: Follower) -> None:
        self._task, self._guard, self._follower = task, guard, follower
        #: Where the arm was when the wait began, or None if nothing waits.
        self.pose: Array | None = None
        #: Whether the log has said why.
        self.told = False

    def wait(self, x: Array, goal: Array | None, driven: bool) -> Reference | None:
        """Return the reference for a path that waits, or None without one.

        The learner keeps its weights for paths that way. Its torques are not used meanwhile.
        """
        follower = self._follower
        if self.pose is None or not driven:
            self.pose = self._task.held_pose(x)
        follower.stand_by(self.pose)
        has_path = follower.active or follower.status == 'waiting'
        has_goal = goal is not None and np.abs(goal - self.pose).max() > MEASURING_TRAVEL
        if driven and not self.told and (has_path or has_goal):
            self.told = True
            _LOG.warning(
                'the %s waits for up to %g s, while the guard measures the arm with small strokes',
                'path' if has_path else 'goal',
                MEASURING_TIME,
            )
        return Reference.at_rest(self.pose) if has_path or follower.goal is not None else None

    def go(self, x: Array) -> bool:
        """End the wait, with the arm at x. Tell whether there was one."""
        if self.pose is None:
            return False
        self.pose, self.told = None, False
        self._follower.start_from(x)
        return True

    def reachable(self, goal: Array, x: Array) -> Array:
        """Return the same goal, or a new one if a joint has met the guard's wall on its way.

        A policy that kept pressing that joint on would hold the others off their goals.
        """
        walls, follower = self._guard.walls, self._follower
        if walls is None or follower.active:
            return goal
        beyond = SIDES * goal > walls
        if not beyond.any():
            return goal
        stopped = beyond & (SIDES * x[: len(goal)] > walls - 2 * ARRIVED)
        if not stopped.any():
            return goal
        nearest, model = goal.copy(), self._task.model
        for side, joint in np.argwhere(stopped).tolist():
            # A little short of the wall, which moves with the pose and with what the guard knows.
            nearest[joint] = SIDES[side, 0] * (walls[side, joint] - ARRIVED / 4)
            limit = (self._task.limits.upper, self._task.limits.lower)[side][joint]
            _LOG.warning(
                'goal: %s may come no nearer than %.2g %s to its limit here, so it goes to %.4g '
                'and not %.4g',
                model.goal_names[joint],
                abs(limit - nearest[joint]),
                model.state_units[joint],
                nearest[joint],
                goal[joint],
            )
        if follower.goal is not None:
            follower.goal = nearest
        return nearest

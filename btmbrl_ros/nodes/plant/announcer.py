"""What the plant node's log tells of goals and paths. No ROS."""

import json
import math
import shlex
from collections.abc import Callable

import numpy as np

from btmbrl_ros.drivers.arbiter import CommandArbiter
from btmbrl_ros.errors import InputError
from btmbrl_ros.problem.metrics import ARRIVED, Metrics
from btmbrl_ros.summary import numbers, quantity
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.topics import NANOSECONDS

#: Paths that come within so many seconds of the last line, as in a stream, share the next.
_PAUSE = 1.0
#: The move that is proposed, as a share of a joint's range: of each joint in simulation, and of the
#: last alone on hardware. Choices.
_SIMULATED_MOVE, _REAL_MOVE = 0.15, 0.02


class Announcer:
    """Call `goal` for each goal that is accepted, and `look` at intervals."""

    def __init__(
        self,
        arbiter: CommandArbiter,
        metrics: Metrics,
        say: Callable[[str], None],
        goal_topic: str,
        hardware: bool,
    ) -> None:
        self._arbiter, self._metrics, self._say = arbiter, metrics, say
        self._topic, self._hardware = goal_topic, hardware
        self._greeted, self._paths, self._quiet = False, 0, -math.inf
        # The goal at which the robot has yet to arrive, and since when.
        self._awaited: Array | None = None
        self._since = 0.0
        self._held: Array | None = None

    def goal(self, what: str = 'goal accepted') -> None:
        """Tell of the arbiter's goal, and await the arrival."""
        goal = self._arbiter.goal
        if goal is not None:
            self._greeted, self._awaited, self._since = True, goal, self._t
            self._say(f'{what}: {numbers(goal.tolist(), 100)}')

    def restart(self) -> None:
        """Begin again at the next `look`, as the robot has."""
        self._greeted, self._awaited = False, None

    def look(self) -> None:
        """Tell of the start, of new paths and of the arrival."""
        arbiter, follower, t = self._arbiter, self._arbiter.follower, self._t
        if arbiter.last is None or arbiter.goal is None:
            return
        if follower.accepted > self._paths and follower.goal is not None and t >= self._quiet:
            count, self._paths = follower.accepted - self._paths, follower.accepted
            what = 'path accepted' if count == 1 else f'{count} paths accepted; the last'
            self.goal(f'{what}: {follower.duration:.3g} s long, to')
            self._quiet = t + _PAUSE
        elif not self._greeted and arbiter.goal_given:
            self.goal('goal')
        elif not arbiter.goal_given and follower.status != 'waiting' and t >= self._quiet:
            self._advise(arbiter.goal)
        if self._awaited is not None and not follower.active:
            self._check_arrival(self._awaited, arbiter.last.x)

    @property
    def _t(self) -> float:
        last = self._arbiter.last
        return 0.0 if last is None else (last.tag.stamp - self._arbiter.origin) / NANOSECONDS

    def _check_arrival(self, goal: Array, x: Array) -> None:
        report = self._metrics.report(self._t, x)
        since, distance = report['arrival_time'], report['goal_distance']
        if since is not None and distance is not None and report['goal'] == goal.tolist():
            self._awaited, near = None, quantity(round(distance, 5), report['goal_unit'])
            self._say(f'arrived after {max(since - self._since, 0):.1f} s, {near} from the goal')

    def _advise(self, pose: Array) -> None:
        """Say that the arm holds; and again at another pose, from which the advice is no good."""
        known = self._held is not None and np.abs(pose - self._held).max() <= ARRIVED
        if self._arbiter.requested == 'running' and not known:
            self._held, self._quiet = pose, self._t + _PAUSE
            self._say(f'no goal is set, so the arm is holding its pose.{self._advice(pose)}')

    def _advice(self, pose: Array) -> str:
        """Return a command that moves this arm a little, toward the middle of its range."""
        task, n = self._arbiter.task, len(pose)
        named = slice(n - 1 if self._hardware else 0, n)
        shares = np.eye(n)[-1] * _REAL_MOVE if self._hardware else np.full(n, _SIMULATED_MOVE)
        step = shares * task.limits.width[:n] * np.where(pose > task.limits.middle[:n], -1, 1)
        for each in (step, -step, *np.diag(step)[shares > 0]):  # A plane may be in the way.
            try:
                goal = task.check_goal((pose + each).round(3) + 0.0)
            except InputError:
                continue
            body = {'name': task.model.goal_names[named], 'position': goal[named].tolist()}
            message = shlex.quote(json.dumps(body, ensure_ascii=False))
            command = f'ros2 topic pub --once {self._topic} sensor_msgs/msg/JointState {message}'
            return f' To move {"its last joint" if self._hardware else "it"}: {command}'
        return f' It takes goals on {self._topic}'

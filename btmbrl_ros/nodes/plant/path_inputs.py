"""The plant node's two ways in for a path: the topic, and the action."""

import functools
import importlib
import sys
from collections.abc import Callable

from rclpy.serialization import deserialize_message

from btmbrl_ros import topics
from btmbrl_ros.assembly.loading import load_config
from btmbrl_ros.drivers.arbiter import CommandArbiter
from btmbrl_ros.drivers.trajectories.desk import PathDesk
from btmbrl_ros.drivers.trajectories.messages import Trajectory, count_points, read_trajectory
from btmbrl_ros.nodes.plant.path_action import PathAction
from btmbrl_ros.nodes.runtime.base import BaseNode, message_type
from btmbrl_ros.paths.points import check_size
from btmbrl_ros.problem.task import Task

#: Seconds that the loop waits for Python's lock while another thread has it. The default is 5 ms,
#: and a sample takes the lock many times. Empirical.
_SWITCH = 5e-5


class PathInputs:
    """Each is offered where its message package is installed. Call `desk.serve` in the loop."""

    def __init__(
        self, node: BaseNode, arbiter: CommandArbiter, refused: Callable[[str], None]
    ) -> None:
        config, clock = node.config, node.get_clock()
        task = load_config(config).task
        self.desk = PathDesk(
            arbiter, task, config.sampling, lambda: clock.now().nanoseconds, refused
        )
        sys.setswitchinterval(_SWITCH)
        self._action: PathAction | None = None
        try:
            self._type = message_type(topics.PATH)
        except ImportError:
            node.get_logger().info(f'{topics.PATH.name} is not read: trajectory_msgs is missing')
            return
        # Best effort would lose a long message with any one of its fragments.
        node.subscribe(topics.PATH, self._on_message, raw=True)
        try:
            kind = importlib.import_module('control_msgs.action').FollowJointTrajectory
        except ImportError:
            node.get_logger().info(f'{topics.PATH_ACTION} is not served: control_msgs is missing')
        else:
            self._action = PathAction(node, kind, self.desk)

    def close(self, cause: str) -> None:
        """End every goal, and see the results sent."""
        self.desk.close(cause)
        if self._action is not None:
            self._action.close()

    def _on_message(self, data: bytes) -> None:
        self.desk.submit(functools.partial(self._read, data))

    def _read(self, data: bytes, task: Task) -> Trajectory | None:
        count = count_points(data)
        if not count:
            return None
        check_size(count)
        return read_trajectory(deserialize_message(data, self._type), task)

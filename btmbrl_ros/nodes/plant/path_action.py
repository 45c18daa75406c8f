"""The server of `follow_joint_trajectory`. It only carries messages; `PathGoal` decides.

rclpy converts a whole goal before any callback sees it, so the server has a thread of its own. A
node has one executor, so it also has a node of its own, which is hidden.
"""

import threading
import time
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.task import Future

from btmbrl_ros import topics
from btmbrl_ros.drivers.trajectories.desk import PathDesk
from btmbrl_ros.drivers.trajectories.goal import Feedback, PathGoal
from btmbrl_ros.nodes.runtime.base import BaseNode, doubles
from btmbrl_ros.topics import NANOSECONDS

#: Seconds between looks at the goals, and that their results get to leave at exit. Choices.
_LOOK, _FAREWELL = 0.02, 0.3


class PathAction:
    """Accepts every goal, since a rejection cannot say why. One that is refused is aborted."""

    def __init__(self, plant: BaseNode, kind: Any, desk: PathDesk) -> None:
        self._kind, self._desk, self._clock = kind, desk, plant.get_clock()
        name = f'_{plant.get_name()}_action'
        self._node = Node(
            name,
            namespace=plant.get_namespace(),
            cli_args=['--ros-args', '-r', f'__node:={name}'],  # Over a rule that names the plant.
            start_parameter_services=False,
        )
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self._server = ActionServer(
            self._node,
            kind,
            topics.PATH_ACTION,
            self._result,
            handle_accepted_callback=self._on_goal,
            cancel_callback=self._on_cancel,
        )
        #: By the goal's ID: its handle, the goal, and what `_result` waits for.
        self._goals: dict[bytes, tuple[Any, PathGoal, Future]] = {}
        self._feedback_due, self._end = 0.0, float('inf')
        self._thread = threading.Thread(target=self._serve, name='action', daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop serving, once the desk has ended the goals."""
        self._end = time.monotonic() + _FAREWELL
        self._thread.join()
        self._server.destroy()
        self._node.destroy_node()

    def _serve(self) -> None:
        while time.monotonic() < self._end:
            try:
                self._answer()
                self._executor.spin_once(timeout_sec=_LOOK if self._goals else _FAREWELL)
            except Exception as error:  # On Humble, a client that has gone can cause one.
                self._node.get_logger().error(f'{topics.PATH_ACTION}: {error!r}')
                time.sleep(_LOOK)

    def _answer(self) -> None:
        now = time.monotonic()
        due = now >= self._feedback_due
        if due:
            self._feedback_due = now + 1 / topics.MONITOR_RATE
        for handle, goal, ended in self._goals.values():
            if goal.outcome is None:
                if due and goal.feedback is not None:
                    handle.publish_feedback(self._message(goal.feedback))
            elif not ended.done():
                ended.set_result(None)

    def _on_goal(self, handle: Any) -> None:
        goal = PathGoal(handle.request)
        self._goals[_key(handle)] = handle, goal, Future(executor=self._executor)
        self._desk.submit(goal.read, goal)
        handle.execute()

    def _on_cancel(self, handle: Any) -> CancelResponse:
        self._goals[_key(handle)][1].cancelled = True
        return CancelResponse.ACCEPT

    async def _result(self, handle: Any) -> Any:
        _, goal, ended = self._goals[_key(handle)]
        await ended
        del self._goals[_key(handle)]
        assert goal.outcome is not None
        status, code, text = goal.outcome
        ends = {'succeeded': handle.succeed, 'aborted': handle.abort, 'cancelled': handle.canceled}
        ends[status]()
        return self._kind.Result(error_code=int(code), error_string=text)

    def _message(self, feedback: Feedback) -> Any:
        joints, seconds, desired, actual = feedback
        message = self._kind.Feedback(joint_names=list(joints))
        message.header.stamp = self._clock.now().to_msg()
        points = message.desired, message.actual, message.error
        for point, rows in zip(points, (desired, actual, desired - actual), strict=True):
            point.positions, point.velocities = map(doubles, rows)
            since = point.time_from_start
            since.sec, since.nanosec = divmod(round(seconds * NANOSECONDS), NANOSECONDS)
        return message


def _key(handle: Any) -> bytes:
    return bytes(handle.goal_id.uuid)

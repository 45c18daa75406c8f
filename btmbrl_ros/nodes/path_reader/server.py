"""The server of `follow_joint_trajectory`. It only carries messages; the plant node decides."""

import importlib
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import rclpy
from rclpy.action import ActionServer, CancelResponse
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from btmbrl_ros.drivers.arbiter import EXITING
from btmbrl_ros.drivers.trajectories.desk import Cancel, Goal, Letter, News
from btmbrl_ros.drivers.trajectories.goal import Feedback, Outcome, read_goal
from btmbrl_ros.drivers.trajectories.messages import Code, attempt, count_points
from btmbrl_ros.errors import InputError
from btmbrl_ros.nodes.runtime.base import doubles, message_type, waiting
from btmbrl_ros.problem.task import Task
from btmbrl_ros.topics import NANOSECONDS, PATH

#: Seconds that the last results get to leave at exit. A choice.
_FAREWELL = 0.3
#: So many bytes of a message that is too large are enough to tell that it is. A choice.
_HEAD = 1 << 16


class Names(NamedTuple):
    """The plant node's namespace, and the names that it would give the topic and the action."""

    namespace: str
    topic: str
    action: str


def action_type() -> Any:
    """Return FollowJointTrajectory, or raise `ImportError`."""
    return importlib.import_module('control_msgs.action').FollowJointTrajectory


class Server:
    """Accepts every goal, since a rejection cannot say why. One that is refused is aborted.

    It has a thread, and a hidden node that also listens to the topic. `post` sends the plant node
    what its argument returns.
    """

    def __init__(self, names: Names, post: Callable[[Callable[[Task], Letter]], None]) -> None:
        self._type, self._post = action_type(), post
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        self._node = rclpy.create_node(
            '_plant_paths', namespace=names.namespace, start_parameter_services=False
        )
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self._server = ActionServer(
            self._node,
            self._type,
            names.action,
            self._result,
            handle_accepted_callback=self._on_goal,
            cancel_callback=self._on_cancel,
        )
        kind = message_type(PATH)
        self._topic = self._node.create_subscription(
            kind, names.topic, self._on_message, PATH.depth, raw=True
        )
        #: By each goal's ID: its handle, and the future of its `Outcome`.
        self._goals: dict[bytes, tuple[Any, Any]] = {}
        self._news: deque[News] = deque()
        self._end: float | None = None
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def tell(self, news: News) -> None:
        """Pass on feedback or an outcome. Any thread may call it."""
        self._news.append(news)
        self._executor.wake()

    def close(self) -> None:
        """End the goals that the plant node has not, and stop serving."""
        self._end = time.monotonic() + _FAREWELL
        self._executor.wake()
        self._thread.join()
        self._server.destroy()
        self._node.destroy_node()
        rclpy.shutdown()

    def _serve(self) -> None:
        while self._end is None or time.monotonic() < self._end:
            try:
                if self._end is not None:
                    gone = Outcome('aborted', Code.INVALID_GOAL, EXITING)
                    self._news.extend(News(key, gone) for key in self._goals)
                while self._news:
                    self._pass_on(*self._news.popleft())
                self._executor.spin_once(timeout_sec=_FAREWELL / 3)
            except Exception as error:  # One client's trouble must not leave the others unheard.
                self._node.get_logger().error(repr(error))
                time.sleep(_FAREWELL / 3)

    def _pass_on(self, key: bytes, content: Feedback | Outcome) -> None:
        if key not in self._goals:
            return
        handle, ended = self._goals[key]
        if isinstance(content, Feedback):
            handle.publish_feedback(self._message(content))
        elif not ended.done():
            ended.set_result(content)

    def _on_message(self, first: bytes) -> None:
        for data in (first, *waiting(self._topic)):  # All at once, or a stream would run late.
            self._hand_in(data)

    def _hand_in(self, data: bytes) -> None:
        try:
            count_points(data)
        except InputError:
            data = data[:_HEAD]
        self._post(lambda _: data)

    def _on_goal(self, handle: Any) -> None:
        key = _key(handle)
        self._goals[key] = handle, Future(executor=self._executor)
        handle.execute()
        self._post(lambda task: Goal(key, attempt(lambda: read_goal(handle.request, task))))
        handle.request.trajectory.points.clear()  # rclpy keeps the request long after its result.

    def _on_cancel(self, handle: Any) -> CancelResponse:
        self._post(lambda _: Cancel(_key(handle)))
        return CancelResponse.ACCEPT

    async def _result(self, handle: Any) -> Any:
        status, code, text = await self._goals[_key(handle)][1]
        del self._goals[_key(handle)]
        if status == 'cancelled':
            handle.canceled()
        elif status == 'succeeded':
            handle.succeed()
        else:
            handle.abort()
        return self._type.Result(error_code=int(code), error_string=text)

    def _message(self, feedback: Feedback) -> Any:
        stamp, joints, seconds, desired, actual = feedback
        message = self._type.Feedback(joint_names=list(joints))
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, NANOSECONDS)
        points = message.desired, message.actual, message.error
        for point, rows in zip(points, (desired, actual, desired - actual), strict=True):
            point.positions, point.velocities = map(doubles, rows)
            since = point.time_from_start
            since.sec, since.nanosec = divmod(round(seconds * NANOSECONDS), NANOSECONDS)
        return message


def _key(handle: Any) -> bytes:
    return bytes(handle.goal_id.uuid)

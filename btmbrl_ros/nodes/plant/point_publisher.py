"""Publishes a torque as a trajectory of one point, which the controller takes at once."""

from collections.abc import Sequence

from btmbrl_ros.errors import require
from btmbrl_ros.nodes.runtime.base import BaseNode, doubles
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.topics import Topic

#: The controller's timeout counts from the last point. Three years, in seconds, is for ever.
_FOR_EVER = 100_000_000


class PointPublisher:
    """The stamp and the point's time stay zero, which means now."""

    def __init__(self, node: BaseNode, topic: Topic, joints: Sequence[str]) -> None:
        messages = require('trajectory_msgs.msg', 'ros')
        self.publisher = node.publisher(topic)
        self._message = messages.JointTrajectory(joint_names=list(joints))
        self._points = [messages.JointTrajectoryPoint() for _ in range(2)]
        self._points[1].time_from_start.sec = _FOR_EVER

    def send(self, q: Array, v: Array, effort: Array, lasting: bool) -> None:
        """Publish one point. If it is `lasting`, a copy far ahead keeps it in force."""
        if len(self._message.points) != 1 + lasting:
            self._message.points = self._points[: 1 + lasting]
        for point in self._message.points:
            point.positions, point.velocities, point.effort = map(doubles, (q, v, effort))
        self.publisher.publish(self._message)

"""The node beside rqt, which finds out what there is to draw."""

import threading
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray

from btmbrl_ros import topics
from btmbrl_ros.launching.perspective import CURVES, Plot

_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_TYPES = {
    topics.CRITIC_WEIGHTS: Float64MultiArray,
    topics.ACTOR_WEIGHTS: Float64MultiArray,
    topics.THETA: Float64MultiArray,
    topics.BELLMAN_ERROR: Float64,
    topics.STATE: JointState,
}


class TopicProbe:
    """Learns the labels from the topics, and repeats the state as rqt_plot can draw it.

    rqt_plot puts a stamped message at its stamp, which in lockstep or a replay is far off the
    plot, and it cannot keep up with the control rate.
    """

    def __init__(self, namespace: str) -> None:
        self._node = rclpy.create_node('view', namespace=namespace)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self._state = self._node.create_publisher(Float64MultiArray, '~/state', 1)
        self._newest: dict[topics.Topic, Any] = {}
        self._names = {topic: self._subscribe(topic).topic_name for topic in _TYPES}
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._poll, daemon=True)
        self._thread.start()

    def _subscribe(self, topic: topics.Topic) -> Any:
        def keep(message: Any) -> None:
            self._newest[topic] = message
            if topic is topics.STATE:
                self._state.publish(Float64MultiArray(data=[*message.position, *message.velocity]))

        return self._node.create_subscription(_TYPES[topic], topic.name, keep, _NEWEST)

    def _poll(self) -> None:
        try:
            while not self._stop.wait(1 / topics.MONITOR_RATE):
                for _ in _TYPES:
                    self._executor.spin_once(timeout_sec=0)
        except Exception:
            if rclpy.ok():  # rqt shuts the context down as it closes.
                raise

    def silent(self) -> list[str]:
        """Name the topics that have not yet spoken."""
        return [name for topic, name in self._names.items() if topic not in self._newest]

    def plots(self) -> list[Plot]:
        """Return what there is to draw, once no topic is silent."""
        state = self._newest[topics.STATE]
        labels = [*state.name, *(f'{name} rate' for name in state.name[: len(state.velocity)])]
        # The whole state where it fits, and otherwise the position of each joint.
        most = len(state.name) if state.velocity and len(labels) > CURVES else CURVES
        return [
            self._array('Critic', topics.CRITIC_WEIGHTS),
            self._array('Actor', topics.ACTOR_WEIGHTS),
            self._array('θ estimate', topics.THETA),
            Plot('Bellman error', self._names[topics.BELLMAN_ERROR]),
            Plot('State', self._state.topic_name, labels, most),
        ]

    def _array(self, title: str, topic: topics.Topic) -> Plot:
        message = self._newest[topic]
        labels = message.layout.dim[0].label.split(',') if message.layout.dim else []
        if len(labels) != len(message.data):
            labels = [''] * len(message.data)
        return Plot(title, self._names[topic], labels)

    def close(self) -> None:
        """Leave the graph."""
        self._stop.set()
        self._thread.join()
        self._executor.shutdown()
        self._node.destroy_node()

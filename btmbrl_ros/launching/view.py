"""The program that opens rqt on a running graph, once its topics say what there is to draw."""

from __future__ import annotations

import contextlib
import json
import os
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any

from btmbrl_ros.process import limit_threads

limit_threads()

import rclpy  # noqa: E402
from rclpy.executors import SingleThreadedExecutor  # noqa: E402
from rclpy.qos import QoSProfile, ReliabilityPolicy  # noqa: E402
from rclpy.signals import SignalHandlerOptions  # noqa: E402
from sensor_msgs.msg import JointState  # noqa: E402
from std_msgs.msg import Float64, Float64MultiArray  # noqa: E402

from btmbrl_ros import topics  # noqa: E402
from btmbrl_ros.launching.perspective import Plot, perspective  # noqa: E402

_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_TYPES = {
    topics.CRITIC_WEIGHTS: Float64MultiArray,
    topics.ACTOR_WEIGHTS: Float64MultiArray,
    topics.THETA: Float64MultiArray,
    topics.BELLMAN_ERROR: Float64,
    topics.STATE: JointState,
}


class Watcher:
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
        while not self._stop.wait(1 / topics.MONITOR_RATE):
            for _ in _TYPES:
                self._executor.spin_once(timeout_sec=0)

    def plots(self) -> list[Plot]:
        """Wait until every topic has spoken: rqt_plot drops those that it does not find."""
        while len(self._newest) < len(_TYPES):
            self._stop.wait(0.1)
        state = self._newest[topics.STATE]
        rates = [f'{name} rate' for name in state.name[: len(state.velocity)]]
        return [
            self._array('Critic', topics.CRITIC_WEIGHTS),
            self._array('Actor', topics.ACTOR_WEIGHTS),
            self._array('θ estimate', topics.THETA),
            Plot('Bellman error', self._names[topics.BELLMAN_ERROR]),
            Plot('State', self._state.topic_name, [*state.name, *rates]),
        ]

    def _array(self, title: str, topic: topics.Topic) -> Plot:
        message = self._newest[topic]
        labels = message.layout.dim[0].label.split(',') if message.layout.dim else []
        if len(labels) != len(message.data):
            labels = [''] * len(message.data)
        return Plot(title, self._names[topic], labels)

    def close(self) -> None:
        """Stop listening."""
        self._stop.set()
        self._thread.join()


def main(namespace: str) -> int:
    """Show the nodes in `namespace` until the window is closed."""
    os.nice(10)  # Drawing must not take the processor from the control loop.
    # rqt joins this context, and so knows from its first moment the topics that we have found.
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    with (
        contextlib.suppress(KeyboardInterrupt),
        contextlib.closing(Watcher(namespace)) as watcher,
        tempfile.TemporaryDirectory(prefix='btmbrl_') as folder,
    ):
        from rqt_gui.main import Main

        path = Path(folder, 'btmbrl.perspective')
        path.write_text(json.dumps(perspective(watcher.plots())))
        return Main().main(['rqt', '--perspective-file', str(path)])
    return 0


if __name__ == '__main__':
    sys.exit(main(sys.argv[1]))

"""A thread that keeps the timeline of a namespace, whether or not a window is open yet."""

import threading

import rclpy

from btmbrl_ros.nodes.runtime.view_options import RQT_NODE
from btmbrl_ros.viewer.watch import Watch

#: The seconds between two polls.
_PAUSE = 0.1
#: Listeners that were started ahead of their window, by namespace.
EARLY: dict[str, 'Listener'] = {}


class Listener:
    """Hold `lock` to read `timeline`. ROS must have been started."""

    def __init__(self, namespace: str) -> None:
        self._node = rclpy.create_node(
            RQT_NODE,
            namespace=namespace,
            start_parameter_services=False,
            use_global_arguments=False,
        )
        self._watch, self.lock, self._stop = Watch(self._node), threading.Lock(), threading.Event()
        self.timeline = self._watch.timeline
        self._thread = threading.Thread(target=self._poll, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Leave the graph."""
        self._stop.set()
        self._thread.join()
        self._node.destroy_node()

    def _poll(self) -> None:
        while not self._stop.wait(_PAUSE) and rclpy.ok():
            with self.lock:
                self._watch.poll()

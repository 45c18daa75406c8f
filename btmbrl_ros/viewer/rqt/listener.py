"""A thread that keeps the timeline of a namespace, whether or not a window is open yet."""

import threading

import rclpy
from std_msgs.msg import Float64MultiArray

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
        # For rqt_plot, which puts a stamped message at its stamp and cannot follow the loop's rate.
        self._state = self._node.create_publisher(Float64MultiArray, '~/state', 1)
        self._thread = threading.Thread(target=self._poll, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Leave the graph."""
        self._stop.set()
        self._thread.join()
        self._node.destroy_node()

    def _poll(self) -> None:
        repeated = None
        while not self._stop.wait(_PAUSE) and rclpy.ok():
            with self.lock:
                self._watch.poll()
                if (sample := self._watch.newest) is not repeated and sample is not None:
                    self._state.publish(Float64MultiArray(data=sample.x.tolist()))
                    repeated = sample

"""The plant node's two ways in for a path: the topic, and the action."""

from collections.abc import Callable

from std_msgs.msg import Float64MultiArray

from btmbrl_ros import topics
from btmbrl_ros.drivers.arbiter import CommandArbiter
from btmbrl_ros.drivers.trajectories.desk import PathDesk
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.nodes.path_reader import Reader
from btmbrl_ros.nodes.path_reader.server import Names, action_type
from btmbrl_ros.nodes.runtime.base import BaseNode, doubles, message_type

#: So many poses of a path are shown.
_POSES = 400


class PathInputs:
    """Each is offered for an arm, where its message package is installed."""

    def __init__(
        self, node: BaseNode, arbiter: CommandArbiter, refused: Callable[[str], None]
    ) -> None:
        self._node, clock = node, node.get_clock()
        self._reader: Reader | None = None
        self._names: Names | None = None
        self._follower, self._shown = arbiter.follower, 0
        self._plan = node.publisher(topics.PLANNED_PATH)
        self.desk = PathDesk(
            arbiter, node.config.sampling, lambda: clock.now().nanoseconds, self._send, refused
        )

    def open(self) -> None:
        """Start the reader. Call it once the node is made, or the reader would inherit the
        environment of `never_blocking`, and with it discovery on the whole subnet."""
        node, log = self._node, self._node.get_logger()
        if not isinstance(node.config.model, Arm):
            return
        try:
            message_type(topics.PATH)
        except ImportError:
            log.info(f'{topics.PATH.name} is not read, since trajectory_msgs is not installed')
            return
        try:
            action_type()
        except ImportError:
            log.info(f'{topics.PATH_ACTION} is not served, since control_msgs is not installed')
            node.subscribe(topics.PATH, self.desk.submit, raw=True)
        else:  # The reader then needs a node, and so can spare the loop the topic's bytes as well.
            topic, action = map(node.resolve_topic_name, (topics.PATH.name, topics.PATH_ACTION))
            self._names = Names(node.get_namespace(), topic, action)
        self._reader = Reader(node.config, self._names)

    def serve(self) -> None:
        """Do what is due. Call it at each turn of the loop."""
        if self._reader is not None:
            self.desk.watch()
            for letter in self._reader.letters():
                self.desk.receive(letter)
                if not isinstance(letter, bytes):  # Taking over a path is enough for one turn.
                    break

    def show(self) -> None:
        """Publish the last path, if it is new and anyone looks."""
        follower, plan = self._follower, self._plan
        if follower.accepted > self._shown and follower.active and plan.get_subscription_count():
            self._shown, poses = follower.accepted, follower.poses(_POSES)
            plan.publish(Float64MultiArray(data=doubles(poses.ravel())))

    def close(self, cause: str) -> None:
        """End any goal, and see its result sent."""
        if self._reader is not None:
            self.desk.abandon(cause)
            self._reader.close(gently=self._names is not None)

    def _send(self, letter: object) -> None:
        assert self._reader is not None
        self._reader.send(letter)

"""A node that takes in every JointState topic, and asks the controller for its parameters."""

import os
import time
from collections.abc import Callable, Sequence
from typing import Any

import rclpy
from rcl_interfaces.msg import ParameterType
from rcl_interfaces.srv import GetParameters
from rclpy.node import Node
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState

from btmbrl_ros import topics
from btmbrl_ros.doctor.heard import Heard, Message, Question, Subscriber

#: Seconds that discovery may take, and that a service may take to appear or answer. Empirical.
_DISCOVERY, _ANSWER = 4.0, 1.5
#: Seconds between two looks at the graph, and at the queues.
_LOOK, _POLL = 0.1, 0.001
#: As the plant node's, which matches every publisher. The queue outlasts a stall of this process.
_QOS = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)


def hear(question: Question) -> Heard:
    """Listen for the duration, from the first state on. Then look at the controller."""
    rclpy.init(args=[])
    try:
        return _Listener().hear(question)
    finally:
        rclpy.try_shutdown()


class _Listener(Node):
    def __init__(self) -> None:
        super().__init__(
            f'btmbrl_doctor_{os.getpid()}', enable_rosout=False, start_parameter_services=False
        )
        self._readers: dict[str, Any] = {}
        self._taken: dict[str, list[tuple[int, bytes]]] = {}

    def hear(self, question: Question) -> Heard:
        discovered = time.monotonic() + _DISCOVERY
        self._take(discovered, lambda: bool(self._taken.get(question.states)))
        if any(self._taken.values()):
            self._take(time.monotonic() + question.duration, lambda: False)
        end = time.time_ns()
        self._take(0.0, lambda: True)
        for reader in self._readers.values():
            self.destroy_subscription(reader)
        while time.monotonic() < discovered and not self._is_known(question.commands):
            time.sleep(_LOOK)
        subscribers = {
            _name(info): info for info in self.get_subscriptions_info_by_topic(question.commands)
        }
        return Heard(
            {topic: [_message(*row) for row in rows] for topic, rows in self._taken.items()},
            end,
            [self._subscriber(info, question) for info in subscribers.values()],
            [_name(info) for info in self.get_publishers_info_by_topic(question.commands)],
            {
                topic: kinds[0]
                for topic, kinds in self.get_topic_names_and_types()
                if topic not in self._readers and self.count_subscribers(topic)
            },
        )

    def _take(self, until: float, enough: Callable[[], bool]) -> None:
        """Keep the messages as they came, with the middleware's time of arrival if it has one."""
        look = 0.0
        while True:
            if time.monotonic() >= look:
                self._subscribe()
                look = time.monotonic() + _LOOK
            for topic, reader in self._readers.items():
                with reader.handle:
                    while taken := reader.handle.take_message(JointState, True):
                        arrival = taken[1].get('received_timestamp') or time.time_ns()
                        self._taken[topic].append((arrival, taken[0]))
            if enough() or time.monotonic() >= until:
                return
            time.sleep(_POLL)

    def _subscribe(self) -> None:
        for topic, kinds in self.get_topic_names_and_types():
            if topics.JOINT_STATES.type in kinds and topic not in self._readers:
                reader = self.create_subscription(JointState, topic, lambda _: None, _QOS)
                self._readers[topic], self._taken[topic] = reader, []

    def _is_known(self, topic: str) -> bool:
        """Tell whether a topic has subscribers, and their nodes' names have come."""
        found = self.get_subscriptions_info_by_topic(topic)
        return bool(found) and all(info.node_name != '_NODE_NAME_UNKNOWN_' for info in found)

    def _subscriber(self, info: Any, question: Question) -> Subscriber:
        own = self._ask(_name(info), question.of_controller)
        manager = f'{info.node_namespace.rstrip("/")}/controller_manager'
        managers = self._ask(manager, question.of_manager) if own else {}
        return Subscriber(_name(info), info.topic_type, own, managers)

    def _ask(self, node: str, names: Sequence[str]) -> dict[str, Any]:
        """Return those of the parameters that a node has."""
        client: Any = self.create_client(GetParameters, f'{node}/get_parameters')
        values = _call(self, client, names) if client.wait_for_service(_ANSWER) else None
        if values is not None and len(values) != len(names):  # One unknown name spoils them all.
            values = []
            for name in names:
                if (answer := _call(self, client, [name])) is None:
                    return {}
                values.append(answer[0] if answer else None)
        return {n: v for n, v in zip(names, values or (), strict=False) if v is not None}


def _call(node: Node, client: Any, names: Sequence[str]) -> list[Any] | None:
    """Return the values that a node answers with, or None if it does not."""
    for _ in range(2):  # An answer is lost if the service has yet to find this client.
        future = client.call_async(GetParameters.Request(names=list(names)))
        rclpy.spin_until_future_complete(node, future, timeout_sec=_ANSWER)
        if future.done():
            return [_plain(value) for value in future.result().values]
    return None


def _plain(value: Any) -> Any:
    if value.type == ParameterType.PARAMETER_BYTE_ARRAY:
        return None
    item: Any = parameter_value_to_python(value)
    return item.tolist() if hasattr(item, 'tolist') else item


def _name(info: Any) -> str:
    return f'{info.node_namespace.rstrip("/")}/{info.node_name}'


def _message(arrival: int, data: bytes) -> Message:
    state = deserialize_message(data, JointState)
    lists = list(state.name), list(state.position), list(state.velocity)
    return Message(arrival, topics.stamp_of(state), state.header.frame_id, *lists)

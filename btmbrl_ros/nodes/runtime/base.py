"""What the nodes have in common: parameters, topics, the loop that serves them, diagnostics."""

from __future__ import annotations

import argparse
import array
import gc
import importlib
import inspect
import re
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from btmbrl_ros import topics
from btmbrl_ros.diagnostics import ERROR, OK, WARN, Status
from btmbrl_ros.nodes.runtime import parameters
from btmbrl_ros.nodes.runtime.graph import NAMESPACE
from btmbrl_ros.settings.config import Config
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.topics import NANOSECONDS, Fields, Topic

_MONITOR_PERIOD = round(NANOSECONDS / topics.MONITOR_RATE)
#: /diagnostics is sent at every so many turns of the monitor.
_DIAGNOSTICS_TURNS = 5
#: Seconds before the log repeats a message.
_LOG_PAUSE = 5.0


class BaseNode(Node):
    """A node that `program.run` serves. One thread does all the work, so nothing needs a lock."""

    #: Whether `use_sim_time` applies. Only the plant node reads a clock.
    clocked: ClassVar[bool] = False
    writable: ClassVar[tuple[str, ...]] = ()
    #: The rows of /diagnostics whose warnings and errors also go to the log.
    logged_rows: ClassVar[tuple[str, ...]] = ()

    def __init__(self, name: str, config: Config, arguments: argparse.Namespace) -> None:
        sim_time = config['use_sim_time'] and self.clocked
        super().__init__(
            name,
            namespace=NAMESPACE,
            parameter_overrides=[Parameter('use_sim_time', value=sim_time)],
        )
        self.config, self.arguments = config, arguments
        self.layout = topics.Layout(config.model)
        #: Set it to end the node.
        self.done = False
        parameters.declare(self, config, self.writable)
        self._diagnostics = self.publisher(topics.DIAGNOSTICS)
        self._spinner = make_executor()
        self._monitor_due = self._turns = 0
        self._logged: dict[str, float] = {}
        self._not_ok: set[str] = set()

    def tick(self, now: int) -> int | None:
        """Do what is due at `now` (monotonic ns). Return when to be called again at the latest."""
        return None

    def monitor(self) -> None:
        """Publish what is for people. It is called at `topics.MONITOR_RATE`."""

    def statuses(self) -> list[Status]:
        """Return this node's rows of /diagnostics."""
        return []

    def close(self) -> None:
        """Finish the work. It is called however `serve` ends, while ROS is still up."""

    def report(self) -> dict[str, Any]:
        """Return this node's part of the run's summary."""
        return {}

    def describe(self, report: dict[str, Any]) -> str:
        """Return the report in words, for a node that was started alone."""
        return f'{self.get_name()} ended'

    def status(self, report: dict[str, Any]) -> int:
        """Return the exit status."""
        return 0

    def serve(self, stop: object) -> None:
        """Serve topics and deadlines until `stop` or `done` is true."""
        self._spinner.add_node(self)
        # rclpy's logger looks up its caller. The first time, that reads the path of every module.
        inspect.getmodule(inspect.currentframe())
        # A full collection of all that has been imported would take several periods.
        gc.collect()
        gc.freeze()
        while not (stop or self.done):
            self.turn()

    def turn(self) -> None:
        """Do what is due, then wait for one message or the next deadline.

        Deadlines are kept here and not by ROS timers, which stop with a simulated clock.
        """
        now = time.monotonic_ns()
        due = self.tick(now)
        if now >= self._monitor_due:
            self._monitor_due = now + _MONITOR_PERIOD
            self._turns += 1
            self.monitor()
            if self._turns % _DIAGNOSTICS_TURNS == 0:
                self.diagnose()
        due = self._monitor_due if due is None else min(due, self._monitor_due)
        self._spinner.spin_once(timeout_sec=max(due - time.monotonic_ns(), 1000) / NANOSECONDS)

    def diagnose(self) -> None:
        """Publish /diagnostics, and log each row that is not in order."""
        message, owner = DiagnosticArray(), self.get_fully_qualified_name()
        message.header.stamp = self.get_clock().now().to_msg()
        for name, level, text, values in self.statuses():
            message.status.append(
                DiagnosticStatus(
                    level=bytes([level]),
                    name=f'{owner}: {name}',
                    message=text,
                    hardware_id=self.get_namespace(),
                    values=[KeyValue(key=key, value=_text(item)) for key, item in values.items()],
                )
            )
            if name in self.logged_rows and level != OK:
                self.log_throttled(text, level)
                self._not_ok.add(name)
            elif name in self._not_ok:
                self._not_ok.remove(name)
                self.get_logger().info(f'{name}: {text}')
        self._diagnostics.publish(message)

    def log_throttled(self, text: str, level: int = WARN) -> None:
        """Log a warning or an error, unless the same, but for its numbers, was just logged."""
        now, kind = time.monotonic(), re.sub(r'[-\d.]+', '', text)
        self._logged = {key: due for key, due in self._logged.items() if due > now}
        if kind in self._logged:
            return
        self._logged[kind] = now + _LOG_PAUSE
        if level == ERROR:
            self.get_logger().error(text)
        else:
            self.get_logger().warning(text)

    def publisher(self, topic: Topic) -> Any:
        """Offer a topic."""
        qos = QoSProfile(depth=topic.depth, durability=_durability(topic.latched))
        return self.create_publisher(message_type(topic), topic.name, qos)

    def subscribe(
        self,
        topic: Topic,
        callback: Callable[[Any], None],
        *,
        depth: int | None = None,
        reliable: bool = True,
        latched: bool = False,
        raw: bool = False,
    ) -> Any:
        """Listen to a topic. Without `reliable`, a lost message does not hold up the next.

        With `raw`, the callback gets the serialised message.
        """
        qos = QoSProfile(
            depth=depth or topic.depth,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=_durability(latched),
        )
        return self.create_subscription(message_type(topic), topic.name, callback, qos, raw=raw)


class JointPublisher:
    """Publishes JointStates, and reuses one message for speed."""

    def __init__(self, node: BaseNode, topic: Topic) -> None:
        self.publisher, self._message = node.publisher(topic), JointState()
        self._names: tuple[str, ...] = ()

    def send(self, stamp: int, frame_id: str, fields: Fields) -> None:
        """Publish one message."""
        message, header = self._message, self._message.header
        header.stamp.sec, header.stamp.nanosec = divmod(stamp, NANOSECONDS)
        header.frame_id = frame_id
        if fields.name is not self._names:
            self._names, message.name = fields.name, list(fields.name)
        message.position = doubles(fields.position)
        message.velocity = doubles(fields.velocity)
        message.effort = doubles(fields.effort)
        self.publisher.publish(message)


class ArrayPublisher:
    """Publishes Float64MultiArrays, whose first dimension lists the labels, if there are any."""

    def __init__(self, node: BaseNode, topic: Topic, labels: Sequence[str]) -> None:
        self.publisher, self._message = node.publisher(topic), Float64MultiArray()
        label, size = topics.array_label(tuple(labels)), len(labels)
        if size:
            self._message.layout.dim = [MultiArrayDimension(label=label, size=size, stride=size)]

    def send(self, values: Array, stamp: int | None = None) -> None:
        """Publish one message. A second dimension, of size one, names the sample it follows."""
        if stamp is not None:
            sample = MultiArrayDimension(label=f'stamp={stamp}', size=1, stride=1)
            self._message.layout.dim = [self._message.layout.dim[0], sample]
        self._message.data = doubles(values)
        self.publisher.publish(self._message)


class _Polled(ReentrantCallbackGroup):
    """Keeps the executor away from subscriptions that are polled."""

    def can_execute(self, entity: Any) -> Any:
        return False


def polled(node: Node, topic: Topic, name: str, depth: int, latched: bool, raw: bool = True) -> Any:
    """Subscribe to messages that wait in the middleware until they are taken, by default raw."""
    qos = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
    if latched:
        qos = QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    return node.create_subscription(
        message_type(topic), name, lambda _: None, qos, callback_group=_Polled(), raw=raw
    )


def waiting(subscription: Any) -> Iterator[Any]:
    """Take the messages that have queued up behind the one that is being served."""
    with subscription.handle:
        while taken := subscription.handle.take_message(subscription.msg_type, subscription.raw):
            yield taken[0]


def make_executor() -> Any:
    """Return the fastest executor that this rclpy has. Use only `spin_once`, with a timeout.

    Without one, the EventsExecutor of the rclpy 9.1.2 wheel spins with its queue locked.
    """
    try:
        return importlib.import_module('rclpy.experimental').EventsExecutor()
    except (ImportError, AttributeError):
        return SingleThreadedExecutor()


def message_type(topic: Topic) -> Any:
    """Return the message class of a topic."""
    package, _, name = topic.type.split('/')
    return getattr(importlib.import_module(f'{package}.msg'), name)


def _durability(latched: bool) -> Any:
    return DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE


def doubles(values: Array) -> array.array[float]:
    return array.array('d', np.asarray(values, float).tobytes())


def _text(value: Any) -> str:
    return f'{value:.6g}' if isinstance(value, float) else str(value)

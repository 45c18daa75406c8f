"""Publishing a bag's states to a live estimator and learner. It publishes nothing but `state`."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState

from btmbrl_ros import topics
from btmbrl_ros.assembly.parts import build_estimator
from btmbrl_ros.bags import cdr
from btmbrl_ros.errors import InputError
from btmbrl_ros.estimation.estimate import Estimate
from btmbrl_ros.nodes import replay_graph
from btmbrl_ros.nodes.runtime import graph
from btmbrl_ros.replay.source import Source
from btmbrl_ros.support.arrays import Array, finite
from btmbrl_ros.topics import NANOSECONDS, Sample

#: Seconds: until a state is sent again, until the nodes count as gone, and for discovery to settle.
#: Choices, which allow for a busy machine.
_REPEAT, _TIMEOUT, _SETTLE = 0.25, 30.0, 1.0


@contextmanager
def play(
    source: Source, namespace: str | None, speed: float, start_nodes: bool, network: bool
) -> Iterator[Player]:
    """Give a player that is connected to both nodes, which it starts and stops if asked to."""
    default = replay_graph.NAMESPACE if start_nodes else graph.NAMESPACE
    namespace = graph.check_namespace(default if namespace is None else namespace)
    os.environ.update(graph.discovery(os.environ, network))
    with ExitStack() as stack:
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(rclpy.try_shutdown)
        node = rclpy.create_node('player', namespace=namespace, start_parameter_services=False)
        stack.callback(node.destroy_node)
        processes: list[subprocess.Popen[bytes]] = []
        player = Player(node, source, speed, processes)
        if start_nodes:
            player.wait_until_alone()
            nodes = stack.enter_context(closing(replay_graph.ReplayGraph(source, namespace)))
            for program in nodes.programs:
                processes.append(subprocess.Popen(program.command(), stdout=sys.stderr))
                stack.callback(_stop, processes[-1])
        player.connect()
        yield player


class Player:
    """Sends each state once its time has come and the one before has been answered."""

    def __init__(
        self, node: Any, source: Source, speed: float, processes: Sequence[subprocess.Popen[bytes]]
    ) -> None:
        self._node, self._source, self._speed, self._processes = node, source, speed, processes
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(node)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._publisher = node.create_publisher(JointState, topics.STATE.name, latched)
        self._heard: dict[topics.Topic, Any] = {}
        self._subscriptions = [self._listen(t) for t in (topics.ESTIMATE, topics.TORQUE_COMMAND)]
        self._estimate: Estimate | None = None
        self._stamp: int | None = None
        self._due = 0.0

    def wait_until_alone(self) -> None:
        """Refuse a namespace whose topics are in use, before starting nodes in it."""
        self._wait(_SETTLE)
        if any(self._answerers()):
            raise InputError(
                f'{self._node.get_namespace()} already has an estimator or a learner; use '
                '--publish, or another --namespace'
            )

    def connect(self) -> None:
        """Wait for both nodes, and long enough to have seen a plant node if there is one."""
        self._wait(0.0 if self._processes else _SETTLE)
        deadline = time.monotonic() + _TIMEOUT
        while not all(self._answerers()):
            self._wait(0.05)
            if time.monotonic() > deadline:
                raise OSError(
                    f'found no estimator and learner in {self._node.get_namespace()}; start '
                    'them, or use --nodes'
                )

    def answer(self, sample: Sample, learn: bool) -> dict[str, Array]:
        """Return the nodes' answers. The learner hears every estimate, whatever `learn` says."""
        tag, layout = sample.tag, self._source.layout
        if not finite(sample.x):
            raise InputError('the state is not finite')  # The estimator would not answer.
        self._pace(tag.stamp)
        data = cdr.joint_state(tag, layout.state(sample.x, sample.applied))
        self._heard.clear()
        repeat, deadline = 0.0, time.monotonic() + _TIMEOUT
        while sum(topics.stamp_of(message) == tag.stamp for message in self._heard.values()) < 2:
            now = time.monotonic()
            if now > deadline:
                raise OSError("the nodes do not answer; is their model the bag's?")
            if now >= repeat:
                self._check()
                repeat = now + _REPEAT
                self._publisher.publish(data)
            self._spinner.spin_once(timeout_sec=_REPEAT)
        self._estimate = layout.read_estimate(self._heard[topics.ESTIMATE])
        torque = np.array(self._heard[topics.TORQUE_COMMAND].effort)
        return {'theta': self._estimate.theta, 'torque': torque}

    def finish(self) -> Mapping[str, Any]:
        """Return the estimator's part of the summary, from its last message."""
        return build_estimator(self._source.config).report(self._estimate)

    def _listen(self, topic: topics.Topic) -> Any:
        def keep(message: Any) -> None:
            self._heard[topic] = message

        return self._node.create_subscription(JointState, topic.name, keep, 10)

    def _answerers(self) -> list[int]:
        return [self._node.count_publishers(one.topic_name) for one in self._subscriptions]

    def _pace(self, stamp: int) -> None:
        if self._speed and self._stamp is not None:
            step = max(stamp - self._stamp, 0) / NANOSECONDS / self._speed
            self._due = max(self._due + step, time.monotonic() - _REPEAT)
            time.sleep(max(self._due - time.monotonic(), 0.0))
        else:
            self._due = time.monotonic()
        self._stamp = stamp

    def _wait(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            self._spinner.spin_once(timeout_sec=0.05)
            self._check()

    def _check(self) -> None:
        if self._node.count_publishers(self._publisher.topic_name) > 1:
            raise OSError(
                f'{self._publisher.topic_name} has another publisher, perhaps the plant node of '
                'a robot; nothing is replayed to it'
            )
        if any(process.poll() is not None for process in self._processes):
            raise OSError('a node has ended')


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(10.0)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()

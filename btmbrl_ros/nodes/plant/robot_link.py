"""The plant node's two topics to a real robot."""

import contextlib
import time
from typing import Any

import numpy as np
from rclpy.duration import Duration

from btmbrl_ros import topics
from btmbrl_ros.assembly.parts import joint_impedance
from btmbrl_ros.diagnostics import ERROR, WARN, Status
from btmbrl_ros.drivers.arbiter import CommandArbiter
from btmbrl_ros.drivers.hardware import DISCOVERY, Hardware, Watchdog
from btmbrl_ros.drivers.points import Command
from btmbrl_ros.nodes.plant.point_publisher import PointPublisher
from btmbrl_ros.nodes.runtime.base import ArrayPublisher, BaseNode, waiting
from btmbrl_ros.nodes.runtime.graph import robot_topics
from btmbrl_ros.support import process
from btmbrl_ros.support.arrays import finite
from btmbrl_ros.topics import NANOSECONDS

#: How often the last command is sent, 10 ms apart. A choice: a best-effort listener acknowledges
#: nothing, and rmw_zenoh does not wait for one that does.
_FINAL_REPEATS = 10
#: Nanoseconds from seeing the robot until it surely hears this node. Fast DDS repeats a lost
#: announcement after a second, and can stall a process for 0.34 s as others join. Empirical.
_SETTLE = 1_500_000_000


class RobotLink:
    """Connects `backend` to the topics of the joint states and of the commands."""

    def __init__(self, node: BaseNode, arbiter: CommandArbiter, duration: float | None) -> None:
        self._node, self._arbiter, config = node, arbiter, node.config
        (states, commands), gains = robot_topics(config), joint_impedance(config)
        kind = ArrayPublisher if gains is None else PointPublisher
        self._out = kind(node, commands, config.model.input_names)
        self._commands, self._scale = self._out.publisher, config.per_joint('drive.torque_scale', 1)
        watchdog = config.group('hardware', Watchdog)
        self.backend = Hardware(
            arbiter, config.sampling, watchdog, gains, duration, self._send, self._first_stamp
        )
        self.backend.effort_unit = self._scale
        self._sim_time, self._stamp = config['use_sim_time'], 0
        # Best effort matches every publisher. The queue must hold the parts of a split state.
        self._states = node.subscribe(states, self._on_state, depth=50, reliable=False)
        node.subscribe(topics.THETA, self._on_theta, depth=1, reliable=False)
        self._created = self._unheard = time.monotonic_ns()
        self._outages = 0

    def take_priority(self) -> None:
        """Run at `hardware.priority` from now on, or say why not."""
        if priority := self._node.config['hardware.priority']:
            try:
                process.take_priority(priority)
            except OSError as error:
                self._node.get_logger().warning(
                    f'hardware.priority: not granted ({error.strerror}), so other programs can '
                    'delay the torques; raise rtprio for this user in /etc/security/limits.conf'
                )

    def catch_up(self) -> None:
        """Take in every joint state that waits, and act on the newest."""
        for message in waiting(self._states):
            self._add(message)
        backend, now = self.backend, time.monotonic_ns()
        backend.has_listener = self._commands.get_subscription_count() > 0
        if not (backend.has_listener and self._arbiter.samples):
            self._unheard = now
        backend.settled = now - self._unheard > _SETTLE
        backend.step(now)

    def statuses(self) -> list[Status]:
        """Return the rows on the joint states and on the commands."""
        backend, topic = self.backend, self._commands.topic_name
        if time.monotonic_ns() - self._created < DISCOVERY and not self._arbiter.samples:
            return []
        if backend.outages > self._outages and backend.commanded and not backend.in_outage:
            backend.notices.note('outage', 'joint states paused, and the safe command was sent')
        self._outages, findings = backend.outages, backend.notices.findings()
        pace = backend.assembler.pace
        if backend.in_outage:
            sent = '; sending the safe command' if backend.commanded else ''
            findings.append(
                (ERROR, f'{self._states.topic_name}: {backend.assembler.missing()}{sent}')
            )
        elif pace.too_slow:
            said = f'{self._states.topic_name}: {pace.shortfall()}, so the robot is not driven'
            findings.append((ERROR, f'{said}; btmbrl doctor looks for a faster topic'))
        elif 0 < pace.rate < 0.8 * self._node.config['rate']:
            findings.append(
                (WARN, f'joint states come at only {pace.rate:.0f} Hz; set rate to that')
            )
        values = {'rate (Hz)': pace.rate, 'outages': backend.outages}
        states = Status.worst('joint states', findings, 'complete', values)

        findings = []
        if self._node.count_publishers(topic) > 1:
            findings.append((WARN, f'another node publishes on {topic}; its torques pass no guard'))
        if not self._commands.get_subscription_count():
            findings.append((ERROR, f'nothing listens on {topic}; is the controller loaded?'))
        return [states, Status.worst('commands', findings, f'only this node is on {topic}', {})]

    def shut_down(self) -> None:
        """Brake to rest, and see the safe command delivered. No error cuts this short."""
        backend, began = self.backend, time.monotonic_ns()
        self._arbiter.exit()
        if not backend.commanded:
            return
        self._node.get_logger().info('braking before exit')
        try:
            while backend.braking(began, time.monotonic_ns()):
                try:
                    self._node.turn()
                except Exception:  # The executor may be what is broken, so poll.
                    self._poll()
        finally:
            while not backend.send_safe(time.monotonic_ns()):
                time.sleep(backend.period / NANOSECONDS)
            for _ in range(_FINAL_REPEATS):
                backend.send_safe(time.monotonic_ns())
                time.sleep(0.01)
            self._commands.wait_for_all_acked(Duration(seconds=1))

    def _send(self, command: Command) -> int:
        effort = command.effort / self._scale
        if isinstance(self._out, ArrayPublisher):
            self._out.send(effort)
        else:
            q, v = command.target.reshape(2, -1)
            self._out.send(self.backend.assembler.as_reported(q), v, effort, command.lasting)
        return time.monotonic_ns()

    def _poll(self) -> None:
        with contextlib.suppress(Exception):
            self.catch_up()
        self.backend.tick(time.monotonic_ns())
        time.sleep(0.0005)

    def _first_stamp(self) -> int:
        return self._node.get_clock().now().nanoseconds or self._stamp  # /clock may be yet to come.

    def _add(self, message: Any) -> None:
        simulated = 0
        if self._sim_time:
            self._stamp = topics.stamp_of(message)
            simulated = self._node.get_clock().now().nanoseconds
        self.backend.assembler.add(message, time.monotonic_ns(), simulated)

    def _on_state(self, message: Any) -> None:
        self._add(message)
        self.catch_up()

    def _on_theta(self, message: Any) -> None:
        theta = np.array(message.data)
        if theta.shape == self.backend.holding.theta.shape and finite(theta):
            self.backend.holding.theta = theta

"""The plant node: the robot or its simulation, behind the guard and the watchdog."""

import argparse
import logging
import os
import time
import traceback
from typing import Any

import numpy as np
from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter
from std_msgs.msg import String
from std_srvs.srv import Trigger

from btmbrl_ros import summary, topics
from btmbrl_ros.assembly.path_file import at_path_start
from btmbrl_ros.assembly.promise import promise_warnings
from btmbrl_ros.bags.guard_calls import RecordedGuard
from btmbrl_ros.diagnostics import ERROR, Status
from btmbrl_ros.drivers.arbiter import EXITING
from btmbrl_ros.drivers.hardware import Hardware
from btmbrl_ros.drivers.parts import build_arbiter
from btmbrl_ros.errors import InputError
from btmbrl_ros.nodes.plant.announcer import Announcer
from btmbrl_ros.nodes.plant.console import unblocked_stderr
from btmbrl_ros.nodes.plant.health import PlantHealth
from btmbrl_ros.nodes.plant.path_inputs import PathInputs
from btmbrl_ros.nodes.plant.robot_link import RobotLink
from btmbrl_ros.nodes.plant.simulator import Simulator
from btmbrl_ros.nodes.runtime import agreement, graph
from btmbrl_ros.nodes.runtime.base import ArrayPublisher, BaseNode, JointPublisher
from btmbrl_ros.settings.config import Config
from btmbrl_ros.settings.declared import PARAMETERS
from btmbrl_ros.sim.backends import Lockstep, RealTime
from btmbrl_ros.topics import NANOSECONDS, Sample

#: Seconds that a simulator waits for the other nodes: started alone, and started with them; and
#: then for a view. Choices, which allow for their imports on a busy machine.
_WAIT_ALONE, _WAIT_TOGETHER, _WAIT_VIEW = 5.0, 30.0, 12.0
#: Seconds from seeing the other nodes until they have surely seen this one. Empirical.
_SETTLE = 0.2
#: Nanoseconds between the lines of progress in the log.
_PROGRESS = 2 * NANOSECONDS
_UNCOVERED = (
    "hardware.interface is 'effort': nothing covers a crash. If this node is killed, its last "
    "torque stays on the robot. With 'trajectory' the robot holds itself; see docs/hardware.md"
)


class PlantNode(BaseNode):
    """Publishes `state`, and sends on what the guard makes of `torque_command`."""

    clocked = True
    writable = ('goal', 'plant.payload')
    logged_rows = ('mode', 'joint states', 'commands', 'simulator')

    def __init__(self, name: str, config: Config, arguments: argparse.Namespace) -> None:
        graph.check_run(config, arguments.duration)
        config = at_path_start(config)
        super().__init__(name, config, arguments)
        recorded = 'recorder' in arguments.awaited or config['record.directory'] is not None
        self._arbiter = build_arbiter(config, self._publish, recorded)
        self._calls = ArrayPublisher(self, topics.GUARD_CALLS, ()) if recorded else None
        self._health = PlantHealth(config, self._arbiter)
        self._link: RobotLink | None = None
        self._simulator: Simulator | None = None
        self._backend: Hardware | Lockstep | RealTime
        if config['plant.backend'] == 'hardware':
            self._link = RobotLink(self, self._arbiter, arguments.duration)
            self._backend = self._link.backend
        else:
            self._simulator = Simulator(self, self._arbiter, arguments.duration)
            self._backend = self._simulator.backend
        where = self.resolve_topic_name(topics.GOAL.name), self._link is not None
        self._announcer = Announcer(self._arbiter, self._backend.metrics, self._say, *where)
        self._state = JointPublisher(self, topics.STATE)
        self._figures = ArrayPublisher(self, topics.PROGRESS, self._arbiter.progress.labels)
        self.publisher(topics.CONFIGURATION).publish(String(data=agreement.statement(config)))
        if self._arbiter.policy is None:
            reliable = config['plant.lockstep']
            self.subscribe(topics.TORQUE_COMMAND, self._on_torque, reliable=reliable)
        else:
            self.subscribe(topics.POLICY, self._on_policy, reliable=False)
        self.subscribe(topics.GOAL, self._on_goal)
        self._paths = PathInputs(self, self._arbiter, self._refuse_path)
        for service in ('start', 'stop', 'reset'):
            self.create_service(Trigger, service, getattr(self, f'_on_{service}'))
        self.add_on_set_parameters_callback(self._on_parameters)
        logging.getLogger('btmbrl_ros').addHandler(_ToRosLog(self))
        notes = [*config.model.notes, *promise_warnings(config)]
        notes += graph.discovery_notes(os.environ, self._link is not None)
        if self._link is not None and config['hardware.interface'] == 'effort':
            notes.append(_UNCOVERED)
        for warning in notes:
            self.get_logger().warning(warning)
        wait = _WAIT_ALONE if arguments.run is None else _WAIT_TOGETHER
        self._start = time.monotonic() + (0.0 if self._link else wait)
        self._began = self._mirroring = False
        self._progress = 0
        self._span = (0.0, 0.0)

    def tick(self, now: int) -> int | None:
        backend = self._backend
        if not self._began:
            if not self._may_begin():
                self._paths.serve()
                return None
            self._began, self._progress = True, now + _PROGRESS
            backend.begin(time.monotonic_ns())
        if self._link is not None and now >= self._link.backend.deadline():
            self._link.catch_up()  # It may be this process that was late, and not the robot.
        due = backend.tick(time.monotonic_ns())
        self._paths.serve()
        self.done = backend.done
        return due

    def monitor(self) -> None:
        self._paths.desk.give_feedback()
        self._paths.show()
        self._mirror_goal()
        self._announcer.look()
        self._send_calls()
        now, last = time.monotonic_ns(), self._arbiter.last
        if last is not None:
            figures = self._arbiter.progress.take(self._backend.metrics.cost)
            self._figures.send(figures, last.tag.stamp)
        if last is not None and now >= self._progress and not self._in_outage:
            self._progress = now + _PROGRESS
            t = (last.tag.stamp - self._arbiter.origin) / NANOSECONDS
            rate, trip = self._health.rate, 1e3 * self._health.round_trip
            timing = f'{rate:.0f} Hz' + (f', torques back in {trip:.1f} ms' if trip > 0 else '')
            x = summary.numbers((last.x.round(3) + 0.0).tolist())
            self.get_logger().info(f'{t:5.1f} s  {self._arbiter.mode}  x = {x}  {timing}')

    def statuses(self) -> list[Status]:
        if not self._began:
            return [Status.worst('mode', [], 'waiting for the other nodes', {'mode': 'starting'})]
        if failure := self._paths.desk.failure:
            self._health.path_notices.note('reader', failure, ERROR)
        rows = self._health.statuses(self._in_outage, self._backend.metrics.exits, self._behind)
        return rows if self._link is None else [*self._link.statuses(), *rows]

    def serve(self, stop: object) -> None:
        self._paths.open()
        if self._link is not None:
            self._link.take_priority()  # Only now, or the reader of paths would inherit it.
        with unblocked_stderr():
            try:
                super().serve(stop)
            except Exception as error:
                self._backend.failure = f'{type(error).__name__}: {error}'
                self.get_logger().error(traceback.format_exc())
            finally:
                if self._link is not None:
                    self._link.shut_down()

    def close(self) -> None:
        self._send_calls()
        self._paths.close('; '.join(filter(None, [EXITING, self._backend.failure])))

    def report(self) -> dict[str, Any]:
        intervals, (first, last) = self._arbiter.samples - 2, self._span
        return {
            **self._backend.report(),
            **self._arbiter.guard.report(),
            **self._arbiter.report(),
            'loop_rate': intervals / (last - first) if intervals > 0 else None,
            'behind_clock': self._behind,
            'failure': self._backend.failure
            or (self._link.backend.trouble() if self._link else ''),
        }

    def describe(self, report: dict[str, Any]) -> str:
        return summary.describe(report)

    def status(self, report: dict[str, Any]) -> int:
        return 0 if summary.succeeded(report) else 1

    @property
    def _behind(self) -> float:
        return 0.0 if self._simulator is None else self._simulator.backend.behind

    @property
    def _in_outage(self) -> bool:
        return self._link is not None and self._link.backend.in_outage

    def _may_begin(self) -> bool:
        """Let a simulated robot wait for the nodes that should see it from its first sample."""
        state = self._state.publisher.topic_name
        listeners = {info.node_name for info in self.get_subscriptions_info_by_topic(state)}
        answers = (topics.ESTIMATE.name, topics.TORQUE_COMMAND.name)
        absent = set(self.arguments.awaited) - listeners
        if all(map(self.count_publishers, answers)) and 'recorder' not in absent:
            self._start = min(self._start, time.monotonic() + (_WAIT_VIEW if absent else _SETTLE))
        if absent and time.monotonic() >= self._start:
            self.get_logger().warning(f'starting without the node {", ".join(sorted(absent))}')
        return time.monotonic() >= self._start

    def _refuse_path(self, reason: str) -> None:
        self._health.path_notices.note('refused', f'refused {reason}')
        self.log_throttled(f'refused {reason}')

    def _mirror_goal(self) -> None:
        """Have the parameter `goal` show where a path has left the goal."""
        goal = self._arbiter.goal
        if not self._arbiter.follower.status or goal is None:
            return
        if not np.array_equal(goal, self.get_parameter('goal').value):
            self._mirroring = True
            self.set_parameters([Parameter('goal', value=goal.tolist())])
            self._mirroring = False

    def _publish(self, sample: Sample) -> None:
        tag, x, applied = sample
        self._state.send(tag.stamp, tag.frame_id(), self.layout.state(x, applied))
        now = time.monotonic()
        # From the second sample on: the first may wait for its answer.
        self._span = (self._span[0] if self._arbiter.samples > 2 else now, now)
        if self._simulator is not None:
            self._simulator.show(sample)

    def _send_calls(self) -> None:
        guard = self._arbiter.guard
        if self._calls and isinstance(guard, RecordedGuard) and (calls := guard.take()) is not None:
            self._calls.send(calls)

    def _say(self, text: str) -> None:
        self.get_logger().info(text)

    def _on_torque(self, message: Any) -> None:
        self._arbiter.receive_torque(
            topics.stamp_of(message), lambda: self.layout.read_torque(message)
        )

    def _on_policy(self, message: Any) -> None:
        assert self._arbiter.policy is not None
        try:
            self._arbiter.policy.adopt(np.array(message.data, dtype=float))
        except InputError as error:
            self._health.notices.note('policy', f'a message on policy is refused: {error}')

    def _on_goal(self, message: Any) -> None:
        current = self._arbiter.goal
        if current is None:
            current = np.full(len(self.config.model.goal_names), np.nan)
        try:
            goal = self.layout.read_goal(message, current)
        except InputError as error:
            self._reject_goal(f'goal: {error}')
        else:
            self.set_parameters([Parameter('goal', value=goal.tolist())])

    def _on_parameters(self, parameters: list[Any]) -> SetParametersResult:
        if self._mirroring:
            return SetParametersResult(successful=True)
        try:
            if len({parameter.name for parameter in parameters}) > 1:
                raise InputError('parameters are changed one at a time')
            self._change(parameters[-1].name, parameters[-1].value)
        except InputError as error:
            self._reject_goal(str(error))
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _change(self, name: str, given: Any) -> None:
        if name == 'goal':
            self._arbiter.set_goal(PARAMETERS[name].convert(given) or ())
            self._announcer.goal()
        elif name == 'plant.payload' and self._simulator is not None:
            self._simulator.change_payload(PARAMETERS[name].convert(given) or 0.0)
        else:
            raise InputError(f'{name}: cannot be changed while the node runs')

    def _reject_goal(self, reason: str) -> None:
        self._health.notices.note('refused', f'refused {reason}')
        self.log_throttled(f'refused {reason}')

    def _on_start(self, _: Any, response: Any) -> Any:
        if self._in_outage:
            return self._reply(response, False, 'not started: there is no complete, recent state')
        if self._link is not None and (pace := self._link.backend.assembler.pace).too_slow:
            return self._reply(response, False, f'not started: {pace.shortfall()}')
        return self._request(response, 'running', 'started')

    def _on_stop(self, _: Any, response: Any) -> Any:
        return self._request(response, 'stopped', 'stopped: braking and holding')

    def _on_reset(self, _: Any, response: Any) -> Any:
        self._arbiter.reset()
        self._backend.reset()
        self._announcer.restart()
        moved = '' if self._link else ', and the simulated robot is back at plant.x0'
        return self._reply(response, True, f'reset: what was learned is forgotten{moved}')

    def _request(self, response: Any, mode: str, said: str) -> Any:
        if self._arbiter.requested == 'exiting':
            return self._reply(response, False, 'the node is braking before it exits')
        self._arbiter.request(mode)
        return self._reply(response, True, said)

    def _reply(self, response: Any, success: bool, message: str) -> Any:
        self.get_logger().info(message)
        response.success, response.message = success, message
        return response


class _ToRosLog(logging.Handler):
    def __init__(self, node: BaseNode) -> None:
        super().__init__(logging.WARNING)
        self._node = node

    def emit(self, record: logging.LogRecord) -> None:
        self._node.get_logger().warning(record.getMessage())

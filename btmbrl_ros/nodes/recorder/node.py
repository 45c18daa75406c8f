"""The recorder node: the run's topics in, a bag out. No other node depends on it."""

import argparse
import time
from typing import Any

from rclpy.executors import SingleThreadedExecutor

from btmbrl_ros import topics
from btmbrl_ros.bags.recording import LOOP, Recording
from btmbrl_ros.checkpoints import checkpointer
from btmbrl_ros.diagnostics import ERROR, OK, Status
from btmbrl_ros.errors import InputError
from btmbrl_ros.nodes.runtime.base import BaseNode, polled
from btmbrl_ros.settings.config import Config
from btmbrl_ros.topics import NANOSECONDS, Topic

#: Goals and motor commands are left out, so that playing a bag cannot move a robot.
#: `state` tells both. It comes last, since a simulated plant starts when it is subscribed.
_RECORDED = (topics.JOINT_STATES, topics.DIAGNOSTICS, *reversed(LOOP))
#: Messages wait in the middleware and are fetched in batches, which costs a fraction of the CPU:
#: nanoseconds between batches, and the queue, which holds 5 s at 1 kHz.
_POLL, _QUEUE = 20_000_000, 5000
#: What a kill may cost, in nanoseconds. A choice.
_FLUSH = 250_000_000
#: At the end, so many seconds without a message mean that the other nodes have gone. A choice.
_QUIET = 1.0


class RecorderNode(BaseNode):
    """Stores each message as it came, without decoding it."""

    def __init__(self, name: str, config: Config, arguments: argparse.Namespace) -> None:
        super().__init__(name, config, arguments)
        self._spinner = SingleThreadedExecutor()  # The faster one ignores callback groups.
        self._directory = arguments.record or config['record.directory']
        if not self._directory:
            raise InputError('name the bag with --record DIR')
        loaded = checkpointer.check(config)
        self._recording = Recording(
            config, self._directory, self.get_namespace(), _RECORDED, self._on_failure
        )
        self._recording.begin(time.time_ns(), loaded)
        self._polled = {topic: self._listen(topic) for topic in _RECORDED}
        self._states = self._flush_due = 0

    def tick(self, now: int) -> int:
        self._fetch()
        return now + _POLL

    def statuses(self) -> list[Status]:
        failure = self._recording.failure
        values = {'samples': self._states}
        return [Status('recording', ERROR if failure else OK, failure or 'recording', values)]

    def close(self) -> None:
        """Go on while the others end: Ctrl-C reaches all at once, and the robot still brakes."""
        heard = time.monotonic()
        deadline = heard + self.config['hardware.brake_timeout'] + _QUIET
        while True:
            last = not any(self.count_publishers(self._polled[t].topic_name) for t in LOOP)
            now = time.monotonic()
            heard = now if self._fetch() else heard
            if last or now > min(deadline, heard + _QUIET):
                break
            time.sleep(_POLL / NANOSECONDS)
        self._recording.close()

    def report(self) -> dict[str, Any]:
        return {'recording': self._directory, 'recorded_samples': self._states}

    def describe(self, report: dict[str, Any]) -> str:
        return f'recorded {self._states} samples in {self._directory}'

    def status(self, report: dict[str, Any]) -> int:
        return 1 if self._recording.failure else 0

    def _listen(self, topic: Topic) -> Any:
        name = topic.name
        if topic is topics.JOINT_STATES and self.config['plant.backend'] == 'hardware':
            name = self.config['hardware.state_topic']
        return polled(self, topic, name, _QUEUE, topic.latched)

    def _fetch(self) -> bool:
        """Store what has arrived, in that order. Tell whether the loop is still going."""
        batch, going = [], False
        for topic, subscription in self._polled.items():
            arrived = 0
            with subscription.handle:
                while taken := subscription.handle.take_message(subscription.msg_type, True):
                    # Not every middleware gives the time, and a topic must stay in its order.
                    arrived = max(arrived, taken[1].get('received_timestamp') or time.time_ns())
                    batch.append((arrived, topic, taken[0]))
        for arrived, topic, data in sorted(batch, key=lambda entry: entry[0]):
            self._recording.add(topic, arrived, data)
            if topic is topics.STATE:
                going = True
                self._states += not self._recording.failure
        if time.monotonic_ns() >= self._flush_due:
            self._flush_due = time.monotonic_ns() + _FLUSH
            self._recording.flush()
        return going

    def _on_failure(self, text: str) -> None:
        self.log_throttled(text, ERROR)

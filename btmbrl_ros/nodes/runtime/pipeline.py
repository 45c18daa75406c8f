"""What the estimator and the learner nodes have in common."""

import argparse
import time
from typing import Any, ClassVar

from rclpy.executors import SingleThreadedExecutor

from btmbrl_ros import topics
from btmbrl_ros.checkpoints.checkpointer import Checkpointer
from btmbrl_ros.diagnostics import OK, STALE, WARN, Notices, Status
from btmbrl_ros.drivers.parts import is_local
from btmbrl_ros.errors import InputError
from btmbrl_ros.nodes.runtime import agreement
from btmbrl_ros.nodes.runtime.base import BaseNode, polled, waiting
from btmbrl_ros.settings.config import Config
from btmbrl_ros.support.process import give_way

#: Seconds of silence after which the log says what the node is waiting for.
_LONG_WAIT = 10.0
#: Nanoseconds from one batch to the next. A choice: half of the estimator's usual window.
_BATCH = 20_000_000


class PipelineNode(BaseNode):
    """A node that answers each message of one topic, and keeps a checkpoint of its part."""

    #: Whether it needs each message, or only the newest.
    takes_all: ClassVar[bool]

    def __init__(self, name: str, config: Config, arguments: argparse.Namespace) -> None:
        super().__init__(name, config, arguments)
        self.notices = Notices()
        #: Whether no torque waits for this node, since the plant node answers by itself.
        self.batched = is_local(config)
        self._name, self._source = name, ''
        self._refusal: InputError | None = None
        self._count, self._counted, self._missed = 0, time.monotonic(), 0
        self._heard, self._agreed, self._batch_due = self._counted, False, 0
        self.subscribe(topics.CONFIGURATION, self._on_configuration, latched=True)

    def part(self) -> Any:
        """Return the estimator or the learner."""
        raise NotImplementedError

    def answer(self, message: Any) -> None:
        """Answer one message, or raise `InputError`."""
        raise NotImplementedError

    def flush(self) -> None:
        """Finish a batch."""

    def listen(self, topic: topics.Topic, depth: int) -> None:
        """Load the checkpoint, if any, and begin to answer `topic`."""
        self._checkpointer = Checkpointer(
            self.config, {self._name: self.part()}, self.log_throttled
        )
        self._heard = time.monotonic()  # Not from the start: compiling may have taken long.
        if self.batched:
            self._spinner = SingleThreadedExecutor()  # The faster one ignores callback groups.
            self._input = polled(self, topic, topic.name, depth, latched=False, raw=False)
        else:
            lockstep = self.config['plant.lockstep']
            self._input = self.subscribe(topic, self._on_message, depth=depth, reliable=lockstep)
        self._source = self._input.topic_name

    def tick(self, now: int) -> int | None:
        """Take a batch, if one is due. That costs far less than waking for each message, and a node
        that is too slow still gets samples in a row."""
        if not self.batched:
            return None
        if now >= self._batch_due:
            self._batch_due = now + _BATCH
            # The plant keeps what it is sent, so a node that disagrees with it must send nothing.
            if self._agreed or not self.count_publishers(topics.CONFIGURATION.name):
                for message in list(waiting(self._input)):
                    self._on_message(message)
                self.flush()
        return self._batch_due

    def input_status(self, missed: int) -> Status:
        """Return the row on what has arrived since the last call. `missed` counts all along."""
        now, count, lost = time.monotonic(), self._count, missed - self._missed
        values = {'rate (Hz)': count / (now - self._counted), 'missed samples': missed}
        self._count, self._counted, self._missed = 0, now, missed
        findings = self.notices.findings()
        if count:
            self._heard = now
        else:
            findings.append((STALE, f'nothing on {self._source}'))
        if lost > count and (self.takes_all or not self.batched):
            findings.append((WARN, f'misses most samples of {self._source}; lower rate'))
        status = Status.worst('input', findings, f'answering {self._source}', values)
        if status.level not in (OK, STALE) or now - self._heard > _LONG_WAIT:
            self.log_throttled(status.message)
        return status

    def serve(self, stop: object) -> None:
        if self.batched:
            give_way()
        super().serve(stop)
        if self._refusal is not None:
            raise self._refusal
        self.monitor()

    def close(self) -> None:
        if self._refusal is None:
            self._checkpointer.close()

    def report(self) -> dict[str, Any]:
        return self.part().report()

    def _on_message(self, message: Any) -> None:
        if self.done:
            return
        self._count += 1
        try:
            self.answer(message)
        except InputError as error:
            self.notices.note('refused', f'a message on {self._source} is ignored: {error}')
        else:
            self._checkpointer.tick()

    def _on_configuration(self, message: Any) -> None:
        try:
            agreement.check(self.config, message.data)
            self._agreed = True
        except InputError as error:
            self._refusal, self.done = error, True

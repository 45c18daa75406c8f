"""The recording of a run, for the recorder node and for `simulate`."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING

from btmbrl_ros import topics
from btmbrl_ros.arrays import Array
from btmbrl_ros.control.estimate import Estimate
from btmbrl_ros.control.learner import Learner
from btmbrl_ros.records import cdr, preamble
from btmbrl_ros.records.checkpoint import Part
from btmbrl_ros.records.writer import BagWriter
from btmbrl_ros.topics import Tag, Topic

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config

#: The topics that a replay and the figures need.
LOOP = (
    *(topics.STATE, topics.BARRIER_STATE, topics.ESTIMATE, topics.TORQUE_COMMAND),
    *(topics.THETA, topics.CRITIC_WEIGHTS, topics.ACTOR_WEIGHTS, topics.BELLMAN_ERROR),
)


class Recording:
    """A bag that is being written. An error of the disk ends it, and is reported, not raised."""

    def __init__(
        self,
        config: Config,
        directory: str | os.PathLike[str],
        namespace: str,
        recorded: Iterable[Topic],
        warn: Callable[[str], None],
    ) -> None:
        self._config, self._warn = config, warn
        every = (preamble.RECORDED_PARAMETERS, preamble.RECORDED_CHECKPOINT, *recorded)
        self._names = {topic: os.path.join(namespace, topic.name) for topic in every}
        #: Why the recording stopped early, if it did.
        self.failure = ''
        self._writer: BagWriter | None = None
        try:
            types = {name: topic.type for topic, name in self._names.items()}
            self._writer = BagWriter(directory, config['record.storage'], types)
        except OSError as error:
            self._stop(error)

    def begin(self, time: int, loaded: Mapping[str, Part], resumed: bool = False) -> None:
        """Store the parameters, and the checkpoint that the run starts from."""
        for topic, data in preamble.messages(self._config, loaded, resumed):
            self.add(topic, time, data)
        self.flush()

    def add(self, topic: Topic, time: int, data: bytes) -> None:
        """Store a serialised message."""
        self._try(lambda writer: writer.write(self._names[topic], time, data))

    def flush(self) -> None:
        """Make what has been added safe from a kill."""
        self._try(BagWriter.flush)

    def close(self) -> None:
        """Finish the bag."""
        self._try(BagWriter.close)
        self._writer = None

    def _try(self, action: Callable[[BagWriter], None]) -> None:
        if self._writer is not None:
            try:
                action(self._writer)
            except OSError as error:
                self._stop(error)

    def _stop(self, error: OSError) -> None:
        if self._writer is not None:
            self._writer.abandon()
        self._writer, self.failure = None, f'the recording stopped: {error.strerror or error}'
        self._warn(f'{self.failure}; the control goes on')


class WatchedLearner(Learner):
    """A learner that remembers its last question and answer, which `Controller` does not show."""

    exchange: tuple[Estimate, Array] | None = None

    def act(self, t: float, estimate: Estimate) -> Array:
        u = super().act(t, estimate)
        self.exchange = estimate, u
        return u


class SimulationRecording(Recording):
    """Writes what the nodes would have published. Its clock is the simulation's."""

    def __init__(
        self, config: Config, learner: WatchedLearner, warn: Callable[[str], None]
    ) -> None:
        super().__init__(config, config['record.directory'], '/btmbrl', LOOP, warn)
        self._learner, self._layout = learner, topics.Layout(config.model)
        self._monitor_due = 0
        self._unreported: Tag | None = None

    def add_sample(self, now: int, count: int, x: Array, applied: Array) -> None:
        """Store a sample, after the controller's step."""
        assert self._learner.exchange is not None
        (estimate, u), layout = self._learner.exchange, self._layout
        tag = self._unreported = Tag(now, 0, 0, count, tuple(estimate.goal.tolist()))
        for topic, fields in (
            (topics.STATE, layout.state(x, applied)),
            (topics.BARRIER_STATE, layout.state(estimate.s)),
            (topics.ESTIMATE, layout.estimate(estimate)),
            (topics.TORQUE_COMMAND, layout.torque(u)),
        ):
            self.add(topic, now, cdr.joint_state(tag, fields))
        if now >= self._monitor_due:
            self._monitor_due = now + round(topics.NANOSECONDS / topics.MONITOR_RATE)
            self._add_monitors()
            self.flush()

    def close(self) -> None:
        self._add_monitors()
        super().close()

    def _add_monitors(self) -> None:
        learner, tag, self._unreported = self._learner, self._unreported, None
        if tag is None or learner.exchange is None:
            return
        for topic, values, labels in (
            (topics.THETA, learner.exchange[0].theta, self._config.model.parameter_names),
            (topics.CRITIC_WEIGHTS, learner.critic, learner.critic_labels),
            (topics.ACTOR_WEIGHTS, learner.actor, learner.actor_labels),
        ):
            dimensions = topics.array_label(labels), f'stamp={tag.stamp}'
            self.add(topic, tag.stamp, cdr.array(topic.type, values, dimensions))
        error = cdr.encode(topics.BELLMAN_ERROR.type, learner.bellman_error())
        self.add(topics.BELLMAN_ERROR, tag.stamp, error)

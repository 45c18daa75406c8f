"""The recording of a run, for the recorder node and for `simulate`."""

import os
from collections.abc import Callable, Iterable, Mapping

from btmbrl_ros import topics
from btmbrl_ros.bags import preamble
from btmbrl_ros.bags.writer import BagWriter
from btmbrl_ros.checkpoints.archive import Part
from btmbrl_ros.settings.config import Config
from btmbrl_ros.topics import Topic

#: The topics that a replay and the figures need.
LOOP = (
    *(topics.STATE, topics.BARRIER_STATE, topics.ESTIMATE, topics.TORQUE_COMMAND),
    *(topics.THETA, topics.CRITIC_WEIGHTS, topics.ACTOR_WEIGHTS, topics.BELLMAN_ERROR),
    *(topics.PROGRESS, topics.GUARD_CALLS),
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

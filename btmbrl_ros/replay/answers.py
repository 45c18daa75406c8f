"""The recorded answers of the nodes, matched to their states by stamp."""

from collections import Counter, deque
from typing import Any

from btmbrl_ros import topics
from btmbrl_ros.replay.source import Source
from btmbrl_ros.topics import NANOSECONDS, Topic

#: An answer is recorded within this many nanoseconds of its state. A choice: 50 default timeouts.
_WINDOW = 5 * NANOSECONDS


def answered_stamp(message: Any) -> int | None:
    """Return the stamp of the state that a message answers, if it says so."""
    if hasattr(message, 'header'):
        return topics.stamp_of(message)
    for dimension in message.layout.dim[1:]:
        name, _, digits = dimension.label.partition('=')
        if name == 'stamp' and digits.isdecimal() and len(digits) < 20:
            return int(digits)
    return None


class RecordedAnswers:
    """Finds the recorded answer to each state in turn, reading only a little ahead."""

    def __init__(self, source: Source, topic: Topic) -> None:
        self._messages = source.recorded(topic)
        self._waiting: deque[tuple[int, int | None, Any]] = deque()
        self._stamps: Counter[int | None] = Counter()
        self._ended = False

    @property
    def over(self) -> bool:
        """Whether the node never answered again, or never at all."""
        return self._ended and not self._waiting

    def take(self, stamp: int, time: int) -> Any:
        """Return the answer to the state that was recorded at `time`, or None."""
        waiting = self._waiting
        while stamp not in self._stamps:
            if waiting and waiting[0][0] < time - _WINDOW:
                self._drop()
            elif self._ended or (waiting and waiting[-1][0] > time + _WINDOW):
                break
            else:
                self._read()
        answer = None
        while stamp in self._stamps and (answer is None or waiting[0][1] == stamp):
            found, message = self._drop()
            answer = message if found == stamp else None
        return answer

    def _read(self) -> None:
        entry = next(self._messages, None)
        if entry is None:
            self._ended = True
        else:
            stamp = answered_stamp(entry[1])
            self._waiting.append((entry[0], stamp, entry[1]))
            self._stamps[stamp] += 1

    def _drop(self) -> tuple[int | None, Any]:
        _, stamp, message = self._waiting.popleft()
        self._stamps[stamp] -= 1
        if not self._stamps[stamp]:
            del self._stamps[stamp]
        return stamp, message

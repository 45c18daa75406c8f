"""The estimator, the learner and the guard run over a recording, and compared with it."""

from __future__ import annotations

import logging
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

import numpy as np

from btmbrl_ros import topics
from btmbrl_ros.assembly.parts import guard_arguments
from btmbrl_ros.bags.guard_calls import ReplayedGuard
from btmbrl_ros.errors import InputError
from btmbrl_ros.replay.answers import RecordedAnswers
from btmbrl_ros.replay.source import Source
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.topics import Sample

#: What is compared, and the topic that has the recorded values.
COMPARED = {
    'theta': topics.ESTIMATE,
    'torque': topics.TORQUE_COMMAND,
    'critic_weights': topics.CRITIC_WEIGHTS,
    'actor_weights': topics.ACTOR_WEIGHTS,
}
#: An estimate is taken to answer at most so many states. A choice.
_LONGEST_BATCH = 100_000


class Player(Protocol):
    """An estimator and a learner, in this process or behind topics."""

    def answer(self, sample: Sample, learn: bool) -> dict[str, Array]:
        """Return what comes of a state, by the names of `COMPARED`. Without `learn`, θ̂ alone."""

    def finish(self) -> Mapping[str, Any]:
        """Return the final θ̂ and whatever else is known, as plain values."""


class Difference(NamedTuple):
    """The largest difference, the same divided by max(1, |recorded|), and of how many messages."""

    largest: float = 0.0
    scaled: float = 0.0
    compared: int = 0

    def including(self, ours: Array, recorded: Array) -> Difference:
        """Return the difference with one more message counted."""
        if ours.shape != recorded.shape:
            return Difference(math.inf, math.inf, self.compared + 1)
        with np.errstate(invalid='ignore'):
            same = (ours == recorded) | (np.isnan(ours) & np.isnan(recorded))
            gap = np.where(same, 0.0, np.abs(ours - recorded))
            both = np.array([gap, gap / np.fmax(1.0, np.abs(recorded))])
        largest, scaled = np.where(np.isnan(both), np.inf, both).max(axis=1, initial=0.0).tolist()
        return Difference(max(self.largest, largest), max(self.scaled, scaled), self.compared + 1)


def replay(
    source: Source, player: Player, progress: Callable[[float], None] | None = None
) -> dict[str, Any]:
    """Play every state, and return the summary that `btmbrl replay --json` prints.

    A node that ran in real time skipped samples. Its recorded answers tell which, and the replay
    skips the same. One estimate may stand for several samples.
    """
    answers = {name: RecordedAnswers(source, topic) for name, topic in COMPARED.items()}
    differences = dict.fromkeys(COMPARED, Difference())
    samples, duration, last, recorded_theta = 0, 0.0, None, None
    unanswered: deque[Sample] = deque(maxlen=_LONGEST_BATCH)
    for time, sample in source.samples():
        stamp, samples = sample.tag.stamp, samples + 1
        duration += 0.0 if last is None else max(stamp - last, 0) / topics.NANOSECONDS
        last = stamp
        found = {name: answers[name].take(stamp, time) for name in COMPARED}
        estimated, learnt = (
            found[name] is not None or answers[name].over for name in ('theta', 'torque')
        )
        if not estimated and found['torque'] is None:
            unanswered.append(sample)
            continue
        answer = found['theta'] or found['torque']
        count = topics.taken(answer) - 1 if answer else 0
        before = list(unanswered)[-count:] if count > 0 else []
        unanswered.clear()
        try:
            for earlier in before:
                player.answer(earlier, False)
            ours = player.answer(sample, learnt)
        except InputError:
            source.bag.warn('states that are not finite, or whose goal is refused, are left out')
            ours = dict.fromkeys(COMPARED, np.zeros(0))
        for name, message in found.items():
            if message is not None and name in ours:
                recorded = _values(source, name, message)
                differences[name] = differences[name].including(ours[name], recorded)
                recorded_theta = recorded.tolist() if name == 'theta' else recorded_theta
        if progress is not None:
            progress(duration)
    if not samples:
        raise InputError(f'{source.bag.path}: {source.topic} has no state that can be read')
    differences['guard'] = _of_guard(source)
    return {
        'topic': source.topic,
        'samples': samples,
        'duration': duration,
        **player.finish(),
        'recorded_theta': recorded_theta,
        'differences': {name: d._asdict() for name, d in differences.items() if d.compared},
        'warnings': source.bag.warnings,
    }


def _of_guard(source: Source) -> Difference:
    """Give a new guard the recorded calls, and compare its commands with the recorded ones."""
    difference, guard = Difference(), None
    # A resumed simulation's guard began with a memory that is not in the bag.
    for _, message in () if source.preamble.resumed else source.recorded(topics.GUARD_CALLS):
        guard, calls = (
            guard or ReplayedGuard(*guard_arguments(source.config)),
            np.array(message.data),
        )
        try:
            with _silenced(logging.getLogger('btmbrl_ros.guard')):
                for ours, recorded in guard.repeat(calls):
                    difference = difference.including(ours, recorded)
        except InputError as error:
            source.bag.warn(f'the guard cannot be compared any further: {error}')
            return Difference(math.inf, math.inf, difference.compared + 1)
    return difference


@contextmanager
def _silenced(logger: logging.Logger) -> Iterator[None]:
    """Keep back warnings that are of the recorded run, and would seem to be of a robot now."""
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def _values(source: Source, name: str, message: Any) -> Array:
    try:
        if name == 'theta':
            return source.layout.read_estimate(message).theta
        return source.layout.read_torque(message) if name == 'torque' else np.array(message.data)
    except InputError:
        return np.zeros(0)  # Of another model, and so infinitely different.

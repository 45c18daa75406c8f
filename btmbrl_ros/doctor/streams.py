"""The topics that carry the arm's joints, and whether the chosen one comes fast enough."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from btmbrl_ros.doctor import signals
from btmbrl_ros.doctor.finding import ERROR, OK, WARNING, Finding
from btmbrl_ros.doctor.heard import Heard, Message
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.topics import SIMULATED

#: Drivers' usual rates, Hz, to which a measured one is rounded. No lower `rate` is proposed.
_USUAL = (100.0, 125.0, 200.0, 250.0, 400.0, 500.0, 1000.0)
#: A measured rate may be off by this share. A choice.
_RATE_ERROR = 0.1
#: After so many seconds without a state, the driver has stopped. A choice.
_STOPPED = 0.5


class Timing(NamedTuple):
    """That of the worst joint, in Hz and seconds."""

    rate: float
    #: The rate of new measurements, which is lower in a copy.
    true_rate: float
    #: The standard deviation of the intervals, and the longest of them.
    jitter: float
    longest_gap: float
    #: The share of states in which no joint has a new value.
    repeats: float


class Stream(NamedTuple):
    """One topic's reports of the arm's joints."""

    tracks: dict[str, signals.Track]
    timing: Timing
    complete: bool

    @classmethod
    def of(cls, tracks: dict[str, signals.Track], joints: Sequence[str]) -> Stream:
        """Measure some tracks."""
        each = tracks.values()
        gaps = [np.diff(track.arrival) if track.rate else np.zeros(1) for track in each]
        changed = np.unique(np.concatenate([track.changes for track in each]))
        timing = Timing(
            min(track.rate for track in each),
            min(track.rate / signals.copies(track) for track in each),
            float(max(map(np.std, gaps))),
            float(max(map(np.max, gaps))),
            1 - len(changed) / max(1, *(len(track.q) - 1 for track in each)),
        )
        return cls(tracks, timing, len(tracks) == len(joints))

    @property
    def copied(self) -> bool:
        return self.timing.true_rate < self.timing.rate

    def describe(self) -> str:
        """Return the timing in words."""
        rate, true_rate, jitter, gap, repeats = self.timing
        new = f', but new values at {true_rate:.0f} Hz' if self.copied else ''
        return (
            f'{rate:.0f} Hz{new}, jitter {1e3 * jitter:.2f} ms, longest gap {1e3 * gap:.1f} ms, '
            f'{repeats:.0%} repeats{"" if self.complete else ", only some of the joints"}'
        )


def of_robot(messages: Sequence[Message]) -> list[Message]:
    """Return the messages that no node of this package has sent."""
    return [m for m in messages if m.frame != SIMULATED and not m.frame.startswith('origin=')]


def streams(heard: Heard, joints: Sequence[str]) -> dict[str, Stream]:
    """Return the topics that have any of the joints."""
    found = {
        topic: signals.tracks(of_robot(messages), joints, heard.end)
        for topic, messages in sorted(heard.states.items())
    }
    return {topic: Stream.of(tracks, joints) for topic, tracks in found.items() if tracks}


def better(found: Mapping[str, Stream], topic: str, sampling: Sampling) -> str | None:
    """Return the topic to use in place of one that lacks joints, is slow or is a copy."""
    rates = {name: stream.timing.true_rate for name, stream in found.items() if stream.complete}
    if not rates or rates.get(topic, 0) >= (1 - _RATE_ERROR) * sampling.rate:
        return None
    best = max(rates, key=rates.__getitem__)
    return best if rates[best] > (1 + _RATE_ERROR) * rates.get(topic, -1) else None


def findings(stream: Stream, topic: str, sampling: Sampling, replaced: bool) -> Iterator[Finding]:
    """Judge the timing of a topic. If a better one has `replaced` it, no rate is proposed."""
    each, timing = stream.tracks.values(), stream.timing
    yield _rate(stream, topic, sampling, replaced)
    if (silence := -min(track.arrival[-1] for track in each)) > _STOPPED:
        yield Finding(ERROR, 'rate', f"{topic} stopped for {silence:.1f} s; see the driver's log")
    elif timing.longest_gap > sampling.hold and timing.rate >= sampling.least_rate:
        yield Finding(
            WARNING,
            'jitter',
            f'{topic} paused for {1e3 * timing.longest_gap:.1f} ms, and the guard covers '
            f'{1e3 * sampling.hold:.1f} ms; give the driver a core of its own, or raise '
            'guard.lost_samples',
        )
    if not stream.copied and (lasting := max(map(signals.frozen, each))):
        yield Finding(
            ERROR,
            'repeats',
            f'{topic} repeats its values for {lasting:.2g} s while they say that the arm moves; '
            "mend the driver's link to the robot, or set hardware.state_topic to the driver's own",
        )
    elif not stream.copied and timing.repeats > 0.5:
        yield Finding(
            WARNING,
            'repeats',
            f'{timing.repeats:.0%} of the states repeat the last, as those of an arm at rest may. '
            'That would hide a slow copy; run this again while the arm moves slowly',
        )
    if not all(track.stamped for track in each):
        yield Finding(
            WARNING,
            'stamps',
            f'those of {topic} are zero, repeat or go back, which makes θ̂ less exact; let one '
            'node publish these joints, and stamp each state',
        )


def _rate(stream: Stream, topic: str, sampling: Sampling, replaced: bool) -> Finding:
    rate = stream.timing.true_rate
    found = f'{topic} has new values at {rate:.0f} Hz'
    if rate >= (1 - _RATE_ERROR) * sampling.rate:
        verb = 'has new values' if stream.timing.repeats <= 0.5 else 'comes'
        return Finding(OK, 'rate', f'{topic} {verb} at {rate:.0f} Hz; rate is {sampling.rate:g}')
    if stream.copied:
        found += f', and repeats them at {stream.timing.rate:.0f} Hz'
    level = WARNING if rate >= sampling.least_rate else ERROR
    found += f', where rate is {sampling.rate:g} and {sampling.least_rate:.0f} Hz are needed'
    if replaced:
        return Finding(level, 'rate', f'{found}; take the faster topic')
    if stream.copied or rate < (1 - _RATE_ERROR) * _USUAL[0]:
        remedy = "set hardware.state_topic to the driver's own topic, or raise its update_rate"
        return Finding(level, 'rate', f'{found}; {remedy}')
    near = (usual for usual in _USUAL if abs(rate / usual - 1) < _RATE_ERROR / 2)
    rate = next(near, float(round(rate)))
    remedy = f"raise the driver's update_rate, or set rate to {rate:g}"
    return Finding(level, 'rate', f'{found}; {remedy}', {'rate': rate})

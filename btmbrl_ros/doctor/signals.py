"""The rate, the repeats and the noise in one joint's reports."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from btmbrl_ros.doctor.heard import Message
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.topics import NANOSECONDS

#: A cubic follows a slow motion for so many seconds, and is fitted to no fewer samples. Choices.
_BLOCK, _LEAST_SAMPLES = 0.1, 12
#: No encoder has a coarser step, rad. A hobby servo's is 0.0015.
_COARSEST = 0.005
#: From this speed, rad/s, a joint is not at rest with an offset in its velocity. Empirical.
_MOVING = 0.05
#: So many changes of value are needed to tell a copy from an encoder's steps. A choice.
_LEAST_CHANGES = 5


class Track(NamedTuple):
    """One joint's reports. Times are in seconds, and a missing velocity is NaN."""

    #: Up to the end of listening, which is zero.
    arrival: Array
    stamp: Array
    q: Array
    v: Array

    @property
    def rate(self) -> float:
        span = np.ptp(self.arrival)
        return float((len(self.q) - 1) / span) if span else 0.0

    @property
    def stamped(self) -> bool:
        """Whether each stamp is later than the one before."""
        return bool((np.diff(self.stamp) > 0).all())

    @property
    def t(self) -> Array:
        return self.stamp if self.stamped else self.arrival

    @property
    def changes(self) -> Array:
        """The index of each report that differs from the one before."""
        steps = np.diff(np.nan_to_num([self.q, self.v]))
        return np.flatnonzero(steps.any(axis=0)) + 1


def tracks(messages: Iterable[Message], joints: Sequence[str], end: int) -> dict[str, Track]:
    """Return the tracks of those `joints` that have finite positions in the messages."""
    rows: dict[str, list[tuple[float, ...]]] = {name: [] for name in joints}
    origin = None
    for arrival, stamp, _, names, positions, velocities in messages:
        origin = stamp if origin is None else origin
        times = (arrival - end) / NANOSECONDS, (stamp - origin) / NANOSECONDS
        for i, name in enumerate(names if len(positions) == len(names) else ()):
            if name in rows and abs(positions[i]) < 1e9:
                v = velocities[i] if len(velocities) == len(names) else np.nan
                rows[name].append((*times, positions[i], v if abs(v) < 1e9 else np.nan))
    return {name: Track(*np.array(found).T) for name, found in rows.items() if found}


def copies(track: Track) -> float:
    """Return how many reports carry each measurement, or 1 if nothing shows that any is a copy.

    An encoder at rest repeats itself too, but then changes by one step at a time.
    """
    holds = np.diff(track.changes)
    if len(holds) < _LEAST_CHANGES or np.quantile(holds, 0.25) < 2:
        return 1.0
    of_q, of_v = _steps(track.q), _steps(track.v)
    uneven = any(s.size >= _LEAST_CHANGES and np.median(s) > 1.5 * s.min() for s in (of_q, of_v))
    if not (uneven or (of_q.size and np.median(of_q) > _COARSEST)):
        return 1.0
    return float(holds[holds <= 3 * np.median(holds)].mean())  # A longer one is a rest.


def frozen(track: Track) -> float:
    """Return the longest time for which the reports stayed the same, although they told of a
    motion that any encoder would show. It is zero if they never did."""
    starts = np.append(0, track.changes)
    ends = np.append(track.changes, len(track.q)) - 1
    lasting, speed = track.t[ends] - track.t[starts], np.abs(track.v[starts])
    return float(lasting[(speed > _MOVING) & (speed * lasting > _COARSEST)].max(initial=0))


def noise(t: Array, values: Array) -> float:
    """Return the peak error of a signal, or NaN if it is too short or never changes.

    It is the distance from a cubic in short blocks, but for the worst tenth of them, in which a
    motion may have begun. A signal that repeats itself is also off by half of its step.
    """
    steps, blocks = _steps(values), _blocks(t, _BLOCK)
    if not (steps.size and blocks and np.isfinite(values).all()):
        return np.nan
    peaks = []
    for block in blocks:
        since, offset = t[block] - t[block].mean(), values[block] - values[block[0]]
        powers = np.vander(since / _BLOCK, 4)
        rest = offset - powers @ np.linalg.lstsq(powers, offset, rcond=None)[0]
        peaks.append(np.abs(rest).max())
    stepped = steps.size < 0.9 * len(values) and steps.size >= _LEAST_CHANGES
    return float(max(np.quantile(peaks, 0.9), steps.min() / 2 * stepped))


def velocity_ratio(track: Track, noise: float, velocity_noise: float) -> float:
    """Return the reported velocity over that of the positions, which may be infinite. It is 1 if
    they agree to a quarter, or to within the bounds on their noise."""
    t, blocks = track.t, _blocks(track.t, 2 * _BLOCK)
    if not blocks or np.isnan(track.v).any():
        return 1.0
    integral = np.append(0, np.cumsum(np.diff(t) * (track.v[1:] + track.v[:-1]) / 2))
    first, last = np.array([block[[0, -1]] for block in blocks]).T
    moved, told, span = (each[last] - each[first] for each in (np.unwrap(track.q), integral, t))
    sizes = np.linalg.norm([moved, told, told - moved, 2 * noise + velocity_noise * span], axis=1)
    if sizes[2] <= max(sizes[:2].max() / 4, sizes[3]):
        return 1.0
    return float(told @ moved / (moved @ moved)) if sizes[0] > sizes[1] / 1000 else np.inf


def _steps(values: Array) -> Array:
    """Return the size of each change."""
    steps = np.abs(np.diff(values))
    return steps[steps > 0]


def _blocks(t: Array, seconds: float) -> list[Array]:
    """Split the indices into runs of about so many seconds."""
    count = min(max(int(np.ptp(t) / seconds), 1), len(t) // _LEAST_SAMPLES)
    return np.array_split(np.arange(len(t)), count) if count else []

"""The guard's memory of the commands that may still be in flight, and of the last velocities."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import Array

#: The delay is tried at zero and at the end of each of at most this many slots.
_MOST_SLOTS = 8
#: The history is long enough for calls that come this much faster than `rate`.
_HASTE = 4
#: The samples that show the friction span this many delays, since the true delay is not known.
_WINDOW = 3
_TICK = 1e-7


class Window(NamedTuple):
    """What the last few samples show."""

    #: The mean torque over them for each possible delay, (slots + 1, n).
    torques: Array
    velocity: Array
    acceleration: Array
    #: Every velocity, newest first.
    velocities: Array


class History:
    """Call `advance` with each sample, and `record` with the torque that answers it."""

    def __init__(self, timing: Sampling, inputs: int) -> None:
        slots = min(math.ceil(timing.delay / timing.period - 1e-6), _MOST_SLOTS)
        #: The delays that are tried.
        self.delays = np.linspace(0, timing.delay, slots + 1)
        self._window = _WINDOW * max(timing.delay, 2 * timing.period) - timing.period / 2
        length = _HASTE * math.ceil((self._window + timing.delay) / timing.period) + 2
        # Newest first: how long each torque stood, and the velocity when it was replaced.
        self._ticks = np.zeros(length, dtype=np.int64)
        self._torques = np.zeros((length, inputs))
        self._velocities = np.zeros((length, inputs))
        self._seen = 0
        self._key = b''
        self._ages = self._slots = np.zeros(0)

    @property
    def last(self) -> Array:
        """The newest command."""
        return self._torques[0]

    @property
    def elapsed(self) -> float | None:
        """The time since the last velocity was noted, or None if it has been forgotten."""
        return self._ticks[0] * _TICK if self._seen else None

    def begin(self, torque: Array) -> None:
        """Start again, from a torque that has stood for a long time."""
        self._torques[:] = torque
        self._seen = 0

    def advance(self, elapsed: float) -> None:
        """Note that the newest command has now stood for `elapsed` seconds."""
        self._ticks[1:] = self._ticks[:-1]
        self._ticks[0] = max(round(min(elapsed, 1e3) / _TICK), 1)
        key = self._ticks.tobytes()
        if key != self._key:
            self._key = key
            self._ages = np.concatenate([[0.0], self._ticks.cumsum() * _TICK])
            self._slots = self._means(self.delays[:-1], self.delays[1:])

    def lose_sight(self) -> None:
        """Forget the velocities: the next does not follow from them."""
        self._seen = 0

    def record(self, torque: Array) -> None:
        """Note the command of this sample."""
        self._torques[1:] = self._torques[:-1]
        self._torques[0] = torque

    def in_flight(self) -> Array:
        """Return the mean command between each two of `delays` ago, newest first."""
        return self._slots @ self._torques

    def window(self, velocity: Array) -> Window | None:
        """Note this sample's velocity. Return what the last ones show, or None at the first."""
        self._velocities[1:] = self._velocities[:-1]
        self._velocities[0] = velocity
        self._seen = min(self._seen + 1, len(self._velocities))
        count = min(int(self._ages.searchsorted(self._window)), self._seen - 1)
        if count < 1:
            return None
        span, v = self._ages[count], self._velocities[: count + 1]
        mean = self._ticks[:count] @ (v[1:] + v[:-1]) * (_TICK / 2 / span)
        torques = self._means(self.delays, self.delays + span) @ self._torques
        return Window(torques, mean, (v[0] - v[-1]) / span, v)

    def _means(self, newest: Array, oldest: Array) -> Array:
        """Return the weights that average the commands over each range of ages."""
        edges = np.minimum(np.maximum(self._ages, newest[:, None]), oldest[:, None])
        edges[:, -1] = oldest
        return (edges[:, 1:] - edges[:, :-1]) / (oldest - newest)[:, None]

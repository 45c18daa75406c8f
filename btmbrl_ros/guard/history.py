"""The guard's memory of the commands that may still be in flight, and the limits on the next."""

import math
from typing import NamedTuple

import numpy as np

from btmbrl_ros.compiling.compiled import Compiled
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import SIDES, Array, clip, saturate, toward

#: The history is long enough for calls that come this much faster than `rate`. A choice.
_HASTE = 4


class Slew(NamedTuple):
    """The limits on a command and on its rate."""

    effort: Array
    rate: Array

    def bounds(self, last: Array, span: float) -> Array:
        """Return the least and the most that a command may be, `span` seconds after the last."""
        return saturate(last - SIDES * (self.rate * span), self.effort)

    def toward(self, last: Array, u: Array, span: float) -> Array:
        """Return u within the limits, or as far toward it as a command may then go."""
        return toward(last, saturate(u, self.effort), self.rate * span)


class History:
    """Call `advance` with each sample, and `record` with the torque that answers it."""

    STATE = ('_torques', '_durations')

    def __init__(self, sampling: Sampling, inputs: int) -> None:
        length = _HASTE * math.ceil(sampling.horizon / sampling.period) + 2
        # Newest first: each torque, and for how long it stood, s.
        self._torques, self._durations = np.zeros((length, inputs)), np.zeros(length)
        self._means = Compiled(self._integrate, self, self.STATE)

    @property
    def last(self) -> Array:
        """The newest command."""
        return self._torques[0]

    def begin(self, torque: Array) -> None:
        """Start again, from a torque that has stood for a long time."""
        self._torques[:] = torque

    def advance(self, elapsed: float) -> None:
        """Note that the newest command has now stood for `elapsed` seconds."""
        self._durations[1:] = self._durations[:-1]
        self._durations[0] = elapsed

    def record(self, torque: Array) -> None:
        """Note the command of this sample."""
        self._torques[1:] = self._torques[:-1]
        self._torques[0] = torque

    def largest(self, torque: Array) -> Array:
        """Return the greatest size of each element, over the commands and this torque."""
        return np.maximum(np.abs(self._torques).max(axis=0), np.abs(torque))

    def means(self, ages: Array, span: float) -> Array:
        """Return the mean command over the `span` before each of these ages, s."""
        return self._means(ages, span)

    def prepare(self, ages: Array) -> None:
        """Make `means` fast for so many ages."""
        self._means.prepare(ages, 1.0)

    def _integrate(self, ages: Array, span: float) -> Array:
        newest, oldest = ages[:, None], ages[:, None] + span
        edges = np.concatenate([[0.0], self._durations[:-1].cumsum(), [math.inf]])
        edges = clip(edges, newest, oldest)
        return (edges[:, 1:] - edges[:, :-1]) / span @ self._torques

"""The guard's memory of the commands that may still be in flight."""

import math

import numpy as np

from btmbrl_ros.compiling.compiled import Compiled
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import Array

#: The history is long enough for calls that come this much faster than `rate`. A choice.
_HASTE = 4


class History:
    """Call `advance` with each sample, and `record` with the torque that answers it."""

    def __init__(self, sampling: Sampling, inputs: int) -> None:
        length = _HASTE * math.ceil(sampling.horizon / sampling.period) + 2
        # Newest first: each torque, and for how long it stood, s.
        self._torques, self._durations = np.zeros((length, inputs)), np.zeros(length)
        self._means = Compiled(self._integrate, self, ('_torques', '_durations'))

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
        edges = np.minimum(np.maximum(edges, newest), oldest)
        return (edges[:, 1:] - edges[:, :-1]) / span @ self._torques

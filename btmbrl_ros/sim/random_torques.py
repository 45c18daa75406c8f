"""A policy that does its worst, to show the guard at work."""

import numpy as np

from btmbrl_ros.support.arrays import Array

#: The mean seconds for which a torque keeps its sign: time enough to reach a limit. A choice.
_DWELL = 2.0


class RandomTorques:
    """Full torques, whose signs flip at random."""

    def __init__(self, effort: Array, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._torque = effort * self._random.choice([-1, 1], len(effort))
        self._t: float | None = None

    def __call__(self, t: float) -> Array:
        """Return the torque at the time t."""
        dt, self._t = 0.0 if self._t is None else t - self._t, t
        flips = self._random.random(len(self._torque)) < dt / _DWELL
        self._torque = np.where(flips, -self._torque, self._torque)
        return self._torque

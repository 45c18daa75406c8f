"""A Gaussian belief about θ, kept as the filtered regressor Y_f and a mean."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from btmbrl_ros.arrays import Array
from btmbrl_ros.control.stateful import Stateful

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config

#: The bound on Y_f's eigenvalues. At the bound, old data gives way to new in that direction alone.
_BOUND = 1e8
_PROJECTIONS = 4


class Belief(Stateful):
    """θ is measured in deviations of the prior, so the prior's information is I, and the data's
    is Y_f. The mean solves (I + Y_f)θ̂ = θ⁰ + X_f, so unexcited directions stay at the prior.
    """

    _memory = ('deviation', 'excitation', '_mean', '_y_f', 'covariance')

    def __init__(self, config: Config) -> None:
        self._lower, self._upper = config.array('theta.lower'), config.array('theta.upper')
        guess = config.array('theta.initial')
        #: The prior's deviations: those of an even spread out to the farther end of the range.
        self.scale = np.maximum(self._upper - guess, guess - self._lower) / np.sqrt(3)
        self.reset(guess)

    def reset(self, mean: Array) -> None:
        """Forget all data."""
        self._mean, self.deviation, self.excitation = mean, self.scale, 0.0
        self._y_f = np.diag(_BOUND * (self.scale == 0))  # A parameter with no range is known.
        self.covariance = np.eye(len(mean))

    def surprise(self, regressor: Array, target: Array) -> float:
        """Return by how many deviations the worst of some unit-noise rows misses."""
        rows = regressor * self.scale
        variance = 1 + ((rows @ self.covariance) * rows).sum(axis=1)
        return float(((target - regressor @ self._mean) ** 2 / variance).max()) ** 0.5

    def absorb(self, regressor: Array, target: Array) -> None:
        """Add rows of unit noise."""
        rows = regressor * self.scale
        levels, axes = np.linalg.eigh(self._y_f + rows.T @ rows)
        levels = np.maximum(levels, 0)
        pull = (target - regressor @ self._mean) @ rows @ axes
        self._mean = self._mean + self.scale * (axes @ (pull / (1 + levels)))
        levels = np.minimum(levels, _BOUND)
        self._y_f = (axes * levels) @ axes.T
        self.covariance = (axes / (1 + levels)) @ axes.T
        self.deviation = self.scale * np.sqrt(self.covariance.diagonal())
        self.excitation = float(levels[0])

    def within_range(self) -> Array:
        """Return θ̂ in the prior range: what would leave it is pinned, and the rest fitted again."""
        theta, pinned = self._mean, np.zeros(len(self._mean), bool)
        for _ in range(_PROJECTIONS):
            inside = self.clip(theta)
            outside = (inside != theta) & ~pinned
            if not outside.any():
                break
            pinned |= outside
            columns = self.covariance[:, pinned]
            shift = (inside - self._mean)[pinned] / self.scale[pinned]
            theta = self._mean + self.scale * (columns @ np.linalg.solve(columns[pinned], shift))
        return self.clip(theta)

    def clip(self, theta: Array) -> Array:
        """Return the nearest θ of the prior range."""
        return np.minimum(np.maximum(theta, self._lower), self._upper)

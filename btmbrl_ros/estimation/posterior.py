"""The Gaussian posterior of θ, by Bayesian least squares in information form.

θ is measured in deviations of the prior, whose information is then I. For rows Yθ = z of unit
noise, with Y_f = ΣYᵀY and X_f = ΣYᵀz:

    (I + Y_f)θ̂ = θ⁰ + X_f,   covariance = (I + Y_f)⁻¹

So directions without excitation stay at the prior.
"""

from typing import cast

import numpy as np

from btmbrl_ros.compiling.branches import surely
from btmbrl_ros.compiling.compiled import Compiled
from btmbrl_ros.compiling.solvers import solve_within
from btmbrl_ros.problem.bounds import Prior
from btmbrl_ros.support.arrays import Array, clip

#: The bound on Y_f's eigenvalues, at which old data gives way to new in that direction alone. A
#: choice: no deviation falls below 10⁻⁴ of the prior's.
_BOUND = 1e8
#: The most rounds of the active-set projection into the prior range. Empirical.
_PROJECTIONS = 4


class Posterior:
    """`deviation` is that of each element of θ̂, and `excitation` the least eigenvalue of Y_f
    over its first `count` elements.
    """

    def __init__(self, prior: Prior, count: int) -> None:
        self._count = count
        self._lower, self._upper, self.scale = prior.lower, prior.upper, prior.deviation
        self.reset(prior.initial)
        state = ('mean', 'deviation', 'excitation', 'covariance', '_y_f')
        self._update = Compiled(self._updated, self, state)

    def prepare(self, rows: int) -> None:
        """Make `update` fast for so many rows."""
        self._update.prepare(np.zeros((rows, len(self.mean))), np.zeros(rows))

    def reset(self, mean: Array) -> None:
        """Forget all data."""
        self.mean, self.deviation, self.excitation = mean, self.scale, 0.0
        self._y_f = np.diag(_BOUND * (self.scale == 0))  # A parameter with no range is known.
        self.covariance = np.eye(len(mean))

    def innovation(self, regressor: Array, target: Array) -> float:
        """Return the largest normalised innovation of some rows of unit noise, in deviations."""
        rows = regressor * self.scale
        variance = 1 + ((rows @ self.covariance) * rows).sum(axis=1)
        return cast(float, ((target - regressor @ self.mean) ** 2 / variance).max() ** 0.5)

    def update(self, regressor: Array, target: Array) -> None:
        """Add rows of unit noise."""
        self._update(regressor, target)

    def _updated(self, regressor: Array, target: Array) -> tuple[()]:
        rows = regressor * self.scale
        levels, axes = np.linalg.eigh(self._y_f + rows.T @ rows)
        levels = np.maximum(levels, 0)
        correction = (target - regressor @ self.mean) @ rows @ axes
        self.mean = self.mean + self.scale * (axes @ (correction / (1 + levels)))
        levels = np.minimum(levels, _BOUND)
        self._y_f = (axes * levels) @ axes.T
        self.covariance = (axes / (1 + levels)) @ axes.T
        self.deviation = self.scale * np.sqrt(self.covariance.diagonal())
        if self._count < len(levels):
            levels = np.linalg.eigvalsh(self._y_f[: self._count, : self._count])
        self.excitation = np.maximum(levels[0], 0.0)
        return ()

    def within_range(self) -> Array:
        """Return θ̂ in the prior range."""
        return project(self.mean, self.covariance, self.scale, self._lower, self._upper)


def project(mean: Array, covariance: Array, scale: Array, lower: Array, upper: Array) -> Array:
    """Return a likely point of a box: what would leave it is pinned, and the rest fitted again.

    The covariance is in units of `scale`.
    """
    point, pinned = mean, np.zeros(len(mean), bool)
    for _ in range(_PROJECTIONS):
        inside = clip(point, lower, upper)
        outside = (inside != point) & ~pinned
        if surely(~outside.any()):
            return inside
        pinned = pinned | outside
        shift = (inside - mean) / np.where(pinned, scale, 1)
        point = mean + scale * (covariance @ solve_within(covariance, shift, pinned))
    return clip(point, lower, upper)

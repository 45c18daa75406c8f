"""The Gaussian posterior of θ, by recursive least squares.

θ is measured in deviations of the prior, whose information is then I. Rows Yθ = z of unit noise
enter by the Kalman update of `gaussian.py`. With Y_f = ΣYᵀY and X_f = ΣYᵀz, the result is:

    (I + Y_f)θ̂ = θ⁰ + X_f,   covariance = (I + Y_f)⁻¹

So directions without excitation stay at the prior.
"""

from typing import cast

import numpy as np

from btmbrl_ros.compiling.branches import surely, when
from btmbrl_ros.compiling.compiled import Compiled
from btmbrl_ros.compiling.solvers import solve_within
from btmbrl_ros.estimation import gaussian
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
        self._prior = prior
        self.scale = prior.deviation
        self.reset(prior.initial)
        state = ('mean', 'deviation', 'excitation', 'covariance', '_y_f')
        self._update = Compiled(self._updated, self, state)

    def prepare(self, rows: int) -> None:
        """Make `update` fast for so many rows."""
        self._update.prepare(np.zeros((rows, len(self.mean))), np.zeros(rows))

    def reset(self, mean: Array) -> None:
        """Forget all data."""
        self.mean = mean
        self.covariance = np.eye(len(mean))
        self.deviation = self.scale
        self.excitation = 0.0
        self._y_f = np.diag(_BOUND * (self.scale == 0))  # A parameter with no range is known.

    def innovation(self, regressor: Array, target: Array) -> float:
        """Return the largest normalised innovation of some rows of unit noise, in deviations."""
        return cast(float, np.abs(gaussian.innovations(*self._centred(regressor, target))).max())

    def update(self, regressor: Array, target: Array) -> None:
        """Add rows of unit noise."""
        self._update(regressor, target)

    def _centred(
        self, regressor: Array, target: Array
    ) -> tuple[gaussian.Belief, Array, Array, Array]:
        """Return the belief, rows, target and variance for θ − θ̂ in deviations of the prior."""
        belief = gaussian.Belief(np.zeros(len(self.scale)), self.covariance)
        residual = target - regressor @ self.mean
        return belief, regressor * self.scale, residual, np.ones(len(target))

    def _updated(self, regressor: Array, target: Array) -> tuple[()]:
        belief, rows, residual, variance = self._centred(regressor, target)
        belief = gaussian.update(belief, rows, residual, variance)
        y_f = self._y_f + rows.T @ rows
        # The trace is at least the largest eigenvalue, and far cheaper.
        trace = y_f.diagonal() @ np.sign(self.scale)
        unbounded = y_f, belief.covariance
        self._y_f, self.covariance = when(trace > _BOUND, lambda: _bounded(y_f), unbounded)
        self.mean = self.mean + self.scale * belief.mean
        self.deviation = self.scale * np.sqrt(self.covariance.diagonal())
        levels = np.linalg.eigvalsh(self._y_f[: self._count, : self._count])
        self.excitation = np.maximum(levels[0], 0.0)
        return ()

    def within_range(self) -> Array:
        """Return θ̂ in the prior range."""
        return project(self.mean, self.covariance, self.scale, self._prior.lower, self._prior.upper)


def _bounded(y_f: Array) -> tuple[Array, Array]:
    """Return Y_f with its eigenvalues cut to their bound, and the covariance that goes with it."""
    levels, axes = np.linalg.eigh(y_f)
    levels = clip(levels, 0, _BOUND)
    return (axes * levels) @ axes.T, (axes / (1 + levels)) @ axes.T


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

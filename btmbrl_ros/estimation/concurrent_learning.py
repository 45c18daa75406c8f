"""The paper's estimator: filtered concurrent learning (Mahmud et al. 2021).

    Ẏ = y,   Ẏ_f = YᵀY,   Ġ_f = F₁ + Gu,   Ẋ_f = Yᵀ(s − s⁰ − G_f)
    dθ̂/dt = β₁Y_fᵀ(X_f − Y_fθ̂)

That is the law as printed. The authors' files leave out the factor Y_fᵀ. The filters stop once
‖Y_f‖ passes a bound.
"""

import numpy as np

from btmbrl_ros.models.base import Model
from btmbrl_ros.problem.barrier import WALL
from btmbrl_ros.problem.bounds import Prior
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.support.arrays import Array

#: Y_f has full rank when its eigenvalues are within this ratio: 4,500 times a float's precision.
_RANK_RATIO = 1e-12


class ConcurrentLearning:
    """The filters take trapezoid steps, and θ̂ follows the exact solution of its law over a sample.

    So a step is stable however long it is. `gain` is β₁.
    """

    def __init__(
        self, model: Model, prior: Prior, gain: float, bound: float, printed: bool
    ) -> None:
        n, p = model.states, model.parameters
        self.theta = prior.initial
        self.deviation = self._prior = (prior.upper - prior.lower) / np.sqrt(12)
        self.extras, self.excess = np.zeros(0), np.zeros(p)  # This law has no range.
        self.excitation, self.full_rank, self.stopped = 0.0, False, False
        self._gain, self._bound, self._printed = gain, bound, printed
        self._y = np.zeros((n, p))
        self._residual = np.zeros(n)  # s − s⁰ − G_f, with the known drift inside G_f
        self._y_f, self._x_f = np.zeros((p, p)), np.zeros(p)
        self._z_f = 0.0  # The integral of the residual's square.

    def restart(self) -> None:
        """Note a gap in the data. The filters are sums over intervals, so they just go on."""

    def observe(self, x0: Array, x1: Array, u: Array, dt: float, problem: Problem) -> None:
        """Take in the motion from x0 to x1 under the torque u."""
        if not self.stopped:
            s = problem.barrier(np.array([x0, x1]))
            if np.abs(s).max() < WALL:
                self._filter(problem, s, u, dt)
        levels, axes = np.linalg.eigh(self._y_f)
        self.stopped = bool(levels[-1] > self._bound)
        self.excitation = max(float(levels[0]), 0.0)
        self.full_rank = self.full_rank or self.excitation > _RANK_RATIO * float(levels[-1])
        seen = levels > 1e-14 * levels[-1]
        levels, axes = levels[seen], axes[:, seen]
        remaining = np.exp(-self._gain * dt * (levels**2 if self._printed else levels))
        error = (self._x_f - self._y_f @ self.theta) @ axes / levels
        self.theta = self.theta + axes @ ((1 - remaining) * error)
        # This law has no noise model. The deviation is the change of θ that doubles the misfit.
        misfit = abs(self._z_f + self.theta @ (self._y_f @ self.theta - 2 * self._x_f))
        unseen = np.maximum(1 - (axes**2).sum(axis=1), 0) * self._prior**2
        self.deviation = np.minimum(np.sqrt(axes**2 @ (misfit / levels) + unseen), self._prior)

    def _filter(self, problem: Problem, s: Array, u: Array, dt: float) -> None:
        known, regressor, gain = problem.transformed(s)
        y = self._y + dt / 2 * regressor.sum(axis=0)
        residual = self._residual + s[1] - s[0] - dt / 2 * (known + gain @ u).sum(axis=0)
        self._y_f = self._y_f + dt / 2 * (self._y.T @ self._y + y.T @ y)
        self._x_f = self._x_f + dt / 2 * (self._residual @ self._y + residual @ y)
        self._z_f += dt / 2 * float(self._residual @ self._residual + residual @ residual)
        self._y, self._residual = y, residual

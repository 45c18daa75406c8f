"""The running cost r(s, u), and the torque that minimises its Hamiltonian."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING

import numpy as np

from btmbrl_ros.arrays import Array
from btmbrl_ros.control.barrier import Barrier

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config


class Cost:
    """r = sᵀQs + uᵀRu, where u is the torque beyond the one that holds the robot still.

    With bounded torque the learner's penalty is 2∫₀ᵘ ū artanh(w/ū) R dw, which equals uᵀRu for
    small u and makes the best torque a tanh. Reported costs are always the quadratic ones.
    """

    def __init__(self, config: Config, barrier: Barrier) -> None:
        self.q = config.matrix('cost.q', config.model.states)
        self.r = config.matrix('cost.r', config.model.inputs)
        self._barrier = barrier
        self._original = config['cost.coordinates'] == 'original'
        self._greedy = -0.5 * np.linalg.inv(self.r)
        bounded = config['cost.bounded_torque'] and config['limits.effort'] is not None
        self._bound = config.effort() if bounded else None

    def stiffened(self, addition: Array) -> Cost:
        """Return this cost with `addition` on the diagonal of R."""
        cost = copy.copy(self)
        cost.r = self.r + np.diag(addition)
        cost._greedy = -0.5 * np.linalg.inv(cost.r)
        return cost

    def state(self, s: Array) -> Array:
        """Return the state penalty."""
        z = self._barrier.inverse(s) - self._barrier.centre if self._original else s
        return ((z @ self.q) * z).sum(axis=-1)

    def state_weight(self) -> Array:
        """Return the matrix of the state penalty in s, near the goal."""
        if not self._original:
            return self.q
        slope = self._barrier.slope(np.zeros(len(self.q)))
        return self.q / np.outer(slope, slope)

    def quadratic(self, u: Array) -> Array:
        """Return uᵀRu."""
        return ((u @ self.r) * u).sum(axis=-1)

    def penalty(self, u: Array) -> Array:
        """Return the torque penalty of the learning problem."""
        if self._bound is None:
            return self.quadratic(u)
        z = np.minimum(np.abs(u) / self._bound, 1 - 1e-12)
        return (2 * z * np.arctanh(z) + np.log1p(-z * z)) @ (self.r.diagonal() * self._bound**2)

    def greedy(self, push: Array) -> Array:
        """Return the u that minimises penalty(u) + pushᵀu, where push = Gᵀ∇V."""
        return self.limit(push @ self._greedy)

    def limit(self, u: Array) -> Array:
        """Return the torque that the bounded penalty chooses where the quadratic one chooses u."""
        return u if self._bound is None else self._bound * np.tanh(u / self._bound)

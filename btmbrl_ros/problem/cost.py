"""The running cost, and the torque that minimises its Hamiltonian.

    r(s, u) = sᵀQs + uᵀRu,   u* = −½R⁻¹Gᵀ∇V

u is the torque beyond the one that holds the robot still. With a bound ū, the learner's penalty is
the non-quadratic 2∫₀ᵘ ū artanh(w/ū) R dw. It equals uᵀRu for small u, and makes the best torque
ū tanh(u*/ū). Reported costs are always the quadratic ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from btmbrl_ros.problem.barrier import Barrier
from btmbrl_ros.support.arrays import Array


class CostWeights(NamedTuple):
    """The matrices Q and R."""

    q: Array
    r: Array
    #: Whether Q weighs x − goal in place of s (Remark 2 of the paper).
    original: bool
    #: ū, or None for the quadratic penalty.
    bound: Array | None
    #: For each state, the change after which it is as good as before, or 0. None means all 0.
    periods: Array | None = None

    def wrapped(self, error: Array) -> Array:
        """Return x − goal less its whole periods."""
        if self.periods is None:
            return error
        turns = np.round(error / np.where(self.periods > 0, self.periods, np.inf))
        return np.asarray(error - turns * self.periods)


class Cost:
    """The terms of r, for one state or a batch."""

    def __init__(self, weights: CostWeights, barrier: Barrier) -> None:
        self.q, self.r, self.original, self._bound, _ = weights
        self._weights = weights
        self._barrier, self._greedy = barrier, -0.5 * np.linalg.inv(self.r)

    def regularised(self, addition: Array) -> Cost:
        """Return this cost with `addition` on the diagonal of R."""
        return Cost(self._weights._replace(r=self.r + np.diag(addition)), self._barrier)

    def state(self, s: Array) -> Array:
        """Return the state penalty."""
        barrier = self._barrier
        z = self._weights.wrapped(barrier.inverse(s) - barrier.centre) if self.original else s
        return ((z @ self.q) * z).sum(axis=-1)

    def state_weight(self) -> Array:
        """Return the matrix of the state penalty in s, near the goal."""
        if not self.original:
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

    def greedy(self, slope: Array) -> Array:
        """Return the u that minimises penalty(u) + slopeᵀu, where slope = Gᵀ∇V."""
        return self.limit(slope @ self._greedy)

    def limit(self, u: Array) -> Array:
        """Return the torque that the bounded penalty chooses where the quadratic one chooses u."""
        return u if self._bound is None else self._bound * np.tanh(u / self._bound)

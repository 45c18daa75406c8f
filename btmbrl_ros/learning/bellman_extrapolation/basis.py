"""The polynomial basis σ(s) of the value V̂ = Ŵᵀσ(s), and the extrapolation points s_k."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.problem.barrier import Barrier
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.support.halton import halton

#: Limits on input, which bound the memory: functions in a basis, and the degree of one.
MAX_BASIS = 500
MAX_DEGREE = 12
#: Largest product of points, basis functions and states: the size of ∇σ at all points.
MAX_TABLE = 10_000_000


class Monomials:
    """σ(s) as products of the elements of s, such as `s1*s3` and `s2^2`."""

    def __init__(self, labels: Sequence[str] | None, states: int) -> None:
        pairs = ((i, j) for i in range(1, states + 1) for j in range(i, states + 1))
        self.labels = tuple(labels or (f's{i}*s{j}' for i, j in pairs))
        self.size = len(self.labels)
        if self.size > MAX_BASIS:
            raise InputError(f'learner.basis: more than {MAX_BASIS} functions')
        self._powers = np.array([_powers(label, states) for label in self.labels])
        if len(np.unique(self._powers, axis=0)) < self.size:
            raise InputError('learner.basis: a function is given twice')
        self._lowered = np.maximum(self._powers[:, None, :] - np.eye(states, dtype=int), 0)

    def gradient(self, s: Array) -> Array:
        """Return ∇σ (N, L, n) for a batch of states."""
        return self._powers * (s[:, None, None, :] ** self._lowered).prod(axis=-1)

    def quadratic_weights(self, matrix: Array) -> Array:
        """Return the weights of sᵀ·matrix·s, as far as the basis has its terms."""
        weights = np.zeros(self.size)
        for k in np.flatnonzero(self._powers.sum(axis=1) == 2):
            i, j = np.repeat(np.arange(len(matrix)), self._powers[k])
            weights[k] = matrix[i, j] * (1 if i == j else 2)
        return weights


def _powers(label: str, states: int) -> list[int]:
    powers = [0] * states
    for factor in label.replace(' ', '').replace('**', '^').split('*'):
        match = re.fullmatch(r's([0-9]{1,4})(?:\^([0-9]{1,4}))?', factor)
        if not match or not 1 <= int(match[1]) <= states:
            raise InputError(f"learner.basis: '{label:.60}' is not a product of s1 to s{states}")
        powers[int(match[1]) - 1] += int(match[2] or 1)
    if not 2 <= sum(powers) <= MAX_DEGREE:
        raise InputError(f"learner.basis: the degree of '{label:.60}' is not 2 to {MAX_DEGREE}")
    return powers


class ExtrapolationPoints(NamedTuple):
    """How many states s_k there are, their pattern, and the range of each coordinate."""

    points: int
    point_layout: str
    point_range: tuple[float, float]

    def place(self, barrier: Barrier, basis_size: int) -> Array:
        """Return the states s_k at which the Bellman error is extrapolated."""
        (count, layout, (low, high)), n = self, len(barrier.centre)
        if low >= high:
            raise InputError(f'learner.point_range: {low:g} is not below {high:g}')
        if count * basis_size * n > MAX_TABLE:
            raise InputError(
                f'learner.points: points × basis size × states is more than {MAX_TABLE}'
            )
        if layout == 'halton':
            return low + (high - low) * halton(count, n)
        side = math.isqrt(count)
        if side * side != count:
            raise InputError(f'learner.points: a grid needs a square number, not {count}')
        p, q = np.meshgrid(*[np.linspace(low, high, side)] * 2)
        grid = np.column_stack([p.ravel(), *[q.ravel()] * (n - 1)])
        if layout == 'grid_s':
            return grid
        x = barrier.centre + grid
        if (x <= barrier.lower).any() or (x >= barrier.upper).any():
            raise InputError(f'learner.point_range: [{low:g}, {high:g}] reaches outside the limits')
        return barrier(x)

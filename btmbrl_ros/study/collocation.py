"""An optimal control problem as a sparse program, by Legendre–Gauss–Radau collocation."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from btmbrl_ros.support.arrays import Array

#: Collocation points in each interval. The rule is of order 2·DEGREE − 1.
DEGREE = 4
#: The step in s and u of the differences: between the best for a first and a second derivative.
_STEP = 2e-5


def radau() -> Array:
    """Return 0 and then the Radau points in (0, 1]."""
    return np.append(0, (legendre.legroots([0] * (DEGREE - 1) + [-1, 1]) + 1) / 2)


class Collocation:
    """Minimise ∫ r dt with ṡ = F, where (F, r) = field(z) for a batch of z = (s, u).

    The unknowns are z at the times `t`. In each interval of the mesh `edges`, s is the polynomial
    through its first and its Radau points, and obeys the dynamics at the latter. Derivatives
    of `field` are central differences, so any NumPy model will do.
    """

    def __init__(
        self, field: Callable[[Array], Array], start: Array, bound: Array, edges: Array
    ) -> None:
        points, lengths = radau(), np.diff(edges)
        self.t = (edges[:-1, None] + lengths[:, None] * points[1:]).ravel()
        count, n, d = len(self.t), len(start), len(bound)
        self.lower, self.upper = np.tile(-bound, count), np.tile(bound, count)
        self._field, self._shape = field, (count, d)
        self._lengths = np.repeat(lengths, DEGREE)[:, None]

        powers = np.arange(DEGREE + 1)
        rise = (powers * points[1:, None] ** (powers - 1)) @ np.linalg.inv(
            points[:, None] ** powers
        )
        self._weights = np.outer(lengths, np.linalg.inv(rise[:, 1:])[-1]).ravel()
        whole = np.zeros((count, count + 1))
        for first in range(0, count, DEGREE):
            whole[first : first + DEGREE, first : first + DEGREE + 1] = rise
        self._from_start = np.outer(whole[:, 0], start).ravel()
        self._rise = sparse.coo_matrix(sparse.kron(whole[:, 1:], sparse.eye(n, d), format='csr'))

        node, row, column = np.indices((count, n, d)).reshape(3, -1)
        self.jacobian_entries = (
            np.concatenate([self._rise.row, node * n + row]),
            np.concatenate([self._rise.col, node * d + column]),
        )
        self._pairs = np.triu_indices(d)
        offsets = d * np.arange(count)[:, None]
        self.hessian_entries = (
            (offsets + self._pairs[0]).ravel(),
            (offsets + self._pairs[1]).ravel(),
        )

    def values(self, w: Array) -> tuple[float, Array]:
        """Return the cost, and the defects of the dynamics."""
        field = self._field(w.reshape(self._shape))
        defects = self._from_start + self._rise @ w - (self._lengths * field[:, :-1]).ravel()
        return float(self._weights @ field[:, -1]), defects

    def slopes(self, w: Array) -> tuple[Array, Array]:
        """Return the gradient of the cost, and the entries of the defects' Jacobian."""
        ahead, behind = self._around(w, np.eye(self._shape[1]))
        slopes = ((ahead - behind) / (2 * _STEP)).transpose(1, 2, 0)
        dynamics = -self._lengths[..., None] * slopes[:, :-1]
        gradient = self._weights[:, None] * slopes[:, -1]
        return gradient.ravel(), np.concatenate([self._rise.data, dynamics.ravel()])

    def hessian(self, w: Array, weight: float, multipliers: Array) -> Array:
        """Return the entries of the Lagrangian's Hessian, which has one block for each time."""
        (i, j), axes = self._pairs, np.eye(self._shape[1])
        factors = np.column_stack(
            [-self._lengths * multipliers.reshape(len(self.t), -1), weight * self._weights]
        )
        ahead, behind = self._around(w, axes[i] + axes[j])
        centre = self._field(w.reshape(self._shape))
        along = ((ahead + behind - 2 * centre) * factors).sum(
            axis=-1
        ) / _STEP**2  # Hᵢᵢ + 2Hᵢⱼ + Hⱼⱼ
        diagonal = along[i == j] / 4
        return ((along - diagonal[i] - diagonal[j]) / 2).T.ravel()

    def _around(self, w: Array, directions: Array) -> Array:
        """Return the field a step ahead of and behind each z, (2, directions, times, n + 1)."""
        z = w.reshape(self._shape) + _STEP * np.array([directions, -directions])[:, :, None]
        return self._field(z.reshape(-1, z.shape[-1])).reshape(*z.shape[:-1], -1)

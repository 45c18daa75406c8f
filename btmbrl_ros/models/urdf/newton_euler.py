"""The recursive Newton-Euler method in spatial vectors, for batches and in plain array code.

In the frame of joint j, whose parent is p, with the transform X and the joint's axis S:

    J = XJₚ + Seⱼᵀ,   V = Jv,   a = Xaₚ + (V × S)vⱼ,   g = Xgₚ

A body of spatial inertia I on that joint adds JᵀIJ to the inertia, Jᵀ(Ia + V ×* IV) to the Coriolis
terms, and JᵀIg to gravity. A linear part comes before an angular one.
"""

from collections.abc import Sequence

import numpy as np

from btmbrl_ros.models.arm import Rigid
from btmbrl_ros.models.urdf.bodies import GRAVITY, skew
from btmbrl_ros.support.arrays import Array, apply

_SKEWS = np.array([skew(axis) for axis in np.eye(3)])
#: The matrix of V × for a unit of each element of V.
_CROSSES = np.array(
    [np.kron(part, each) for part in (np.eye(2, k=1), np.eye(2)) for each in _SKEWS]
)


class NewtonEuler:
    """For each joint, in command order: its parent or −1; its axis (6,); and the transform (6, 6)
    of a motion from the parent's frame to its own at zero. `order` has parents first."""

    def __init__(
        self, parents: Sequence[int], axes: Array, homes: Array, order: Sequence[int]
    ) -> None:
        n = len(axes)
        self._tree = [(j, parents[j]) for j in order]
        self._slides, self._crosses = ~axes[:, 3:].any(axis=1), np.tensordot(axes, _CROSSES, 1)
        self._transforms = homes, -self._crosses @ homes, self._crosses @ self._crosses @ homes
        # The columns (J, g): of the root, and what each joint adds.
        self._root, self._added = np.zeros((6, n + 1)), axes[..., None] * np.eye(n, n + 1)[:, None]
        self._root[2, n] = GRAVITY

    def motion(self, x: Array) -> Array:
        """Return the columns (J, g, a, V) of each joint, (N, n, 6, n + 3), at the states x."""
        n, (home, once, twice) = len(self._tree), self._transforms
        q, v = x[:, :n], x[:, n:]
        first, second = np.where(self._slides, q, np.sin(q)), 1 - np.cos(q)
        transforms = home + first[..., None, None] * once + second[..., None, None] * twice
        columns = np.empty((len(x), n, 6, n + 3), like=x)
        for j, parent in self._tree:
            carried = self._root if parent < 0 else columns[:, parent, :, : n + 1]
            columns[:, j, :, : n + 1] = transforms[:, j] @ carried + self._added[j]
        columns[..., -1] = velocities = apply(columns[..., :n], v[:, None])
        columns[..., -2] = -apply(self._crosses, velocities) * v[..., None]
        for j, parent in self._tree:
            if parent >= 0:
                columns[:, j, :, -2:-1] += transforms[:, j] @ columns[:, parent, :, -2:-1]
        return columns


def body_terms(columns: Array, bodies: Array) -> Rigid:
    """Return the terms (…, K) of the spatial inertias `bodies` (K, 6, 6), each of which moves as
    its `columns` (…, K, 6, n + 3) say."""
    n, forces, velocities = columns.shape[-1] - 3, bodies @ columns, columns[..., -1]
    crosses = (velocities @ _CROSSES.reshape(6, 36)).reshape(*velocities.shape, 6)
    forces[..., -2] -= (forces[..., None, :, -1] @ crosses)[..., 0, :]
    torques = columns[..., :n].swapaxes(-1, -2) @ forces
    return Rigid(torques[..., :n], torques[..., n + 1], torques[..., n])

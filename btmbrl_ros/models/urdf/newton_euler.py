"""The Newton-Euler method in spatial vectors, for batches and in plain array code.

With each joint's axis S in the root's frame, and sums over a joint and its ancestors k:

    J = ΣSₖeₖᵀ,   V = ΣSₖvₖ,   a = ΣVₖ × Sₖvₖ

These and gravity's g are then taken to the joint's own frame.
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
#: It swaps the linear and the angular part. A transform X has the inverse SWAP·Xᵀ·SWAP.
_SWAP = np.roll(np.eye(6), 3, axis=0)


class NewtonEuler:
    """For each joint, in command order: its parent or −1; its axis (6,); and the transform (6, 6)
    of a motion from the parent's frame to its own at zero. `order` has parents first."""

    def __init__(
        self, parents: Sequence[int], axes: Array, homes: Array, order: Sequence[int]
    ) -> None:
        self._tree = [(j, parents[j]) for j in order if parents[j] >= 0]
        crosses = np.tensordot(axes, _CROSSES, 1)
        self._slides = np.abs(axes[:, 3:]).sum(axis=1).reshape(-1, 1, 1, 1) == 0
        self._transforms = homes, -crosses @ homes, crosses @ crosses @ homes
        self._swapped_axes, self._ancestors = (axes @ _SWAP)[:, None], np.eye(len(axes))
        for j, parent in self._tree:
            self._ancestors[j] += self._ancestors[parent]

    def motion(self, x: Array) -> Array:
        """Return the columns (J, g, a, V) of each joint, (N, n, 6, n + 3), at the states x."""
        n, (home, once, twice) = len(self._slides), self._transforms
        q, v = x[:, :n].T[..., None, None], x[:, n:, None]
        first = np.where(self._slides, q, np.sin(q))
        steps = list(home[:, None] + first * once[:, None] + (1 - np.cos(q)) * twice[:, None])
        for j, parent in self._tree:
            steps[j] = steps[j] @ steps[parent]
        transforms = np.array(steps, like=x).swapaxes(0, 1)
        axes = (self._swapped_axes @ transforms)[:, :, 0] @ _SWAP
        rates, columns = axes * v, np.zeros((len(x), n, 6, n + 3), like=x)
        columns[..., :n] = axes.swapaxes(1, 2)[:, None] * self._ancestors[:, None]
        columns[:, :, 2, n] = GRAVITY
        columns[..., -1] = velocities = self._ancestors @ rates
        columns[..., -2] = self._ancestors @ apply(_crossing(velocities), rates)
        return transforms @ columns


def body_torques(columns: Array, bodies: Array) -> Array:
    """Return the torques (…, K, n, n + 3) of the spatial inertias `bodies` (K, 6, 6), each of which
    moves as its `columns` (…, K, 6, n + 3) say."""
    n, forces, velocities = columns.shape[-1] - 3, bodies @ columns, columns[..., -1]
    forces[..., -2] -= (forces[..., None, :, -1] @ _crossing(velocities))[..., 0, :]
    return columns[..., :n].swapaxes(-1, -2) @ forces


def as_rigid(torques: Array) -> Rigid:
    """Return the terms that such torques hold."""
    return Rigid(torques[..., :-3], torques[..., -2], torques[..., -3])


def _crossing(velocities: Array) -> Array:
    """Return the matrices of V ×."""
    return (velocities @ _CROSSES.reshape(6, 36)).reshape(*velocities.shape, 6)

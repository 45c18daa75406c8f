"""Terminal sets of a closed loop: ellipsoids (z − centre)ᵀ·shape·(z − centre) ≤ 1.

Each is a level set of a Lyapunov function of the linearised loop, around the state at which the
loop comes to rest. It is recurrent: on the full model, seeded points of it come back into it
without leaving the box. The paths from it therefore make up an invariant set.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from btmbrl_ros.models.batches import jacobian
from btmbrl_ros.problem.lqr import lyapunov, transposed
from btmbrl_ros.support.arrays import Array, apply

#: The sizes that are tried, as shares of the largest in the box; the number of random directions in
#: which each is tried; and the steps in which those points must come back. Choices.
_SIZES, _DIRECTIONS, _RETURN = 0.9 * 0.6 ** np.arange(8), 8, 32

#: Takes states (N, n) and the number (N,) of the loop of each, and returns the states a step later.
Loops = Callable[[Array, Array], Array]


class Ellipsoids(NamedTuple):
    """Centres (E, S, n) and shapes (E, S, n, n), for E regulators and S corners of θ."""

    centres: Array
    shapes: Array

    def of(self, which: Array | tuple[Array, Array]) -> 'Ellipsoids':
        """Return the sets of some regulators, or of some pairs of a regulator and a corner."""
        return Ellipsoids(self.centres[which], self.shapes[which])

    def levels(self, z: Array) -> Array:
        """Return the Lyapunov functions (…, regulators, S), which are 1 on the edge of a set."""
        error = z - self.centres
        return apply(apply(self.shapes, error)[..., None, :], error)[..., 0]

    def between(self, weights: Array) -> 'Ellipsoids':
        """Return the sets of other θ, each a weighted mean (S', S) of the corners."""
        return Ellipsoids(*(np.einsum('ts,es...->et...', weights, part) for part in self))


def recurrent_sets(
    loops: Loops, poses: Array, gains: Array, bounds: Array
) -> tuple[Array, Array, Array]:
    """Return the centre and shape for each loop, and whether it has a set within |z| ≤ bounds."""
    (count, n), centres = poses.shape, poses

    def following(z: Array) -> Array:
        later = loops(z, np.repeat(np.arange(count), n + 1))
        return np.asarray(np.nan_to_num(later, nan=1e9, posinf=1e9, neginf=1e9))

    for _ in range(6):  # Newton's method.
        end, a = jacobian(following, centres, np.ones(n))
        move = apply(np.linalg.pinv(np.eye(n) - a), end - centres)
        centres = np.clip(centres + move, -1, 1)
    # With Q = |I − A|, slow and fast modes get about the same room.
    _, speeds, axes = np.linalg.svd(np.eye(n) - a)
    p, stable = lyapunov(a, transposed(axes) * (speeds[:, None] + 1e-6 * speeds.max()) @ axes)
    levels, axes = np.linalg.eigh(p)
    root = axes / np.sqrt(np.maximum(levels, 1e-14 * levels[:, -1:]) + 1e-30)[:, None]
    room = ((bounds - np.abs(centres)) / np.linalg.norm(root, axis=2)).min(axis=1)

    # Random directions, and those in which a state or an input is largest.
    random = np.random.default_rng(0).standard_normal((count, _DIRECTIONS, n))
    ways = np.concatenate([random, root, gains @ root + 1e-12], axis=1)
    ways = ways / np.linalg.norm(ways, axis=2, keepdims=True) @ transposed(root)
    ways = np.concatenate([ways, -ways], axis=1)
    good, radius = stable & (np.abs(move).max(axis=1) < 1e-4) & (room > 0), np.zeros(count)
    for size in _SIZES[::-1, None] * room:
        rows = np.repeat(np.flatnonzero(good), ways.shape[1])
        z = centres[rows] + size[rows, None] * ways[good].reshape(-1, n)
        for _ in range(_RETURN):
            if len(rows):
                z = loops(z, rows)
                good[rows[~(np.abs(z) <= bounds[rows]).all(axis=1)]] = False
                error = z - centres[rows]
                away = good[rows] & ((apply(p[rows], error) * error).sum(axis=1) >= size[rows] ** 2)
                z, rows = z[away], rows[away]
        good[rows] = False
        radius = np.where(good, size, radius)
    found = radius > 0
    shapes = np.where(found[:, None, None], p / (radius[:, None, None] ** 2 + 1e-30), np.eye(n))
    return np.where(found[:, None], centres, poses), shapes, found

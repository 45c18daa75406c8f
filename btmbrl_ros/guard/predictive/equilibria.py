"""States of the box in which some input holds the model still, by the Gauss-Newton method."""

import numpy as np

from btmbrl_ros.problem.lqr import transposed
from btmbrl_ros.problem.scaled import Scaled
from btmbrl_ros.support.arrays import Array, apply
from btmbrl_ros.support.halton import halton

#: The seeds, the iterations, and the longest move of a state in one. Choices.
_SEEDS, _ITERATIONS, _STRIDE = 256, 15, 0.2
#: An equilibrium lies within this share of the box, and takes at most this share of an input.
_INSIDE = 0.9
#: The least distance between two, and how many are kept at most. Choices.
_SPACING, _MOST = 0.2, 24


def equilibria(system: Scaled, theta: Array, goal: Array) -> tuple[Array, Array]:
    """Return states (E, n) across the box and their inputs (E, m). The first is at the goal."""
    n = system.states
    z = np.vstack([goal, _INSIDE * (2 * halton(_SEEDS, n) - 1)])
    w = np.zeros((len(z), system.inputs))
    for _ in range(_ITERATIONS):
        rate, slopes = map(np.nan_to_num, system.linearised(z, w, theta))
        slopes[0, :, :n] = 0
        square = slopes @ transposed(slopes)
        square += np.eye(n) * (1e-9 * square.diagonal(0, 1, 2)[:, None] + 1e-18)
        step = -apply(transposed(slopes) @ np.linalg.inv(square), rate)
        step /= np.maximum(np.abs(step[:, :n]).max(axis=1, keepdims=True) / _STRIDE, 1)
        z, w = np.vstack([goal, np.clip(z + step[:, :n], -_INSIDE, _INSIDE)[1:]]), w + step[:, n:]
    load = (np.abs(w) / system.effort).max(axis=1)
    still = np.abs(system.rates(z, w, theta)) <= 1e-5 * np.abs(slopes).max(axis=2)
    found = np.flatnonzero(still.all(axis=1) & (load < _INSIDE))
    order = [0, *found[np.argsort(load[found].round(2), kind='stable')]]
    spacing, distances = _SPACING, np.abs(z[:, None] - z).max(axis=2)
    while True:
        kept: list[int] = []
        for i in order:
            if (distances[i, kept] >= spacing).all():
                kept.append(i)
        if len(kept) <= _MOST:
            return z[kept], w[kept]
        spacing *= 1.25

"""The learned part of the default learner's basis."""

from __future__ import annotations

import numpy as np

from btmbrl_ros.arrays import Array

_AXIS_KNEES = (0.3, 0.9, 1.6)
_MOST_COORDINATES = 4


class Hinges:
    """Features max(0, aᵀs − b) with b > 0, on the first `used` elements of s.

    All are zero around the goal, so no weights can upset the Riccati solution there. Some lie
    along each axis; `oblique` more mix a few elements of s each, in seeded random directions.
    """

    def __init__(self, states: int, used: int, oblique: int, seed: int) -> None:
        random = np.random.default_rng(seed)
        axes = [(i, sign, b) for b in _AXIS_KNEES for sign in (1, -1) for i in range(used)]
        self.size = len(axes) + oblique
        self.labels = (
            *(f's{i + 1}{">" if sign > 0 else "<"}{sign * b:g}' for i, sign, b in axes),
            *(f'ridge{k + 1}' for k in range(oblique)),
        )
        self._directions = np.zeros((states, self.size))
        self._knees = np.array(
            [*(b for _, _, b in axes), *(0.02 + _AXIS_KNEES[-1] * random.random(oblique) ** 2)]
        )
        for k, (i, sign, _) in enumerate(axes):
            self._directions[i, k] = sign
        for k in range(len(axes), self.size):
            count = random.integers(min(2, used), min(_MOST_COORDINATES, used) + 1)
            direction = random.standard_normal(count)
            chosen = random.choice(used, count, replace=False)
            self._directions[chosen, k] = direction / np.linalg.norm(direction)

    def __call__(self, s: Array) -> Array:
        """Return the features (…, size) of states (…, n)."""
        features = s @ self._directions
        features -= self._knees
        return np.maximum(features, 0, out=features)

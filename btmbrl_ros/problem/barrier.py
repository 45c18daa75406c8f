"""The barrier transformation (Mahmud et al. 2021), centred on the goal.

    s = b(x − centre),   b(y) = log(A(a − y) / (a(A − y)))

It maps each element of x from its range (a, A), measured from the centre, onto the real line.
"""

import numpy as np

from btmbrl_ros.support.arrays import Array

#: |s| beyond which a state counts as being at a limit, 'the wall'. A choice: with a centred goal,
#: the gap left is e⁻¹², or 6·10⁻⁶, of the range.
WALL = 12.0


class Barrier:
    """Each function is written from the nearer wall, so that it keeps its relative accuracy
    both near the centre and near the walls. All take one state or a batch.
    """

    def __init__(self, lower: Array, upper: Array, centre: Array) -> None:
        self.lower, self.upper, self.centre = lower, upper, centre
        self._below, self._above, self._width = centre - lower, upper - centre, upper - lower
        self._least_gap = 1e-17 * self._width

    def __call__(self, x: Array) -> Array:
        """Return s. On and beyond a wall it is large and finite."""
        y = x - self.centre
        up = y > 0
        gap = np.maximum(np.where(up, self.upper - x, x - self.lower), self._least_gap)
        far = np.where(up, self._below, self._above)
        return np.copysign(np.log1p(np.abs(y) * self._width / (far * gap)), y)

    def inverse(self, s: Array) -> Array:
        """Return x."""
        near, far = self._sides(s)
        decay = -np.abs(s)
        share = -np.expm1(decay) * far / (far + near * np.exp(decay))
        return self.centre + np.copysign(near * share, s)

    def slope(self, s: Array) -> Array:
        """Return B(s) = ds/dx."""
        near, far = self._sides(s)
        decay = np.exp(-np.abs(s))
        return (far + near * decay) ** 2 / (near * far * self._width * decay)

    def _sides(self, s: Array) -> tuple[Array, Array]:
        up = s > 0
        return np.where(up, self._above, self._below), np.where(up, self._below, self._above)

"""The limits that a run must keep, and the range in which θ lies."""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.support.arrays import Array

#: A held pose stays this share of the range from each limit. A choice: |s| is infinite on a limit.
_POSE_MARGIN = 0.01


class Limits(NamedTuple):
    """lower < x < upper, |u| ≤ effort and |u̇| ≤ effort_rate, element by element.

    A policy may ask an arm for |v̇| ≤ acceleration. What is unset is infinite.
    """

    lower: Array
    upper: Array
    effort: Array
    effort_rate: Array
    acceleration: Array

    @property
    def middle(self) -> Array:
        return (self.lower + self.upper) / 2

    @property
    def width(self) -> Array:
        return self.upper - self.lower

    @property
    def fastest(self) -> Array:
        """The larger of each joint's two velocity limits, for an arm."""
        return np.maximum(self.upper, -self.lower)[len(self.effort) :]

    def inner(self) -> tuple[Array, Array]:
        """Return the sides of the slightly smaller box in which a pose may be held."""
        return self.lower + _POSE_MARGIN * self.width, self.upper - _POSE_MARGIN * self.width


class Prior(NamedTuple):
    """lower ≤ θ ≤ upper, and the first guess θ⁰."""

    lower: Array
    upper: Array
    initial: Array

    @property
    def middle(self) -> Array:
        return (self.lower + self.upper) / 2

    @property
    def deviation(self) -> Array:
        """That of a uniform distribution about θ⁰, out to the farther end of the range."""
        return np.maximum(self.upper - self.initial, self.initial - self.lower) / np.sqrt(3)

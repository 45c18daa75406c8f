"""Braking curves: the speed at which a limit may be approached."""

import numpy as np

from btmbrl_ros.support.arrays import Array

#: The share of a position's range that is kept free at each end. Empirical.
POSITION_MARGIN = 0.004
#: Row 0 of a two-sided array is about the upper limit, and row 1, mirrored, about the lower.
SIDES = np.array([[1.0], [-1.0]])


def braking_speed(distance: Array, braking: Array, reaction: float) -> Array:
    """Return the v with ρv + v²/2a = distance. Beyond the limit it is distance/ρ, negative."""
    spread = 2 * np.maximum(distance, 0) / braking
    return 2 * distance / (reaction + np.sqrt(reaction * reaction + spread))


def sided(lower: Array, upper: Array) -> Array:
    """Return limits as a two-sided array."""
    return np.array([upper, -lower])


def walls(lower: Array, upper: Array, noise: float) -> Array:
    """Return the two-sided position limits, less the margin and the noise."""
    width = upper - lower
    return sided(lower, upper) - np.minimum(POSITION_MARGIN * width + noise, width / 4)

"""The Kalman filter's measurement update, for a Gaussian belief in unknowns π.

    rows·π = target + noise,   K = P·rowsᵀ(rows·P·rowsᵀ + R)⁻¹

The mean moves by K(target − rows·mean), and the covariance P becomes P − K·rows·P. R is the
diagonal covariance of the noise.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.compiling import solvers
from btmbrl_ros.support.arrays import Array


class Belief(NamedTuple):
    """A mean (p,) and its covariance (p, p)."""

    mean: Array
    covariance: Array


def update(belief: Belief, rows: Array, target: Array, variance: Array) -> Belief:
    """Return the belief after the rows (r, p), whose targets (r,) have this variance (r,)."""
    columns = belief.covariance @ rows.T
    gain = solvers.solve(rows @ columns + np.diag(variance), columns.T)
    mean = belief.mean + (target - rows @ belief.mean) @ gain
    covariance = belief.covariance - columns @ gain
    return Belief(mean, (covariance + covariance.T) * 0.5)


def innovations(belief: Belief, rows: Array, target: Array, variance: Array) -> Array:
    """Return by how many deviations each target differs from what the belief expects."""
    expected_variance = (rows @ belief.covariance * rows).sum(axis=1) + variance
    return (target - rows @ belief.mean) / np.sqrt(expected_variance)

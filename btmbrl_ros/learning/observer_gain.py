"""The steady-state Kalman gain for a joint's position, velocity and unexplained acceleration.

That acceleration is a random walk, and both the position and the velocity are measured. So the
better sensor counts for more, and poor ones make the observer slower, not noisier.
"""

import numpy as np

from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import Array

#: The spectral density of the random walk, rad²/s⁵. Empirical: it sets the noise in the torque.
_WALK = 0.67


def observer_gain(sampling: Sampling, bandwidth: float) -> Array:
    """Return the gain (3, 2) on the errors of the predicted position and velocity.

    However good a sensor is, it makes the observer no faster than `bandwidth`, 1/s.
    """
    from scipy.linalg import solve_discrete_are  # Slow to import, and `check` does not need it.

    # Time is in units of 1/bandwidth, and the walk has unit density. A sensor whose noise has unit
    # density too then gives unit bandwidth.
    h = sampling.period * bandwidth
    units = bandwidth ** np.arange(3.0)
    bounds = np.array([sampling.noise, sampling.velocity_noise / bandwidth])
    variances = bounds**2 / 3 * bandwidth**5 / _WALK  # Of uniform noise.
    noise = np.diag(np.maximum(variances, 1 / h))
    step = np.array([[1, h, h * h / 2], [0, 1, h], [0, 0, 1]])
    seen = np.eye(3)[:2]
    covariance = solve_discrete_are(step.T, seen.T, np.diag([0, h, h]), noise)
    gain = np.linalg.solve(covariance[:2, :2] + noise, covariance[:2]).T
    return gain * units[:, None] / units[:2]

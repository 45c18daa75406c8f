"""The steady-state Kalman gain for a joint's position, velocity and unexplained acceleration.

That acceleration is a random walk, and both the position and the velocity are measured. So the
better sensor counts for more, and poor ones make the observer slower, not noisier.
"""

import numpy as np

from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import Array

#: The spectral density of the random walk, rad²/s⁵. Empirical: it sets the noise in the torque.
_WALK = 0.67
#: However good the sensors, the observer's bandwidth from the positions and from the velocities is
#: at most these multiples of the loop's. They come from a linear model of one joint, which stays
#: stable from a third of the modelled inertia to five times it.
_FROM_POSITIONS, _FROM_VELOCITIES = 2.45, 1.8


def observer_gain(sampling: Sampling, bandwidth: float) -> Array:
    """Return the gain (3, 2) on the errors of the predicted position and velocity."""
    from scipy.linalg import solve_discrete_are  # Slow to import, and `check` does not need it.

    # In units of the loop's time, 1/bandwidth, and of the walk in that time.
    h, units = sampling.period * bandwidth, bandwidth ** np.arange(3.0)
    variances = np.array([sampling.noise, sampling.velocity_noise / bandwidth]) ** 2 / 3
    floors = np.array([_FROM_POSITIONS**-6, _FROM_VELOCITIES**-4]) / h
    noise = np.diag(np.maximum(variances * bandwidth**5 / _WALK, floors))
    step, seen = np.array([[1, h, h * h / 2], [0, 1, h], [0, 0, 1]]), np.eye(3)[:2]
    covariance = solve_discrete_are(step.T, seen.T, np.diag([0, h, h]), noise)
    gain = np.linalg.solve(covariance[:2, :2] + noise, covariance[:2]).T
    return gain * units[:, None] / units[:2]

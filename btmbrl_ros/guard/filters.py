"""The critically damped low-pass filter ω²/(s + ω)², through which the guard sees an arm.

For white noise of variance σ² on a velocity, the filtered acceleration has the variance σ²Δt·ω³/4.
"""

import numpy as np

from btmbrl_ros.compiling.branches import larger, smaller
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import Array

#: ω is at most this over a period and half of `max_delay`, which is how wrong the guard may be
#: about when a torque acts. Empirical.
_PHASE = 0.7


def bandwidth(sampling: Sampling, error: float, noise: float) -> float:
    """Return the ω at which an `error` of the velocities leaves this noise in an acceleration."""
    quiet = (noise**2 / acceleration_variance(sampling, error, 1.0)) ** (1 / 3)
    return smaller(quiet, _PHASE / sampling.lateness)


def acceleration_variance(sampling: Sampling, error: float, omega: float) -> float:
    """Return the variance of a filtered acceleration, for uniform noise up to `error`, rad/s."""
    return larger(error, 1e-6) ** 2 / 3 * sampling.period * omega**3 / 4


def lagged(state: Array, value: Array, time_constants: float) -> Array:
    """Return the state of a first-order filter after so many of its time constants."""
    return state - np.expm1(-time_constants) * (value - state)


def low_pass(state: Array, value: Array, omega: float, dt: float) -> None:
    """Advance the filter in place. state[0] has passed one stage, and state[1] is the output."""
    state[0] = lagged(state[0], value, omega * dt)
    state[1] = lagged(state[1], state[0], omega * dt)

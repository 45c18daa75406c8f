"""The guard's signals: velocities without a driver's lag, and the torque as it acts.

A driver may filter its velocities y, so that Δq/Δt − y = τ·ẏ. The lag τ is fitted to that equation.
If it is long, a complementary filter takes the slow part of the velocity from the positions:

    v = y + ω/(s + ω)·(Δq/Δt − y)

A command u acts after a delay between zero and 2δ. With ū = u/(δs + 1), the torque is taken to be
ū + κ(u − ū). That is u itself for κ = 1, and Padé's approximant of the delay 2δ for κ = −1.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.compiling.branches import larger, smaller
from btmbrl_ros.estimation import gaussian
from btmbrl_ros.estimation.filtered import acceleration_variance, lagged, low_pass
from btmbrl_ros.guard.arm.constants import CONFIDENCE, LONGEST_LAG, NOISE, PHASE
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import Array, clip


class Sensors(NamedTuple):
    """What is known of the signals beforehand."""

    sampling: Sampling
    #: The most that correcting a velocity may add to its error.
    tolerable_error: float


class Sensed(NamedTuple):
    """The last sample."""

    #: The state as it was measured, and the corrected velocities.
    measured: Array
    velocity: Array
    #: ū.
    command: Array
    #: F of Δq/Δt − y and of ẏ, (2, 2, n); and the belief in τ.
    mismatch: Array
    lag: gaussian.Belief


class Loop(NamedTuple):
    """How well and how late the guard sees the arm. Times are in seconds."""

    #: Whether the velocities are corrected, the lag that they still have, and their error's bound.
    corrected: bool
    crossover: float
    lag_doubt: float
    blend: Array
    velocity_lag: float
    error: float
    #: The ω of the observer and of F, 1/s, and the deviation of the noise in F[v̇], rad/s².
    omega: float
    noise: float
    #: For how long a disturbance acts before the torque has made up for it.
    lag: float


class Interval(NamedTuple):
    """The time between two samples."""

    dt: float
    #: The corrected velocities at its start and at its end, and the positions at its end.
    before: Array
    after: Array
    position: Array
    #: The means of ū and of u − ū.
    torque: Array
    lead: Array

    @property
    def acceleration(self) -> Array:
        return (self.after - self.before) / self.dt


def bandwidth(sampling: Sampling, error: float) -> float:
    """Return the highest ω that the delay and this error of the velocities allow."""
    quiet = (NOISE**2 / acceleration_variance(error, sampling.period, omega=1.0)) ** (1 / 3)
    return smaller(quiet, PHASE / sampling.lateness)


def unknown_lag() -> gaussian.Belief:
    """Return the prior of τ."""
    return gaussian.Belief(np.zeros(1), np.full((1, 1), LONGEST_LAG**2))


def begin(x: Array, torque: Array, lag: gaussian.Belief) -> Sensed:
    """Return the memory for a first state, under a torque that has stood for a long time."""
    n = len(torque)
    return Sensed(x, x[n:], torque, np.zeros((2, 2, n)), lag)


def loop(sensors: Sensors, sensed: Sensed, error: float) -> Loop:
    """Return the loop for this bound on the error of a measured velocity."""
    sampling = sensors.sampling
    tau = clip(sensed.lag.mean[0], 0.0, LONGEST_LAG)
    # Both sides of the equation for τ measure what y lacks. They are weighted by their noise.
    from_positions = sampling.noise**2 + 1e-30
    from_velocities = (tau * error) ** 2 + 1e-30
    share = from_velocities / (from_positions + from_velocities)
    noise = np.sqrt(share * from_positions)
    crossover = smaller(sampling.rate, sensors.tolerable_error / noise)
    least = larger(tau - CONFIDENCE * np.sqrt(sensed.lag.covariance[0, 0]), 0.0)
    corrected = least > 1 / crossover
    velocity_lag = smaller(least, 1 / crossover)
    error = error + corrected * noise * crossover
    omega = smaller(bandwidth(sampling, error), PHASE / (sampling.lateness + velocity_lag / 2))
    return Loop(
        corrected=corrected,
        crossover=crossover,
        lag_doubt=np.sqrt(sensed.lag.covariance[0, 0]) / (sampling.delay / 2 + velocity_lag + 1e-9),
        blend=np.stack([share, (1 - share) * tau]),
        velocity_lag=velocity_lag,
        error=error,
        omega=omega,
        noise=np.sqrt(acceleration_variance(error, sampling.period, omega)),
        lag=2 / omega + sampling.lateness + velocity_lag,
    )


def sense(
    sensors: Sensors, last: Sensed, loop: Loop, x: Array, command: Array, dt: float
) -> tuple[Sensed, Interval]:
    """Take in the measured state x, and the command that stood for the dt before it."""
    q0, y0 = last.measured.reshape(2, -1)
    q1, y1 = x.reshape(2, -1)
    sides = np.stack([(q1 - q0) / dt - (y0 + y1) / 2, (y1 - y0) / dt])
    correction = lagged(last.velocity - y0, loop.blend @ sides, loop.crossover * dt)
    velocity = y1 + loop.corrected * correction
    mismatch = low_pass(last.mismatch, sides, loop.omega, dt)

    delay = larger(sensors.sampling.delay / 2 + loop.velocity_lag, 1e-9)
    lagging = lagged(last.command, command, dt / delay)
    lead = (lagging - last.command) * (delay / dt)
    interval = Interval(dt, last.velocity, velocity, q1, torque=command - lead, lead=lead)
    return Sensed(x, velocity, lagging, mismatch, last.lag), interval


def fit_lag(sensors: Sensors, sensed: Sensed, loop: Loop, elapsed: float) -> Sensed:
    """Update the belief in τ, `elapsed` seconds after the last update."""
    sampling = sensors.sampling
    shortfall, rate = sensed.mismatch[1]
    variance = acceleration_variance(sampling.noise, sampling.period, loop.omega) + loop.error**2
    variance = variance * repetitions(loop.omega, elapsed) * np.ones_like(rate)
    return sensed._replace(lag=gaussian.update(sensed.lag, rate[:, None], shortfall, variance))


def repetitions(omega: float, elapsed: float) -> float:
    """Return how often the same output of F is used: its outputs are independent only 4/ω apart."""
    return larger(4 / (omega * elapsed), 1.0)

"""The guard's signals: velocities without a driver's lag, and how well and how late they are known.

The velocities are corrected as in `estimation/velocity_lag.py`. But the guard fits their lag τ by a
Kalman filter at the observer's own bandwidth, since it must know of a lag within the first strokes.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.compiling.branches import larger, smaller
from btmbrl_ros.estimation import gaussian
from btmbrl_ros.estimation.filtered import acceleration_variance, delayed, lagged, low_pass
from btmbrl_ros.estimation.velocity import smoothed
from btmbrl_ros.estimation.velocity_lag import LONGEST_LAG, Complement, both_sides, complement
from btmbrl_ros.guard.arm.constants import CONFIDENCE, NOISE, PHASE
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import TINY, Array, clip


class Sensed(NamedTuple):
    """The last sample."""

    #: The state as it was measured, and the corrected velocities.
    measured: Array
    velocity: Array
    #: The state with those velocities smoothed, so that their noise does not shake an arm at rest.
    smooth: Array
    #: The command after a lag of `Loop.delay`.
    command: Array
    #: F of Δq/Δt − y and of ẏ, (2, 2, n); and the belief in τ.
    sides: Array
    lag: gaussian.Belief


class Loop(NamedTuple):
    """How well and how late the guard sees the arm. Times are in seconds."""

    #: Whether the velocities are corrected, and by which filter.
    corrected: bool
    complement: Complement
    #: The lag that the velocities still have, and the bound on their error.
    velocity_lag: float
    error: float
    #: The likely time from a command to its effect on them, and τ's deviation as a share of that.
    delay: float
    delay_error: float
    #: The ω of the observer, 1/s, and the deviation of the noise in its acceleration, rad/s².
    omega: float
    noise: float
    #: For how long a disturbance acts before the torque has made up for it.
    lag: float


class Interval(NamedTuple):
    """The time between two samples."""

    dt: float
    #: The corrected velocities at its start and at its end, and the smoothed state at its end.
    before: Array
    after: Array
    state: Array
    #: The means of the lagging command ū, and of u − ū.
    torque: Array
    lead: Array

    @property
    def velocity(self) -> Array:
        return (self.before + self.after) / 2

    @property
    def acceleration(self) -> Array:
        return (self.after - self.before) / self.dt


def bandwidth(sampling: Sampling, error: float, velocity_lag: float = 0.0) -> float:
    """Return the highest ω that the delays and this error of the velocities allow."""
    quiet = (NOISE**2 / acceleration_variance(error, sampling.period, omega=1.0)) ** (1 / 3)
    return smaller(quiet, PHASE / (sampling.lateness + velocity_lag / 2))


def observer_lag(sampling: Sampling, omega: float) -> float:
    """Return for how long a disturbance acts before the torque has made up for it, s."""
    return 2 / omega + sampling.lateness


def unknown_lag() -> gaussian.Belief:
    """Return the prior of τ."""
    return gaussian.Belief(np.zeros(1), np.full((1, 1), LONGEST_LAG**2))


def begin(x: Array, command: Array, lag: gaussian.Belief) -> Sensed:
    """Return the memory for a first state, under a command that has stood for a long time."""
    n = len(command)
    return Sensed(
        measured=x, velocity=x[n:], smooth=x, command=command, sides=np.zeros((2, 2, n)), lag=lag
    )


def loop(sampling: Sampling, lag: gaussian.Belief, error: float) -> Loop:
    """Return the loop for a belief in τ, and this bound on the error of a measured velocity."""
    tau = clip(lag.mean[0], 0.0, LONGEST_LAG)
    deviation = np.sqrt(lag.covariance[0, 0])
    least_tau = larger(tau - CONFIDENCE * deviation, 0.0)

    correction = complement(sampling, tau, error)
    corrected = np.greater(least_tau, 1 / correction.crossover)
    velocity_lag = smaller(least_tau, 1 / correction.crossover)
    error = np.sqrt(error**2 + corrected * correction.error**2)
    delay = larger(sampling.delay / 2 + velocity_lag, TINY)
    omega = bandwidth(sampling, error, velocity_lag)
    return Loop(
        corrected=corrected,
        complement=correction,
        velocity_lag=velocity_lag,
        error=error,
        delay=delay,
        delay_error=deviation / delay,
        omega=omega,
        noise=np.sqrt(acceleration_variance(error, sampling.period, omega)),
        lag=observer_lag(sampling, omega) + velocity_lag,
    )


def sense(
    last: Sensed, loop: Loop, noise: float, x: Array, command: Array, dt: float
) -> tuple[Sensed, Interval]:
    """Take in the measured state x, and the command that stood for the dt before it.

    `noise` bounds the error of the positions.
    """
    q1, y1 = x.reshape(2, -1)
    sides = both_sides(last.measured, x, dt)
    weights, crossover, _ = loop.complement
    correction = lagged(last.velocity - last.measured[len(y1) :], weights @ sides, crossover * dt)
    velocity = y1 + loop.corrected * correction
    lagging, lead = delayed(last.command, command, loop.delay, dt)
    sensed = Sensed(
        measured=x,
        velocity=velocity,
        smooth=smoothed(last.smooth, np.concatenate([q1, velocity]), dt, noise, loop.error),
        command=lagging,
        sides=low_pass(last.sides, sides, loop.omega, dt),
        lag=last.lag,
    )
    return sensed, Interval(
        dt, last.velocity, velocity, sensed.smooth, torque=command - lead, lead=lead
    )


def fit_lag(sampling: Sampling, sensed: Sensed, loop: Loop, elapsed: float) -> gaussian.Belief:
    """Return the belief in τ, `elapsed` seconds after its last update."""
    lacking, rate = sensed.sides[1]
    variance = acceleration_variance(sampling.noise, sampling.period, loop.omega) + loop.error**2
    variance = variance * repetitions(loop.omega, elapsed) * np.ones_like(rate)
    return gaussian.update(sensed.lag, rate[:, None], lacking, variance)


def repetitions(omega: float, elapsed: float) -> float:
    """Return how often the same output of F is used: its outputs are independent only 4/ω apart."""
    return larger(4 / (omega * elapsed), 1.0)

"""An arm's velocities without the lag of a driver's filter.

A filter with the time constant τ turns the velocities v into readings y that lack

    v − y = Δq/Δt − y = τ·ẏ.

Least squares fits one τ for all joints to the second equation, after the low-pass filter F of
`filtered.py`. Once the lag is certain, a complementary filter adds what y lacks: the mean of the
two sides, weighted by their noise.
"""

from typing import Any, NamedTuple

import numpy as np

from btmbrl_ros.compiling.branches import larger, smaller
from btmbrl_ros.compiling.compiled import Compiled
from btmbrl_ros.estimation.filtered import SIGNIFICANT, acceleration_variance, lagged, low_pass
from btmbrl_ros.problem.bounds import Limits
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import TINY, Array, clip

#: The longest τ that is looked for, s: twice what drivers have.
LONGEST_LAG = 0.1
#: F's bandwidth ω, 1/s. Its impulse response is as long as that lag.
_OMEGA = 4 / LONGEST_LAG
#: The most that the correction adds to a velocity's error, rad/s: less than a joint's slip speed.
_ADDED_ERROR = 0.02


class Memory(NamedTuple):
    """All that is kept from one sample to the next."""

    #: The last state as it was measured, (2n,), and what its velocities lacked, (n,).
    x: Array
    correction: Array
    #: F's two stages for Δq/Δt − y and for ẏ, (2, 2, n).
    sides: Array
    #: The normal equation of τ: its right-hand side and its information, (2,).
    normal: Array
    #: 1 from when the lag is certain, and the most that the correction adds to an error, rad/s.
    found: float
    error: float


class Complement(NamedTuple):
    """The complementary filter: the weights (2,) of the two sides, its ω in 1/s, and the most that
    it adds to a velocity's error."""

    weights: Array
    crossover: float
    error: float


def both_sides(x0: Array, x1: Array, dt: float) -> Array:
    """Return Δq/Δt − y and ẏ, (2, n), between two measured states."""
    q0, y0 = x0.reshape(2, -1)
    q1, y1 = x1.reshape(2, -1)
    return np.stack([(q1 - q0) / dt - (y0 + y1) / 2, (y1 - y0) / dt])


def complement(sampling: Sampling, tau: float | Array, error: float) -> Complement:
    """Return the filter for a lag τ, and this bound on the error of a measured velocity."""
    of_positions = sampling.noise**2 + TINY
    of_velocities = (tau * error) ** 2 + TINY
    share = of_velocities / (of_positions + of_velocities)
    noise = np.sqrt(share * of_positions)
    crossover = smaller(sampling.rate, _ADDED_ERROR / noise)
    return Complement(np.stack([share, (1 - share) * tau]), crossover, error=noise * crossover)


def advance(sampling: Sampling, memory: Memory, x: Array, dt: float) -> Memory:
    """Take in the state x, measured dt after the last."""
    latest = both_sides(memory.x, x, dt)
    sides = low_pass(memory.sides, latest, _OMEGA, dt)
    normal = memory.normal + _evidence(sampling, sides[1], dt)

    tau = clip(normal[0] / normal[1], 0.0, LONGEST_LAG)
    weights, crossover, error = complement(sampling, tau, sampling.velocity_noise)
    # The correction leaves a lag of 1/crossover, so a shorter one is better left alone.
    worthwhile = tau - SIGNIFICANT / np.sqrt(normal[1]) > 1 / crossover
    found = larger(memory.found, 1.0 * worthwhile)
    return Memory(
        x=x,
        correction=lagged(memory.correction, weights @ latest, crossover * dt),
        sides=sides,
        normal=normal,
        found=found,
        error=found * error,
    )


def _evidence(sampling: Sampling, sides: Array, dt: float) -> Array:
    """Return what dt seconds of the filtered sides add to the normal equation.

    A joint whose ẏ may be noise is left out, or a long rest would pull τ to zero.
    """
    rate = sides[1]
    rate_variance = acceleration_variance(sampling.velocity_noise, sampling.period, _OMEGA)
    telling = rate**2 > SIGNIFICANT**2 * rate_variance
    variance = acceleration_variance(sampling.noise, sampling.period, _OMEGA)
    variance = variance + sampling.velocity_noise**2
    independent = dt / LONGEST_LAG  # F's outputs are so only that far apart.
    return sides @ (telling * rate) * (independent / variance)


class VelocityLag:
    """Call `corrected` with each finite state."""

    def __init__(self, limits: Limits, sampling: Sampling) -> None:
        self._sampling = sampling
        self._middle = limits.middle
        self._reach = 2 * limits.width
        n = len(limits.middle) // 2
        self._first = Memory(
            x=limits.middle,
            correction=np.zeros(n),
            sides=np.zeros((2, 2, n)),
            normal=np.array([0.0, 1 / LONGEST_LAG**2]),
            found=0.0,
            error=0.0,
        )
        self._memory = self._first
        self._t: float | None = None
        self._advance = Compiled(self._advanced)
        self._advance.prepare(limits.middle, sampling.period, *self._first)

    @property
    def found(self) -> bool:
        """Whether the velocities are corrected. That never ends."""
        return bool(self._memory.found)

    @property
    def error(self) -> float:
        """The most that the correction adds to a velocity's error, rad/s."""
        return float(self._memory.error)

    def restart(self) -> None:
        """Forget the last sample, and keep τ: the next is not its successor."""
        self._t = None

    def corrected(self, t: float, x: Array) -> Array:
        """Return the state x, measured at time t, with what its velocities lack."""
        dt = 0.0 if self._t is None else t - self._t
        self._t = t
        if 0 < dt < LONGEST_LAG:
            plausible, corrected, *memory = self._advance(x, dt, *self._memory)
            if plausible:
                self._memory = Memory(*memory)
                return np.asarray(corrected)
        self._memory = self._memory._replace(
            x=x.copy(), correction=self._first.correction, sides=self._first.sides
        )
        return x

    @np.errstate(all='ignore')
    def _advanced(self, x: Array, dt: float, *fields: Array) -> tuple[Any, ...]:
        """Return whether neither state is a sensor's fault, the corrected x, and the memory."""
        last = Memory._make(fields)
        plausible = (np.abs(np.stack([last.x, x]) - self._middle) < self._reach).all()
        memory = advance(self._sampling, last, x.copy(), dt)
        q, y = x.reshape(2, -1)
        return plausible, np.concatenate([q, y + memory.found * memory.correction]), *memory

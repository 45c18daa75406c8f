"""Integration of ẋ = f(x, u, θ) under a held torque, by the classical Runge–Kutta method.

    x ← x + h(k₁ + 2k₂ + 2k₃ + k₄)/6,   error ≈ h(k₄ − k₅)/6

k₅ is the rate at the step's end. The states within a step come from cubic Hermite interpolation.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from btmbrl_ros.models.base import Model
from btmbrl_ros.support.arrays import Array

#: The error allowed in a step, relative to 1 + |x|. A choice, far below `noise_bound`.
_TOLERANCE = 1e-6
#: A motion that needs more steps than this has diverged. A choice, which bounds the work.
_MOST_STEPS = 10_000
# Cubic Hermite weights of (x₀, hẋ₀, x₁, hẋ₁) at the eighths of a step.
_AT = np.linspace(0, 1, 9)[1:, None]
_HERMITE = np.hstack(
    [
        (1 + 2 * _AT) * (1 - _AT) ** 2,
        _AT * (1 - _AT) ** 2,
        _AT**2 * (3 - 2 * _AT),
        _AT**2 * (_AT - 1),
    ]
)


class Path(NamedTuple):
    """The states (K, n) that a motion passes through, and the time (K,) taken to each from the
    one before. The last is where it ends."""

    states: Array
    steps: Array


class Physics(Protocol):
    """A simulator without memory of its own."""

    def move(self, x: Array, u: Array, duration: float) -> Path:
        """Return the motion from x under the torque u."""


class DivergedError(RuntimeError):
    """The simulated state has grown beyond what can be integrated."""


class ModelPhysics:
    """Runge–Kutta steps of order four, shortened where an embedded error estimate asks for it."""

    def __init__(self, model: Model, theta: Array) -> None:
        self._rate, self._theta = model.rate, theta

    def move(self, x: Array, u: Array, duration: float) -> Path:
        """Return the motion from x under the torque u, with eight states for each step."""
        rate, theta = self._rate, self._theta
        states: list[Array] = []
        steps: list[float] = []
        left, h, k1 = duration, duration, rate(x, u, theta)
        for _ in range(_MOST_STEPS):
            h = left / math.ceil(left / h - 1e-9)
            k2 = rate(x + h / 2 * k1, u, theta)
            k3 = rate(x + h / 2 * k2, u, theta)
            k4 = rate(x + h * k3, u, theta)
            end = x + h / 6 * (k1 + 2 * (k2 + k3) + k4)
            k5 = rate(end, u, theta)
            error = h / 6 * float((np.abs(k4 - k5) / (1 + np.abs(x))).max()) / _TOLERANCE
            if not error < 1e30:
                break
            if error <= 1:
                states.append(_HERMITE @ np.array([x, h * k1, end, h * k5]))
                steps += [h / len(_AT)] * len(_AT)
                x, k1, left = end, k5, left - h
                if left <= 1e-9 * duration:
                    return Path(np.concatenate(states), np.array(steps))
            h *= min(max(0.8 * (error + 1e-9) ** -0.25, 0.1), 4.0)
        raise DivergedError(f'the simulated state diverged near x = {x.tolist()}')

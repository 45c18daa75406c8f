"""The linear-quadratic regulator at the goal, from which learning starts.

Its value is sᵀPs, where P solves the continuous algebraic Riccati equation

    AᵀP + PA − PBR⁻¹BᵀP + Q = 0.
"""

from collections.abc import Callable

import numpy as np

from btmbrl_ros.support.arrays import Array, finite

#: The step in s of the central differences: near the cube root of a float's precision.
_STEP = 1e-6


def linearise(terms: Callable[[Array], tuple[Array, Array]], states: int) -> tuple[Array, Array]:
    """Return A and B at s = 0 of a system whose `terms` gives the drift and the gain of a batch."""
    steps = _STEP * np.eye(states)
    drift, gain = terms(np.concatenate([steps, -steps, np.zeros((1, states))]))
    return (drift[:states] - drift[states:-1]).T / (2 * _STEP), gain[-1]


def riccati(a: Array, b: Array, q: Array, r: Array) -> Array:
    """Return P of the value sᵀPs.

    Where (A, B) cannot be stabilised, as at some first guesses of θ, the future is discounted
    just enough for a solution to exist. The controllable part is then still steered.
    """
    from scipy.linalg import solve_continuous_are  # Slow to import, and `check` does not need it.

    growth = max(float(np.linalg.eigvals(a).real.max()), 0.0)
    for discount in (0.0, 0.1, growth + 0.1, 2 * growth + 1):
        try:
            p = solve_continuous_are(a - discount * np.eye(len(a)), b, q, (r + r.T) / 2)
        except (np.linalg.LinAlgError, ValueError):
            continue
        if finite(p) and np.linalg.eigvalsh(p)[0] > 0:
            return p
    return q


def bandwidth_penalty(a: Array, b: Array, q: Array, bandwidth: float) -> Array:
    """Return the addition to R that keeps every mode of the feedback below `bandwidth` (rad/s).

    It is the state penalty of the motion that an input causes within 1/bandwidth. Without it,
    a cheap input on a light joint gets a gain that is unstable once it is sampled and delayed.
    """
    growth = max(float(np.linalg.eigvals(a).real.max()), 0.0)
    response = np.linalg.solve((bandwidth + growth) * np.eye(len(a)) - a, b)
    return response.T @ q @ response

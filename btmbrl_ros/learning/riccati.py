"""The linear-quadratic regulator at the goal, from which learning starts.

Its value is sᵀPs, where P solves the continuous algebraic Riccati equation

    AᵀP + PA − PBR⁻¹BᵀP + Q = 0.
"""

from collections.abc import Callable

import numpy as np

from btmbrl_ros.support.arrays import Array, finite

#: The step in s of the central differences: near the cube root of a float's precision.
_STEP = 1e-6
#: A P that is further from symmetric, by this share, is made of rounding errors. A choice.
_ASYMMETRY = 1e-6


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
    growth = max(float(np.linalg.eigvals(a).real.max()), 0.0)
    for discount in (0.0, 0.1, growth + 0.1, 2 * growth + 1):
        try:
            p = _by_schur(a - discount * np.eye(len(a)), b @ np.linalg.solve((r + r.T) / 2, b.T), q)
        except (np.linalg.LinAlgError, ValueError):
            continue
        if finite(p) and np.linalg.eigvalsh(p)[0] > 0:
            return p
    return q


def _by_schur(a: Array, gain: Array, q: Array) -> Array:
    """Solve the equation by Laub's method, which is faster than SciPy's general solver: P is
    the slope of the stable subspace of the Hamiltonian matrix. `gain` is BR⁻¹Bᵀ."""
    from scipy.linalg import lapack, schur  # Slow to import, and `check` does not need it.

    n, hamiltonian = len(a), np.vstack([np.hstack([a, -gain]), -np.hstack([q, a.T])])
    balanced, _, _, scale, _ = lapack.dgebal(np.asarray_chkfinite(hamiltonian), scale=1)
    _, axes, stable = schur(balanced, sort='lhp')
    upper, lower = (scale[:, None] * axes[:, :n]).reshape(2, n, n)
    p = np.linalg.solve(upper.T, lower.T)
    if stable != n or not np.abs(p - p.T).max() <= _ASYMMETRY * np.abs(p).max():
        raise np.linalg.LinAlgError('no solution stabilises')
    return (p + p.T) / 2


def bandwidth_penalty(a: Array, b: Array, q: Array, bandwidth: float) -> Array:
    """Return the addition to R that keeps every mode of the feedback below `bandwidth` (rad/s).

    It is the state penalty of the motion that an input causes within 1/bandwidth. Without it,
    a cheap input on a light joint gets a gain that is unstable once it is sampled and delayed.
    """
    growth = max(float(np.linalg.eigvals(a).real.max()), 0.0)
    response = np.linalg.solve((bandwidth + growth) * np.eye(len(a)) - a, b)
    return response.T @ q @ response

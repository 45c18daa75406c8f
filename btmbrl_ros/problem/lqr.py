"""The discrete linear-quadratic regulator for a batch of systems x⁺ = Ax + Bu.

    P = Q + AᵀPA − AᵀPB(R + BᵀPB)⁻¹BᵀPA,   u = −Kx

The Riccati and Lyapunov equations are solved by doubling: each round doubles the horizon.
"""

import numpy as np

from btmbrl_ros.support.arrays import Array

#: The horizon is at most two to this power, in steps.
_DOUBLINGS = 16
#: A mode that cannot be stabilised makes P grow for ever. The horizon then ends where P reaches
#: this multiple of Q, which leaves half of a float's digits to the other modes.
_MOST_GROWTH = 1e8


def transposed(matrices: Array) -> Array:
    """Return the transpose of each matrix."""
    return matrices.swapaxes(-1, -2)


def held(slopes: Array, duration: float) -> tuple[Array, Array]:
    """Return A and B for an input that is held, from the derivatives (…, n, n + m) of ẋ."""
    n, size = slopes.shape[-2:]
    square = np.zeros((*slopes.shape[:-2], size, size))
    square[..., :n, :] = slopes * duration
    whole = exponential(square)
    return whole[..., :n, :n], whole[..., :n, n:]


def exponential(matrices: Array) -> Array:
    """Return the exponential of each matrix, by scaling and squaring. SciPy's is slow to import."""
    halvings = int(np.log2(1 + np.abs(matrices).sum(axis=-1).max())) + 6
    small, identity = matrices / 2.0**halvings, np.eye(matrices.shape[-1])
    result = identity + small @ (identity + small @ (identity / 2 + small / 6))
    for _ in range(halvings):
        result = result @ result
    return result


def regulator(a: Array, b: Array, q: Array, r: Array) -> tuple[Array, Array, Array]:
    """Return P (N, n, n), K (N, m, n) and (R + BᵀPB)⁻¹ (N, m, m)."""
    span, reach = a, b @ np.linalg.inv(r) @ transposed(b)
    p, identity = np.broadcast_to(q, a.shape), np.eye(a.shape[-1])
    for _ in range(_DOUBLINGS):
        inverse = np.linalg.inv(identity + reach @ p)
        longer = p + transposed(span) @ p @ inverse @ span
        going = (np.abs(longer).max(axis=(1, 2)) < _MOST_GROWTH * np.abs(q).max())[:, None, None]
        p = np.where(going, longer, p)
        reach = np.where(going, reach + span @ inverse @ reach @ transposed(span), reach)
        span = np.where(going, span @ inverse @ span, 0.0)
    freedom = np.linalg.inv(r + transposed(b) @ p @ b)
    return p, freedom @ transposed(b) @ p @ a, freedom


def lyapunov(a: Array, q: Array) -> tuple[Array, Array]:
    """Return P = Q + AᵀPA, and whether A is stable. Where it is not, P is Q."""
    stable = np.abs(np.linalg.eigvals(a)).max(axis=-1) < 1 - 2.0 ** (2 - _DOUBLINGS)
    p, span = q, a * stable[..., None, None]
    for _ in range(_DOUBLINGS):
        p, span = p + transposed(span) @ p @ span, span @ span
    return p, stable

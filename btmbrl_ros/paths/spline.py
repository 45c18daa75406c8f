"""The curve through a path's points: a quintic Hermite spline, with continuous acceleration.

Velocities that are not given are those of a cubic spline, through Hyman's filter (1983), so that
the curve does not swing past its points. Accelerations that are not given are the minmod of those
of the cubics on either side.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.support.arrays import Array

#: Points less than this many seconds apart are samples of a motion, and tell its velocity at an
#: end. Others are poses to pass, from rest to rest. A choice.
_DENSE = 0.15
#: A quintic does not swing past its ends while its velocity there is at most this times the secant.
_MONOTONE = 2.5
#: Between samples, the filter lets a velocity cover this distance, rad, so that their turns stay
#: round. The curve may then pass a point by a fifth of it. A choice.
_SLACK = 0.02
#: Row k has the coefficients of 1, u, … u⁵ for the k-th of (q, q′, q″) at u = 0 and then at u = 1.
_HERMITE = np.array(
    [
        [1, 0, 0, -10, 15, -6],
        [0, 1, 0, -6, 8, -3],
        [0, 0, 0.5, -1.5, 1.5, -0.5],
        [0, 0, 0, 10, -15, 6],
        [0, 0, 0, -4, 7, -3],
        [0, 0, 0, 0.5, -1, 0.5],
    ]
)
_DERIVATIVE = np.diag(np.arange(1.0, 6), -1)
_BASIS = np.concatenate([_HERMITE @ np.linalg.matrix_power(_DERIVATIVE, k) for k in range(3)]).T


class Spline(NamedTuple):
    """`knots` (N, 3, m) has the positions, velocities and accelerations at the rising `times`.

    Outside them, the curve goes on at the velocity of its nearer end.
    """

    times: Array
    knots: Array

    def __call__(self, t: Array) -> Array:
        """Return the positions, velocities and accelerations (T, 3, m) at the times t (T,)."""
        times, knots = self
        inside = np.minimum(np.maximum(t, times[0]), times[-1])
        if len(times) == 1:
            result = np.repeat(knots, len(t), axis=0)
        else:
            first = np.minimum(times.searchsorted(inside, 'right'), len(times) - 1) - 1
            step = times[first + 1] - times[first]
            powers = ((inside - times[first]) / step)[:, None] ** np.arange(6)
            scale = (step[:, None] ** np.arange(3))[..., None]
            ends = np.concatenate([knots[first] * scale, knots[first + 1] * scale], axis=1)
            ends[:, ::3] -= knots[first, :1]  # Or a short step would magnify their rounding.
            result = (powers @ _BASIS).reshape(-1, 3, 6) @ ends / scale
            result[:, 0] += knots[first, 0]
        result[:, 0] += (t - inside)[:, None] * result[:, 1]
        result[t != inside, 2] = 0
        return result


def through(times: Array, q: Array, v: Array | None, a: Array | None) -> Spline:
    """Return the curve through the positions q (N, m), with any velocities and accelerations."""
    steps = np.diff(times)[:, None]
    secants = np.diff(q, axis=0) / steps
    if v is None:
        v = _velocities(times, q, secants) if len(times) > 1 else 0 * q
    if a is None:
        before, after = np.zeros((2, *q.shape))
        before[1:] = (2 * v[:-1] + 4 * v[1:] - 6 * secants) / steps
        after[:-1] = (6 * secants - 4 * v[:-1] - 2 * v[1:]) / steps
        a = _minmod(before, after)
    return Spline(times, np.stack([q, v, a], axis=1))


def _velocities(times: Array, q: Array, secants: Array) -> Array:
    from scipy.interpolate import CubicSpline  # Slow to import, and `check` does not need it.

    steps = np.diff(times)[:, None]
    ends = tuple('not-a-knot' if steps[i, 0] < _DENSE else 'clamped' for i in (0, -1))
    v = CubicSpline(times, q, bc_type=ends)(times, 1)
    secants, steps = (np.pad(each, ((1, 1), (0, 0)), 'edge') for each in (secants, steps))
    monotone, longer = (
        _MONOTONE * _minmod(secants[:-1], secants[1:]),
        np.fmax(steps[:-1], steps[1:]),
    )
    # A joint that is to wait stands still.
    slack = _SLACK / longer * (longer < _DENSE) * (secants[:-1] * secants[1:] != 0)
    return np.clip(v, np.minimum(monotone, -slack), np.maximum(monotone, slack))


def _minmod(a: Array, b: Array) -> Array:
    """Return the smaller of two values that have the same sign, or else zero."""
    return np.clip(a, np.minimum(b, 0), np.maximum(b, 0))

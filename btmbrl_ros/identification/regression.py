"""Iteratively reweighted least squares with a Gaussian prior.

    minimise ‖z‖² + Σ (w·e/σ)²,   e = Yp − target,   p = p⁰ + Bz

The sum is over the equations of all windows. Each equation's σ comes from its residuals, and
w = min(1, c/|e|) weighs outliers down. Where the windows say nothing, p stays at the prior.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.identification.constraints import most_likely_possible
from btmbrl_ros.identification.unknowns import Unknowns
from btmbrl_ros.identification.windows import Windows
from btmbrl_ros.support.arrays import Array

#: No equation is trusted beyond this share of its size: the midpoint rule is no better. Empirical.
_BEST_FIT = 1e-3
#: c, in deviations. Beyond it, as in a collision, a window counts for less.
#: Gaussian noise exceeds it in 1.2% of the windows.
_OUTLIER = 2.5
#: Rounds of reweighting, and the gap at which the barrier method stops: for a result, and for a
#: rough comparison. Empirical.
_EXACT, _ROUGH = (12, 1e-7), (4, 0.1)


class Solution(NamedTuple):
    """The best p, and what it leaves unexplained."""

    #: The best that an arm can have, and the best of all with its deviation.
    values: Array
    unbounded: Array
    deviation: Array
    #: The root mean square of each equation's residual, and their norm as a share of the input's.
    residuals: Array
    residual: float
    #: The same share for each equation and for all, with outliers clipped.
    shares: Array
    share: float


def solve(
    data: Windows, unknowns: Unknowns, free: Array, bounded: bool = True, rough: bool = False
) -> Solution:
    """Fit the `free` unknowns, and the λ of `Windows`. The others stay at their first guess."""
    (rounds, gap), valid = _ROUGH if rough else _EXACT, data.valid
    basis = unknowns.basis[:, free & unknowns.basis.any(axis=0)]
    rows = np.concatenate([data.regressor @ basis, -data.lead[..., None]], axis=2)
    target = (data.target - data.regressor @ unknowns.guess) * valid
    floor = _BEST_FIT * np.maximum(rms(data.target, valid), rms(data.drive, valid)) + 1e-9
    z, with_lead = reweighted(rows * valid[..., None], target, valid, floor, rounds)
    coupling = with_lead[-1, :-1] / with_lead[-1, -1]
    information = with_lead[:-1, :-1] - np.outer(with_lead[-1, :-1], coupling)
    values = mean = unknowns.guess + basis @ z[:-1]
    if bounded:
        values = most_likely_possible(unknowns, mean, basis, information, gap)
    error = (data.target + data.lead * z[-1] - data.regressor @ values) * valid
    clipped, _ = _clipped(error, valid, floor)
    # Where the motors are off, the arm's own dynamics stand in for the input.
    drive, own = rms(data.drive, valid), rms(data.target, valid)
    whole = np.linalg.norm(data.drive * valid) or np.linalg.norm(data.target * valid) or np.nan
    return Solution(
        values=values,
        unbounded=mean,
        deviation=np.sqrt((basis @ np.linalg.inv(information) * basis).sum(axis=1)),
        residuals=np.where(valid.any(axis=0), rms(error, valid), np.nan),
        residual=float(np.linalg.norm(error) / whole),
        shares=rms(clipped, valid) / np.maximum(np.where(drive > 0, drive, own), 1e-12),
        share=float(np.linalg.norm(clipped) / whole),
    )


def reweighted(
    rows: Array, target: Array, valid: Array, floor: Array, rounds: int
) -> tuple[Array, Array]:
    """Return the mean and information of z, where rows·z ≈ target and z's prior is N(0, I).

    Each equation's noise is taken from its residual, and counts for more where that is smooth,
    since a model's errors do not average out as noise does.
    """
    weights = valid / floor
    for _ in range(rounds):
        weighted = (rows * weights[..., None]).reshape(-1, rows.shape[-1])
        information = np.eye(rows.shape[-1]) + weighted.T @ weighted
        z = np.linalg.solve(information, weighted.T @ (target * weights).ravel())
        error = target - rows @ z
        clipped, limit = _clipped(error, valid, floor)
        noise = np.maximum(rms(clipped, valid), floor) * np.sqrt(_correlation_length(clipped))
        weights = valid / noise * limit / np.maximum(np.abs(error), limit)
    return z, information


def _clipped(error: Array, valid: Array, floor: Array) -> tuple[Array, Array]:
    """Return the residuals within ±c, and c. Gaussian noise has 1.5 median sizes as its σ."""
    typical = [
        np.median(e[v]) if v.any() else 0 for e, v in zip(abs(error.T), valid.T, strict=True)
    ]
    limit = _OUTLIER * np.maximum(1.5 * np.array(typical), floor)
    return np.clip(error, -limit, limit), limit


def _correlation_length(error: Array) -> Array:
    """Return how many windows make one independent one: at least two, as they overlap by half."""
    spectrum = np.abs(np.fft.rfft(error, 2 * len(error), axis=0)) ** 2
    covariance = np.fft.irfft(spectrum, axis=0)[: len(error)]
    correlation = covariance[1:] / np.maximum(covariance[0], 1e-300)
    return np.maximum(1 + 2 * (correlation * np.cumprod(correlation > 0, axis=0)).sum(axis=0), 2)


def rms(values: Array, valid: Array) -> Array:
    """Return the root mean square of each equation, over the windows in which it holds."""
    return np.sqrt((values**2 * valid).sum(axis=0) / np.maximum(valid.sum(axis=0), 1))

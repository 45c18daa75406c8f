"""The merit of a way back, and the step of sequential quadratic programming that improves one.

The points of a forecast fall into blocks, each twice as long as the last. With sᵢⱼ the most by
which state j breaks its margin in block i,

    merit = Σ (ρᵢ sᵢⱼ)² + (ρ·lateness)²

ρᵢ falls from block to block, since there is more time to mend a later violation. A way that does
not arrive has a lateness of 1, and counts as if it left the box after the forecast's end.

A step moves the way's input w and its offsets η. From a way of merit zero, it solves

    minimise ‖w − wanted‖² + ε‖Δη‖²   subject to   |z| ≤ 1 − margin along the linearised forecast.

From any other it ignores what is wanted, and minimises the merit with the s as slack variables.
"""

import numpy as np

from btmbrl_ros.guard.corridor import SIDES
from btmbrl_ros.guard.predictive.backups import STEPS
from btmbrl_ros.guard.predictive.forecast import Linearised, Outcome
from btmbrl_ros.guard.projection import least_distance
from btmbrl_ros.support.arrays import Array

#: A way is late after so many steps. One that is not is still a way at the next sample.
TIMELY = STEPS - 16
#: √ε, and the most that η moves in a step. Empirical, like all below.
_OFFSET_WEIGHT, _TRUST = 0.1, 2.0
#: The programme aims this much inside the margins, for the error of its linearisation.
_INWARD = 0.01
#: The step with which each block begins, after that of the way's own input; and each ρᵢ.
_BLOCKS = np.array([0, 1, 3, 7, 15, 31])
_WEIGHTS = 10.0 * 3.0 ** np.arange(len(_BLOCKS), -1, -1)
#: After so many points of a forecast, only the ends of its steps give rows.
_DENSE = 12


def merit(outcome: Outcome, must_arrive: bool) -> Array:
    """Return the merit of each way. It is zero for one that may be followed as it is."""
    starts = np.unique(_blocks(outcome.steps), return_index=True)[1]
    worst = np.maximum.reduceat(outcome.violations, starts) * _WEIGHTS[: len(starts), None, None]
    lateness = np.clip((outcome.arrival - TIMELY) / (STEPS - TIMELY), 0, 1) * must_arrive
    return np.asarray((worst**2).sum(axis=(0, 2)) + (_WEIGHTS[-1] * lateness) ** 2)


def step(way: Linearised, wanted: Array | None, bounds: Array) -> Array:
    """Return the change (1 + FUNCTIONS, m) of a way's input and η.

    `wanted` and the `bounds` (2, m) are changes of the input too.
    """
    m, (count, _, n, size) = bounds.shape[1], way.effect.shape
    points = np.flatnonzero((np.arange(count) < _DENSE) | (np.arange(count) % 2 == 1))
    rows = (way.effect[points, :, None] * SIDES[..., None]).reshape(-1, size)
    needs, start = way.excess[points] + _INWARD, np.zeros(size)
    if wanted is None:
        blocks = _blocks(way.outcome.steps[points])[:, None, None, None]
        groups = np.broadcast_to(n * blocks + np.arange(n), needs.shape).ravel()
        slacks = -np.diag(np.repeat(1 / _WEIGHTS, n))[groups]
    else:  # A row need not get better than it is.
        start[:m], needs, slacks = wanted, np.minimum(needs, -1e-9), rows[:, :0]
    low, high = np.pad(bounds, ((0, 0), (0, size - m)))
    low[m:], high[m:] = -_TRUST, _TRUST
    rows = np.vstack([rows, np.eye(size), -np.eye(size)])
    needs = np.concatenate([needs.ravel(), -high, low]) + rows @ start
    scale = np.where(np.arange(size) < m, 1.0, 1 / _OFFSET_WEIGHT)
    slacks = np.pad(slacks, ((0, 2 * size), (0, 0)))
    found = least_distance(np.hstack([rows * scale, slacks]), needs, 10.0)
    return (start if found is None else start + scale * found[:size]).reshape(-1, m)


def _blocks(steps: Array) -> Array:
    return np.searchsorted(_BLOCKS, steps)

"""The merit of a way back, and the step of sequential quadratic programming that improves one.

The points of a forecast fall into blocks, each twice as long as the last. With sᵢⱼ the most by
which state j breaks its margin in block i,

    merit = Σ sᵢⱼ² + Σ (ρdⱼ)² + lateness²

dⱼ is how much deeper into the margin the way's own input takes that state, which no later sample
can mend. Otherwise all times weigh the same. If later ones weighed less, a cart would flee a wall
at once, and drop its pole toward it.

A step moves the way's input w and its offsets η. From a way of merit zero, it solves

    minimise ‖w − wanted‖² + ε‖Δη‖²   subject to   |z| ≤ 1 − margin along the linearised forecast.

From any other it ignores what is wanted, and minimises the merit, with s and d as slack variables.
"""

import numpy as np

from btmbrl_ros.guard.predictive.backups import STEPS
from btmbrl_ros.guard.predictive.forecast import Linearised, Outcome
from btmbrl_ros.guard.projection import by_constraint_generation
from btmbrl_ros.support.arrays import SIDES, Array, clip

#: A way is late after so many steps. One that is not is still a way at the next sample.
TIMELY = STEPS - 16
#: √ε, and the most that η moves in a step. Empirical, like all below.
_OFFSET_WEIGHT, _TRUST = 0.1, 2.0
#: The programme aims this much inside the margins, for the error of its linearisation.
_INWARD = 0.01
#: The last step of each block but the last. The first block is that of the way's own input.
_BLOCKS = np.array([0, 1, 3, 7, 15, 31])
#: ρ, and the weight of the merit's root beside a change of the input.
_URGENCY, _MERIT_WEIGHT = 10.0, 100.0
#: The lateness of a way that does not arrive. It is less than a margin: the box comes first.
_NEVER = 0.03
#: After so many points of a forecast, only the ends of its steps give rows.
_DENSE = 12


def merit(outcome: Outcome, must_arrive: bool) -> Array:
    """Return the merit of each way. It is zero for one that may be followed as it is."""
    ends = outcome.steps.searchsorted(_BLOCKS, 'right').tolist()
    starts = [0, *(end for end in ends if end < len(outcome.steps))]
    worst = np.maximum.reduceat(outcome.violations, starts)
    deeper = _URGENCY * np.maximum(worst[0] - outcome.depth, 0)
    lateness = _NEVER * clip((outcome.arrival - TIMELY) / (STEPS - TIMELY), 0, 1) * must_arrive
    return np.asarray(((worst**2).sum(axis=0) + deeper**2).sum(axis=1) + lateness**2)


def step(way: Linearised, wanted: Array | None, bounds: Array) -> Array:
    """Return the change (1 + FUNCTIONS, m) of a way's input and η.

    `wanted` and the `bounds` (2, m) are changes of the input too.
    """
    m, (count, _, _, size) = bounds.shape[1], way.effect.shape
    points = np.flatnonzero((np.arange(count) < _DENSE) | (np.arange(count) % 2 == 1))
    start = np.zeros(size)
    if wanted is None:
        points, needs, slacks = _softened(way, points)
    else:  # A row need not get better than it is.
        start[:m], needs = wanted, np.minimum(way.excess[points] + _INWARD, -1e-9)
        slacks = np.zeros((needs.size, 0))
    rows = (way.effect[points, :, None] * SIDES[..., None]).reshape(-1, size)
    low, high = np.hstack([bounds, np.full((2, size - m), -_TRUST * SIDES)])
    rows = np.vstack([rows, np.eye(size), -np.eye(size)])
    needs = np.concatenate([needs.ravel(), -high, low]) + rows @ start
    scale = np.where(np.arange(size) < m, 1.0, 1 / _OFFSET_WEIGHT)
    slacks = np.vstack([slacks, np.zeros((2 * size, slacks.shape[1]))])
    found = by_constraint_generation(np.hstack([rows * scale, slacks]), needs, 10.0)
    return (start if found is None else start + scale * found[:size]).reshape(-1, m)


def _softened(way: Linearised, points: Array) -> tuple[Array, Array, Array]:
    """Return the points, with those of the first block again for d; by how much their rows are
    broken; and how far a unit of each slack variable relaxes each row."""
    blocks, n = np.searchsorted(_BLOCKS, way.outcome.steps[points]), way.excess.shape[-1]
    own = points[blocks == 0]
    needs = np.concatenate([way.excess[points] + _INWARD, way.excess[own] - way.outcome.depth])
    blocks = np.append(blocks, np.full(len(own), len(_BLOCKS) + 1))
    variables = np.broadcast_to(n * blocks[:, None, None, None] + np.arange(n), needs.shape)
    weights = _MERIT_WEIGHT * np.append(np.ones(len(_BLOCKS) + 1), _URGENCY).repeat(n)
    return np.append(points, own), needs, -np.diag(1 / weights)[variables.ravel()]

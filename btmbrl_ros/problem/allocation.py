"""Control allocation: the input within its limits that is nearest to a wanted one.

    minimise (w − wanted)ᵀH(w − wanted)   subject to   |w| ≤ limit

To clip each input by itself would turn the vector: two rotors that both saturate lose the small
difference that steers. This is the redistributed pseudo-inverse method. The input that is furthest
beyond its limit is pinned there, the others make up for it, and so on.
"""

import numpy as np

from btmbrl_ros.compiling.branches import at_largest, surely
from btmbrl_ros.support.arrays import Array, saturate


def allocate(wanted: Array, limit: Array, freedom: Array) -> tuple[Array, Array]:
    """Return the inputs (N, m), given `freedom` = H⁻¹ (N, m, m); and what is left of that matrix,
    which is zero in the rows and columns of a pinned input."""
    w, within = wanted, saturate(wanted, limit)
    if len(limit) == 1:
        return within, freedom * (w == within)[..., None]
    for _ in limit:
        excess, variances = w - within, freedom.diagonal(0, 1, 2)
        if surely(~excess.any()):
            break
        costs = excess**2 / np.where(variances > 0, variances, np.inf)
        cost, variance, beyond, column = at_largest(costs, costs, variances, excess, freedom)
        share = column / np.where(cost > 0, variance, np.inf)[:, None]
        w = w - share * beyond[:, None]
        within, freedom = saturate(w, limit), freedom - share[..., None] * column[:, None]
    return within, freedom

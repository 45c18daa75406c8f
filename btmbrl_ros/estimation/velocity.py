"""A velocity with less noise: a complementary filter, kept within the bounds of the measurement.

    v̂ ← clip(v̂ + α(Δq/Δt − v̂), v − bound, v + bound)

Positions are often far better than velocities. At rest v̂ is then nearly zero, so no noise reaches
the motors. In a fast motion it trails the measurement by no more than the bound.
"""

import numpy as np

from btmbrl_ros.compiling.branches import smaller
from btmbrl_ros.support.arrays import Array, clip

#: The greatest α/Δt, 1/s. Empirical: about twice the bandwidth of the learner's velocity loops.
_BANDWIDTH = 40.0
#: α is such that the noise of the positions adds at most this share of the bound. A choice.
_NOISE_SHARE = 0.25


def smoothed(last: Array, x: Array, dt: float, noise: float, bound: float) -> Array:
    """Return the state x with smoothed velocities. `last` is the result for the sample dt before.

    `noise` and `bound` are the largest errors of a position and of a velocity.
    """
    n = len(x) // 2
    share = smaller(dt * smaller(_NOISE_SHARE * bound / max(noise, 1e-9), _BANDWIDTH), 1.0)
    v = last[n:] + share * ((x[:n] - last[:n]) / dt - last[n:])
    return np.concatenate([x[:n], clip(v, x[n:] - bound, x[n:] + bound)])

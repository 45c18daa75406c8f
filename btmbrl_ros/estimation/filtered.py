"""An arm's filtered regressor, which needs no measured acceleration.

    F[χu] = F[χY(q, v, v̇)]·π,   F = ω²/(s + ω)²

Both sides of the dynamics pass the same low-pass filter F (Slotine and Li, "Composite adaptive
control of robot manipulators", Automatica 25(4), 1989). The weight χ is 1 while a joint slides, and
0 while it may stick, since its friction is then unknown.
"""

import numpy as np

from btmbrl_ros.compiling.branches import larger
from btmbrl_ros.estimation.regression import SLIDING
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.support.arrays import Array, clip


def lagged(state: Array, value: Array, time_constants: float) -> Array:
    """Return the state of a first-order filter after so many of its time constants."""
    return state - np.expm1(-time_constants) * (value - state)


def low_pass(stages: Array, value: Array, omega: float, dt: float) -> Array:
    """Return F's two stages (2, …) after it has had this input for dt. The second is its output."""
    first = lagged(stages[0], value, omega * dt)
    second = lagged(stages[1], first, omega * dt)
    return np.stack([first, second])


def acceleration_variance(error: float, period: float, omega: float) -> float:
    """Return the variance of F[v̇], for uniform noise of up to `error` on the velocities."""
    return larger(error, 1e-6) ** 2 / 3 * period * omega**3 / 4


def sliding_weight(arm: Arm, before: Array, after: Array, error: float) -> Array:
    """Return χ for an interval between two measured velocities, with this bound on their error.

    It rises gradually with the speed. A step in χ would let the noise of one velocity through.
    """
    if not arm.sticks:
        return np.ones_like(after)
    speed = np.minimum(before * np.sign(after), np.abs(after))
    least = larger(SLIDING * arm.slip_speed, 2 * error)
    return clip(2 * speed / least - 1.5, 0, 1)

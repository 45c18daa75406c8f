"""An arm's filtered regressor, which needs no measured acceleration.

    F[χu] = F[χY(q, v, v̇)]·π,   F = ω²/(s + ω)²

Both sides of the dynamics pass the same low-pass filter F (Slotine and Li, "Composite adaptive
control of robot manipulators", Automatica 25(4), 1989). The weight χ is 1 while a joint slides, and
0 while it may stick, since its friction is then unknown.

A command u acts after a delay between zero and 2δ. With ū = u/(δs + 1), the torque is taken to be
ū + κ(u − ū). That is u itself for κ = 1, and Padé's approximant of the delay 2δ for κ = −1.
"""

import numpy as np

from btmbrl_ros.compiling.branches import larger
from btmbrl_ros.estimation.regression import torque_regressor
from btmbrl_ros.models.arm import Arm, Rigid
from btmbrl_ros.support.arrays import Array, clip

#: A filter at rest settles here. It would else decay to subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-100
#: A signal shows from this many deviations of its noise. 3% of the noise's power lies beyond.
SIGNIFICANT = 3.0


def lagged(state: Array, value: Array, time_constants: float) -> Array:
    """Return the state of a first-order filter after so many of its time constants."""
    return state - np.expm1(-time_constants) * (value - state)


def low_pass(stages: Array, value: Array, omega: float, dt: float) -> Array:
    """Return F's two stages (2, …) after it has had this input for dt. The second is its output."""
    first = lagged(stages[0], value + _NEGLIGIBLE, omega * dt)
    second = lagged(stages[1], first, omega * dt)
    return np.stack([first, second])


def acceleration_variance(error: float, period: float, omega: float) -> float:
    """Return the variance of F[v̇], for uniform noise of up to `error` on the velocities."""
    return larger(error, 1e-6) ** 2 / 3 * period * omega**3 / 4


def delayed(last: Array, command: Array, delay: float, dt: float) -> tuple[Array, Array]:
    """Return ū after the command has stood for dt, and the mean of u − ū in that time."""
    lagging = lagged(last, command, dt / delay)
    return lagging, (lagging - last) * (delay / dt)


def sliding_weight(arm: Arm, before: Array, after: Array, least: float, full: float) -> Array:
    """Return χ for an interval between two measured velocities.

    It rises between the speeds `least` and `full`, since a step would let the noise of one velocity
    through. The noise of the mean velocity is uncorrelated with that of v̇, and biases no inertia.
    """
    if not arm.sticks:
        return np.ones_like(after)
    speed = np.abs(before + after) / 2 * (before * after > 0)
    return clip((speed - least) / (full - least), 0, 1)


def sliding_regressor(arm: Arm, parts: Rigid, v: Array, acceleration: Array) -> Array:
    """Return Y. Dry friction gets the sign of v, since the model's tanh falls short when slow."""
    regressor = torque_regressor(arm, parts, v, acceleration)
    if arm.sticks:
        regressor[:, arm.inputs : arm.states] = np.diag(np.sign(v))
    return regressor

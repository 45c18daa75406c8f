"""Moreau's time stepping, for an arm whose joints stick, however stiff its friction.

    M(v⁺ − v) + h·f_v∘v̄ + h·f_c∘Sign(v⁺) ∋ h(u − c − gravity)

v⁺ is the velocity after the step h, and v̄ lies between v and v⁺. Sign(0) is the range [−1, 1].
"""

import math

import numpy as np

from btmbrl_ros.models.arm import Arm
from btmbrl_ros.sim.physics import DivergedError, Path
from btmbrl_ros.support.arrays import Array

#: The longest step, s. A choice: half of the period at 1 kHz.
_STEP = 5e-4
#: No arm has such a state or torque, and the simulators' arithmetic is safe below it.
_LARGEST = 1e6


class StickingPhysics:
    """Friction is implicit, and at rest takes any value up to its bound."""

    def __init__(self, model: Arm, theta: Array) -> None:
        self._model, self._theta = model, theta
        n = model.inputs
        self._damping, self._dry = np.diag(theta[:n]), theta[n : 2 * n]

    def move(self, x: Array, u: Array, duration: float) -> Path:
        """Return the motion from x under the torque u, in steps of at most 0.5 ms."""
        n, count = len(u), math.ceil(duration / _STEP * (1 - 1e-9))
        h, states = duration / count, np.empty((count, len(x)))
        for state in states:
            check_bounded(x, u)
            q, v = x[:n], x[n:]
            middle = np.concatenate([q + h / 2 * v, v])
            (inertia,), (coriolis,), (gravity,) = self._model.rigid(middle[None], self._theta)
            # The trapezoid rule where damping is mild; backward Euler where it would ring.
            stiffness = h * self._damping.diagonal() * np.linalg.inv(inertia).diagonal()
            late = np.maximum(0.5, 1 - 1 / np.maximum(stiffness, 1.0))
            damping = h * self._damping
            impulse = inertia @ v + h * (u - coriolis - gravity) - damping @ ((1 - late) * v)
            end = _slide(inertia + damping * late, impulse, h * self._dry, np.sign(v))
            state[:n], state[n:] = q + h * (v + late * (end - v)), end
            x = state
        return Path(states, np.full(count, h))


def check_bounded(x: Array, u: Array) -> None:
    """Raise `DivergedError` for a state or torque that cannot be simulated."""
    if not (np.abs(x).max() < _LARGEST and np.abs(u).max() < _LARGEST):
        raise DivergedError(f'the simulated state diverged near x = {x.tolist()}')


def _slide(matrix: Array, impulse: Array, dry: Array, signs: Array) -> Array:
    """Solve matrix·v + dry·Sign(v) ∋ impulse from a guess of the signs, by Murty's pivoting."""
    identity = np.eye(len(dry))
    for _ in range(1000):
        slips = (signs != 0) | (dry == 0)
        # The unknown is the velocity of a joint that slips, and the friction of one that sticks.
        unknown = np.linalg.solve(np.where(slips, matrix, identity), impulse - dry * signs)
        wrong = np.where(slips, unknown * signs * dry < 0, np.abs(unknown) > dry * (1 + 1e-9))
        if not wrong.any():
            break
        first = wrong.argmax()
        signs[first] = 0.0 if slips[first] else np.sign(unknown[first])
    return np.where(slips, unknown, 0.0)

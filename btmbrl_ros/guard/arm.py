"""The conditions under which a torque keeps an arm in its corridor.

Each scenario is a linear model, M v̇ = u − load − b∘v, that is solved exactly in its modes, since
friction may outweigh inertia within one sample. docs/safety.md gives the argument.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from btmbrl_ros.guard.authority import authority, loaded, payload_weights
from btmbrl_ros.guard.corridor import SIDES, SPEED_MARGIN, Corridor
from btmbrl_ros.guard.history import History
from btmbrl_ros.guard.projection import Conditions
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.settings.config import Config
from btmbrl_ros.support.arrays import Array

#: Damping is at least this share of a joint's inertia a second, so that it can be divided by.
_LEAST_DAMPING = 1e-3
#: From x, the two-sided bounds and the error of a measurement, to the gain (S, n, n) and the
#: two-sided greatest change of velocity (S, 2, n) at zero torque.
Prediction = Callable[[Array, Array, float], tuple[Array, Array]]


class _Response(NamedTuple):
    """For S scenarios and K delays: the velocity changes by change[:, k] + gain @ u."""

    change: Array
    gain: Array
    #: (S, K, n): the share of its final value that each mode has reached by then.
    settled: Array


class ArmConditions(ABC):
    """Requires of each scenario, at each delay, that the velocity ends within the corridor."""

    #: The share of the velocity range kept free at each end, and how often noise counts on top.
    margin_share, noise_gain = SPEED_MARGIN, 1.0

    def __init__(self, config: Config, arm: Arm, history: History) -> None:
        n = arm.inputs
        self._arm, self._history, self._noise = arm, history, config['noise_bound']
        motors = authority(config, arm)
        self._corridor = Corridor(config, motors.speeds, motors.braking, self.margin_share)
        self._weights = payload_weights(config.prior, arm)
        lower, upper = config.array('theta.lower'), config.array('theta.upper')
        middle = (config.array('limits.lower') + config.array('limits.upper')) / 2
        inertia = loaded(arm, self._weights, middle).inertia[0].diagonal()
        # The least viscous friction, and how much more there may be; the range of the Coulomb.
        self._least = np.maximum(lower[:n], _LEAST_DAMPING * inertia)
        self._rise = np.maximum(upper[:n] - self._least, 0)
        self._coulomb = lower[n : 2 * n], upper[n : 2 * n]
        self._ends = (config.sampling.hold + history.delays)[:, None]
        self._sums = np.tri(len(history.delays), len(history.delays) - 1, -1)

    @abstractmethod
    def conditions(self, x: Array, velocity_error: float) -> Conditions:
        """Return the conditions on the torque for the measured state x. Call it once a sample."""

    def _conditions(self, x: Array, velocity_error: float, predict: Prediction) -> Conditions:
        n, error = self._arm.inputs, self._noise + velocity_error
        margin = self._corridor.margin(self.noise_gain * error)
        bounds = self._corridor.speeds(x[:n], margin)
        gain, reach = predict(x, bounds, error)
        excess = SIDES * x[n:] - bounds
        # In the metric of the mobility, a joint is held back by its own motor, as by a wall.
        return Conditions(gain, -excess - reach, excess, margin, gain[0])

    def _respond(self, times: Array, modes: Array, resistance: Array) -> _Response:
        """Play out the commands in flight, and then u, against the present resistance."""
        back = modes.swapaxes(1, 2)
        settled = -np.expm1(self._ends / np.minimum(-times[:, None], -1e-12))
        in_flight = (settled[:, 1:] - settled[:, :-1]) * (self._history.in_flight() @ modes)
        change = (self._sums @ in_flight - settled * (resistance @ modes)) @ back
        return _Response(change, (modes * settled[:, :1]) @ back, settled)


def modes_of(inertia: Array, damping: Array) -> tuple[Array, Array]:
    """Return the time constants τ and the modes V, with VᵀMV = diag τ and Vᵀ(diag b)V = I."""
    scale = damping[..., None] ** -0.5
    scaled = scale * inertia * scale.swapaxes(-1, -2)
    times, modes = _eigh_2x2(scaled) if scaled.shape == (4, 2, 2) else np.linalg.eigh(scaled)
    return times, modes * scale


def _eigh_2x2(matrices: Array) -> tuple[Array, Array]:
    """For a few positive definite matrices, a rotation in plain floats is much the faster."""
    values: list[float] = []
    vectors: list[float] = []
    for (a, b), (_, d) in matrices.tolist():
        large, angle = (a + d) / 2 + math.hypot((a - d) / 2, b), math.atan2(2 * b, a - d) / 2
        cos, sin = math.cos(angle), math.sin(angle)
        values += large, (a * d - b * b) / large
        vectors += cos, -sin, sin, cos
    return np.array(values).reshape(-1, 2), np.array(vectors).reshape(-1, 2, 2)


def _inverse_diagonal(rows: list[list[float]]) -> list[float]:
    if len(rows) != 2:
        return list(np.linalg.inv(rows).diagonal())
    (a, b), (_, d) = rows
    return [1 / (a - b * b / d), 1 / (d - b * b / a)]


class PriorConditions(ArmConditions):
    """Uses no data: the scenarios are the corners of the prior range of friction."""

    def __init__(self, config: Config, arm: Arm, history: History) -> None:
        super().__init__(config, arm, history)
        self._corners = np.array(list(itertools.product((0.0, 1.0), repeat=arm.inputs)))
        self._most = (self._least + self._rise + self._coulomb[1] / arm.slip_speed).tolist()
        self._horizon = config.sampling.horizon

    def plainly_safe(self, x: Array, u: Array, velocity_error: float) -> bool:
        """Tell, without solving for the modes, that u meets the conditions. It may miss that.

        Damping shrinks every motion in the norm of M. That bounds the change of velocity in that
        norm by `size`, and a joint's part of it by √(M⁻¹)ᵢᵢ times as much.
        """
        n, horizon, state = self._arm.inputs, self._horizon, x.tolist()
        inertia, coriolis, gravity = self._arm.rigid_parts(x)
        rows, loads = inertia[0].tolist(), (coriolis + gravity).tolist()[0]
        reaches = [math.sqrt(w) for w in _inverse_diagonal(rows)]
        commands, size = zip(u.tolist(), *self._history.in_flight().tolist(), strict=True), 0.0
        for j, torques in enumerate(commands):
            impulse = horizon * reaches[j]
            size += impulse * max(max(torques) - loads[j], loads[j] - min(torques))
            size += abs(state[n + j]) * min(impulse * self._most[j], math.sqrt(rows[j][j]))
        error, admits = self.noise_gain * (self._noise + velocity_error), self._corridor.admits
        return all(admits(j, state[j], state[n + j], reaches[j] * size + error) for j in range(n))

    def conditions(self, x: Array, velocity_error: float) -> Conditions:
        return self._conditions(x, velocity_error, self._predict)

    def _predict(self, x: Array, bounds: Array, error: float) -> tuple[Array, Array]:
        v, slip = x[self._arm.inputs :], self._arm.slip_speed
        inertia, coriolis, gravity = self._arm.rigid_parts(x)
        # Coulomb friction acts as a damping of at most its secant, taken at half the speed.
        speed = np.abs(v) / 2 + 1e-9
        more = self._rise + self._coulomb[1] * np.tanh(speed / slip) / speed
        damping = self._least + self._corners * more
        resistance = (coriolis + gravity + damping * v)[:, None]
        change, gain, _ = self._respond(*modes_of(inertia, damping), resistance)
        return gain, (change[:, :, None] * SIDES).max(axis=1)

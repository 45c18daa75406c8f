"""The conditions under which a torque keeps an arm in its corridor.

Each scenario is a linear model, M v̇ = u − load − b∘v, that is solved exactly in its modes, since
friction may outweigh inertia within one sample. docs/safety.md gives the argument.
"""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from btmbrl_ros.arrays import Array
from btmbrl_ros.control.guard_authority import authority, loaded, payload_weights
from btmbrl_ros.control.guard_corridor import SIDES, Corridor, Timing
from btmbrl_ros.control.guard_history import History
from btmbrl_ros.control.guard_projection import Conditions
from btmbrl_ros.models.arm import Arm

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config

#: Damping is at least this share of a joint's inertia a second, so that it can be divided by.
_LEAST_DAMPING = 1e-3
#: Up to this many joints, every corner of the friction range is a scenario.
_MOST_CORNERS = 3


class _Response(NamedTuple):
    """For S scenarios and K delays: Δv = change[:, k] + gain @ u at the end of the hold."""

    change: Array
    gain: Array
    #: (S, n, n) and (S, K, n): a steady torque w adds modes @ (settled[:, k] ∘ modesᵀw).
    modes: Array
    settled: Array


class ArmConditions:
    """Takes friction from the prior range alone: its corners are the scenarios."""

    #: How many times the error of a measured velocity enters a prediction.
    _noise_gain = 1.0

    def __init__(self, config: Config, arm: Arm, history: History) -> None:
        n = arm.inputs
        self._arm, self._history, self._noise = arm, history, config['noise_bound']
        self._corridor = Corridor(config, authority(config, arm).braking)
        self._weights = payload_weights(config, arm)
        lower, upper = config.array('theta.lower'), config.array('theta.upper')
        self._viscous = np.array([lower[:n], upper[:n]])
        self._coulomb = np.array([lower[n : 2 * n], upper[n : 2 * n]])
        middle = (config.array('limits.lower') + config.array('limits.upper')) / 2
        inertia = loaded(arm, self._weights, middle).inertia.diagonal(axis1=1, axis2=2).min(axis=0)
        self._least = np.maximum(self._viscous[0], _LEAST_DAMPING * inertia)
        self._ages = -(Timing.of(config).hold + history.delays)[:, None]
        slots = len(history.delays)
        self._sums = np.tri(slots, slots - 1, -1)
        corners = itertools.product((0.0, 1.0), repeat=min(n, _MOST_CORNERS))
        self._corners = np.array(list(corners))

    def conditions(self, x: Array, velocity_error: float) -> Conditions:
        """Return the conditions on the torque for the measured state x."""
        n = self._arm.inputs
        v, error = x[n:], self._noise + velocity_error
        margin = self._corridor.margin(self._noise_gain * error)
        bounds = self._corridor.speeds(x[:n], margin)
        response, reach = self._predict(x, bounds, error)
        excess = SIDES * v - bounds
        # In the metric of the mobility, a joint is held back by its own motor, as by a wall.
        return Conditions(response.gain, -excess - reach, excess, margin, response.gain[0])

    def _predict(self, x: Array, bounds: Array, error: float) -> tuple[_Response, Array]:
        """Return the response, and its two-sided worst change of velocity at zero torque."""
        v = x[self._arm.inputs :]
        inertia, coriolis, gravity = self._arm.rigid_parts(x)
        # Coulomb friction acts as a damping of at most its secant, taken at half the speed.
        slip = self._arm.slip_speed
        speed = np.abs(v) / (2 * slip) + 1e-9
        most = self._viscous[1] + self._coulomb[1] * np.tanh(speed) / (speed * slip)
        damping = self._least + self._corners * np.maximum(most - self._least, 0)
        response = self._respond(inertia, damping, coriolis + gravity + damping * v)
        return response, (response.change[:, :, None] * SIDES).max(axis=1)

    def _respond(self, inertia: Array, damping: Array, resistance: Array) -> _Response:
        scale = damping[..., None] ** -0.5
        times, modes = np.linalg.eigh(scale * inertia * scale.swapaxes(-1, -2))
        modes *= scale
        back = modes.swapaxes(1, 2)
        settled = -np.expm1(self._ages / np.maximum(times[:, None], 1e-12))
        in_flight = (settled[:, 1:] - settled[:, :-1]) * (self._history.in_flight() @ modes)
        change = (self._sums @ in_flight - settled * (resistance[:, None] @ modes)) @ back
        return _Response(change, (modes * settled[:, :1]) @ back, modes, settled)


class MeasuredArmConditions(ArmConditions):
    """Narrows friction to what explains the last few samples, for each extreme payload.

    Each payload is two scenarios: the other joints slide freely, or friction holds their speed.
    `excess` below is the friction beyond that of the least damping. It rises with the velocity.
    """

    _noise_gain = 3.0

    def _predict(self, x: Array, bounds: Array, error: float) -> tuple[_Response, Array]:
        n = self._arm.inputs
        v, eye = x[n:], np.eye(n)
        inertia, coriolis, gravity = loaded(self._arm, self._weights, x)
        load = coriolis + gravity
        least, fastest = self._excess(v, inertia, load, error)
        middle = (least[:, 0] - least[:, 1]) / 2
        inertia = np.concatenate([inertia, inertia * eye])
        least, middle, load = (np.concatenate([a, a]) for a in (least, middle, load))
        response = self._respond(inertia, self._least, load + middle + self._least * v)
        own = response.settled @ (response.modes**2).swapaxes(1, 2)

        # A joint's own friction at its bound: no less than measured, unless it was faster then,
        # and no less than the prior's, which may first stop a joint that moves the other way.
        rise = np.maximum(self._viscous[1] - self._least, 0)
        measured = least - rise * np.maximum(fastest - bounds, 0)
        sliding = self._coulomb[0] * np.tanh(bounds / self._arm.slip_speed)
        stopping = (1 / own[:, :1] - self._least) * np.maximum(-SIDES * v, 0)
        prior = np.where(fastest[::-1] < 0, np.minimum(sliding, least), sliding - stopping)
        friction = np.where(bounds > 0, np.maximum(measured, prior), measured)
        relief = own[:, :, None] * (friction - SIDES * middle[:, None])[:, None]
        return response, (response.change[:, :, None] * SIDES - relief).max(axis=1)

    def _excess(self, v: Array, inertia: Array, load: Array, error: float) -> tuple[Array, Array]:
        """Return the two-sided least excess (P, 2, n) and greatest velocity of the last samples."""
        self._history.see(v)
        window = self._history.window()
        velocities = v[None] if window is None else window.velocities
        fastest = (velocities[:, None] * SIDES).max(axis=0) + error
        slowest = -fastest[::-1]
        shape = np.tanh(slowest / self._arm.slip_speed)
        if self._arm.sticks:
            shape = np.where(slowest > 0, shape, -1.0)
        rise = np.maximum(self._viscous[1] - self._least, 0)
        prior = np.where(
            slowest > 0, self._coulomb[0] * shape, self._coulomb[1] * shape + rise * slowest
        )
        if window is None:
            return np.broadcast_to(prior, (len(load), *prior.shape)), fastest
        explained = inertia @ window.acceleration + load + self._least * window.velocity
        torque = (window.torques[:, None] * SIDES).min(axis=0)
        shown = torque - SIDES * explained[:, None]
        # Of the range that the unknown delay leaves, the part within the prior. A payload other
        # than the true one is off by at most `spread`; what lies beyond that is not believed.
        least = np.minimum(np.maximum(prior, shown), -shown[:, ::-1])
        spread = explained.max(axis=0) - explained.min(axis=0)
        return np.minimum(np.maximum(least, prior - spread), spread - prior[::-1]), fastest


def arm_conditions(config: Config, arm: Arm, history: History) -> ArmConditions:
    """Return the conditions that suit the arm."""
    by_prior = arm.known_gain and not arm.sticks and arm.inputs <= _MOST_CORNERS
    return (ArmConditions if by_prior else MeasuredArmConditions)(config, arm, history)

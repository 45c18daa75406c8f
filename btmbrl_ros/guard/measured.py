"""The conditions for an arm whose prior alone would forbid all motion."""

from __future__ import annotations

from functools import partial

import numpy as np

from btmbrl_ros.guard.arm import ArmConditions, PriorConditions, modes_of
from btmbrl_ros.guard.authority import compact_payloads, loaded
from btmbrl_ros.guard.corridor import SIDES
from btmbrl_ros.guard.history import History, Window
from btmbrl_ros.guard.payload import Payloads
from btmbrl_ros.guard.projection import Conditions, Doubt
from btmbrl_ros.models.arm import Arm, Rigid
from btmbrl_ros.settings.config import Config
from btmbrl_ros.support.arrays import Array

#: Up to this many joints, every corner of the friction range can be a scenario.
_MOST_CORNERS = 3


def kind_of_conditions(arm: Arm) -> type[ArmConditions]:
    """Return the conditions that suit an arm."""
    by_prior = arm.known_gain and not arm.sticks and arm.inputs <= _MOST_CORNERS
    return PriorConditions if by_prior else MeasuredConditions


class MeasuredConditions(ArmConditions):
    """Narrows friction to what explains the last few samples, for each payload and delay.

    The other joints slide freely, in which case the velocity may peak early, or friction holds
    their speeds. The `extra` friction, beyond the least viscous, rises with the velocity.
    """

    margin_share, noise_gain = 0.06, 3.0

    def __init__(self, config: Config, arm: Arm, history: History) -> None:
        super().__init__(config, arm, history)
        extremes, timing = self._weights, config.sampling
        self._weights = np.concatenate([extremes, compact_payloads(config, arm, extremes[1:])])
        self.likely = Payloads(config, self._weights)
        free, held = np.arange(len(self._weights)), np.arange(len(extremes))
        self._payloads = np.concatenate([free, free, held])
        self._ends = np.tile(self._ends, (len(self._payloads), 1, 1))
        self._ends[len(free) : 2 * len(free)] -= timing.hold - timing.period
        self._held_modes = np.tile(np.diag(self._least**-0.5), (len(held), 1, 1))

    def conditions(self, x: Array, velocity_error: float) -> Conditions:
        history = self._history
        self.likely.observe(x, history.last, history.elapsed)
        window = history.window(x[self._arm.inputs :])

        def under(weights: Array) -> Conditions:
            return self._conditions(x, velocity_error, partial(self._predict, weights, window))

        held = self._arm.rigid_parts(x).gravity[:1] if window is None else window.torques
        doubt = Doubt(held.mean(axis=0), lambda: under(self.likely.weights()))
        return under(self._weights)._replace(doubt=doubt)

    def _predict(
        self, weights: Array, window: Window | None, x: Array, bounds: Array, error: float
    ) -> tuple[Array, Array]:
        v, payloads = x[self._arm.inputs :], self._payloads
        inertia, coriolis, gravity = rigid = loaded(self._arm, weights, x)
        extra, shown, fastest = self._friction(x, rigid, window, error)
        times, modes = modes_of(inertia, self._least)
        held = inertia[: len(self._held_modes)].diagonal(axis1=1, axis2=2) / self._least
        times = np.concatenate([times, times, held])
        modes = np.concatenate([modes, modes, self._held_modes])
        resistance = (coriolis + gravity + self._least * v)[:, None] + extra
        change, gain, settled = self._respond(times, modes, resistance[payloads])
        own = (settled @ (modes * modes).swapaxes(1, 2))[:, :, None]

        # A joint's own friction at its bound is no less than shown, unless it was faster then,
        # and no less than the prior's, which may first stop a joint that moves the other way.
        measured = shown - self._rise * np.maximum(fastest - bounds, 0)
        sliding = self._coulomb[0] * np.tanh(bounds / self._arm.slip_speed)
        sliding = np.where(fastest[::-1] < 0, np.minimum(sliding, shown.max(axis=(0, 1))), sliding)
        stopping = (1 / own[:, :1] - self._least) * np.maximum(-SIDES * v, 0)
        prior = np.where(bounds > 0, sliding, -np.inf) - stopping
        relief = np.maximum(measured[payloads], prior) - (extra[:, :, None] * SIDES)[payloads]
        return gain, (change[:, :, None] * SIDES - own * relief).max(axis=1)

    def _friction(
        self, x: Array, rigid: Rigid, window: Window | None, error: float
    ) -> tuple[Array, Array, Array]:
        """Return the extra friction (P, K, n) of the last samples, its two-sided lower bound, and
        their two-sided greatest velocity."""
        inertia, coriolis, gravity = rigid
        velocities = x[None, self._arm.inputs :] if window is None else window.velocities
        fastest = (velocities[:, None] * SIDES).max(axis=0) + error
        slowest = -fastest[::-1]
        shape = np.tanh(slowest / self._arm.slip_speed)
        backward = self._coulomb[1] * (-1.0 if self._arm.sticks else shape) + self._rise * slowest
        least = np.where(slowest > 0, self._coulomb[0] * shape, backward)
        if window is None:
            each = np.ones((len(inertia), 1, 1))
            return each * (least[0] - least[1]) / 2, each[..., None] * least, fastest
        explained = inertia @ window.acceleration + coriolis + gravity
        extra = window.torques - (explained + self._least * window.velocity)[:, None]
        # A payload other than the true one is off by its weight. More than that is not believed.
        least = least - np.ptp(self._weights @ self._arm.rigid_parts(x).gravity[:11], axis=0)
        extra = np.minimum(np.maximum(extra, least[0]), -least[1])
        return extra, extra[:, :, None] * SIDES, fastest

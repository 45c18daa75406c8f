"""The torque that makes up for what the model of a real arm misses."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from btmbrl_ros.arrays import Array, finite
from btmbrl_ros.control.estimate import Estimate
from btmbrl_ros.control.riccati import feedback_bandwidth
from btmbrl_ros.control.servo import BANDWIDTH, settled
from btmbrl_ros.control.stateful import Stateful
from btmbrl_ros.models.arm import Arm

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config

#: The offset stays within the prior's most Coulomb friction plus this share of the torque limit.
_EFFORT_SHARE = 0.1
#: On a stuck joint it grows by the most Coulomb friction in the first time, once the joint has
#: been stuck for the second, s.
_BREAKAWAY, _PATIENCE = 0.7, 0.15


class Offset(Stateful):
    """A bounded disturbance observer, which also works a stuck joint loose.

    A joint that sticks tells the estimator nothing, so without this it would stay short of the
    goal for ever. The offset is no part of the learned policy.
    """

    _memory = ('_offset', '_stuck', '_v', '_coulomb')

    def __init__(self, config: Config) -> None:
        assert isinstance(config.model, Arm)
        self._arm, n = config.model, config.model.inputs
        self._rate = 0.5 * min(feedback_bandwidth(config), BANDWIDTH)
        self._settled, self._longest = settled(config), 0.5 / self._rate
        self._slip = max(self._arm.slip_speed, 3 * config['noise_bound'])
        self._friction = config.array('theta.upper')[n : 2 * n]
        self._bound = self._friction + _EFFORT_SHARE * config.effort()
        self.restart()

    def restart(self) -> None:
        """Start again from no offset."""
        self._offset, self._stuck, self._v, self._coulomb = np.zeros((4, self._arm.inputs))

    def add(self, u: Array, x: Array, estimate: Estimate, dt: float) -> Array:
        """Return the policy's torque u plus the offset, dt after the previous sample."""
        n, goal, theta = self._arm.inputs, estimate.goal, estimate.theta
        v, coulomb = x[n:], theta[n : 2 * n]
        if 0 < dt <= self._longest and finite(estimate.applied):
            toward = np.tanh((goal - x[:n]) / self._settled)
            sliding = np.tanh(v / self._slip)
            still = 1 - np.abs(sliding)
            away = np.abs(goal - x[:n]) > 1.5 * self._settled
            inertia, coriolis, gravity = (term[0] for term in self._arm.rigid(x[None], theta))
            friction = theta[:n] * v + coulomb * (sliding + still * toward)
            # From the torque that acted, so that it does not wind up against the guard.
            own = estimate.applied - self._offset
            missed = dt * (own - gravity - coriolis - friction) - inertia @ (v - self._v)
            self._stuck = (self._stuck + dt) * (away & (still > 0.5))
            urge = np.minimum(self._stuck / _PATIENCE, 1) ** 2 * self._friction / _BREAKAWAY
            offset = self._offset + (away | (still < 0.5)) * self._rate * missed
            # Friction that θ̂ has just taken in need no longer be carried here.
            taken = np.clip((coulomb - self._coulomb) * toward * np.sign(offset), 0, np.abs(offset))
            offset += dt * urge * toward - taken * np.sign(offset)
            self._offset = np.minimum(np.maximum(offset, -self._bound), self._bound)
        self._v, self._coulomb = v, coulomb
        return u + self._offset

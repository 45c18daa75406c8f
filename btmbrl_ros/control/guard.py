"""The last stage before the motors."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from btmbrl_ros.arrays import Array, finite, vector
from btmbrl_ros.control.stateful import Stateful

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config


class Guard(Stateful):
    """Keeps torques finite and within `limits.effort`."""

    _memory = ('interventions',)

    def __init__(self, config: Config) -> None:
        self._model, self._effort = config.model, config.effort()
        #: What the last call did: 'pass', 'limit', 'hold' or 'recover'.
        self.mode = 'pass'
        #: How many torques the guard has changed.
        self.interventions = 0
        #: Added to `noise_bound` for velocities that are estimated from positions.
        self.velocity_error = 0.0

    def report(self) -> dict[str, Any]:
        """Return the guard's part of a run's summary, as plain values."""
        return {'guard_mode': self.mode, 'guard_interventions': self.interventions}

    def restart(self) -> None:
        """Forget the past samples: the next is not their successor."""

    def filter(self, t: float, x: Any, wanted: Any, applied: Any = None) -> Array:
        """Return the safe torque nearest to `wanted`."""
        u = vector('wanted', wanted, self._model.inputs)
        return np.clip(u, -self._effort, self._effort) if finite(u) else self.hold(t, x, applied)

    def hold(self, t: float, x: Any, applied: Any = None) -> Array:
        """Return the torque that brakes and holds, in place of `filter`."""
        return np.zeros(self._model.inputs)

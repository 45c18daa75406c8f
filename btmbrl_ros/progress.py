"""The content of the topic `progress`: the cost so far, and what the guard has lately done."""

import numpy as np

from btmbrl_ros.models.base import Model
from btmbrl_ros.support.arrays import Array


class Progress:
    """Call `note` for each torque, and `take` for each message."""

    def __init__(self, model: Model) -> None:
        self.labels = ('cost', *(f'guard on {name}' for name in model.input_names))
        self._changes = np.zeros(model.inputs)

    def note(self, wanted: Array, u: Array) -> None:
        """Note that the guard has made u of the wanted torque."""
        self._changes = np.fmax(self._changes, np.abs(u - wanted))

    def take(self, cost: float) -> Array:
        """Return the cost, and the largest change of each torque since the last call."""
        changes, self._changes = self._changes, np.zeros_like(self._changes)
        return np.append(cost, changes)

"""A torque that changes by more than friction can hold, while nothing moves. No ROS.

At rest the arm's weight drops out of a change of torque. So this shows a small goal's torque not
acting, where the prior leaves too much open of the weight for `Demand` to tell.
"""

import math
from typing import Any

import numpy as np

from btmbrl_ros.estimation.filtered import lagged
from btmbrl_ros.models.arm import has_stiction
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array

#: Seconds over which the torque is smoothed, and after which braking is over. Choices.
_SMOOTHING, _SETTLING = 0.05, 0.2
#: The least change that counts, as a share of the torque limit. A choice.
_LEAST = 0.04


class Stall:
    """Only for an arm whose joints stick: any other moves under the least torque."""

    #: What changes from sample to sample.
    STATE = ('_still', '_torques')

    def __init__(self, task: Task) -> None:
        n = task.model.inputs
        self._band = np.full(n, math.inf)
        if has_stiction(task.model):
            self._band = np.maximum(2 * task.prior.upper[n : 2 * n], _LEAST * task.limits.effort)
        self._still: Any = _SETTLING
        # The smoothed torque, and its least and its most since the arm came to rest.
        self._torques: Array | None = None

    def restart(self) -> None:
        """Forget the past torques."""
        self._torques = None

    def stalled(self, command: Array, moves: Any, dt: float) -> Array:
        """Take in a sample, and tell for each joint whether it should have moved by now."""
        self._still = np.minimum(self._still + dt, _SETTLING) * ~moves
        torques = np.tile(command, (3, 1))
        if self._torques is not None:
            torques = np.where(self._still < _SETTLING, torques, self._torques)
        smooth, least, most = torques
        smooth = lagged(smooth, command, dt / _SMOOTHING)
        self._torques = np.stack([smooth, np.minimum(least, smooth), np.maximum(most, smooth)])
        return self._torques[2] - self._torques[1] > self._band

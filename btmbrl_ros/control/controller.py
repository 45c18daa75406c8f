"""Estimator, learner and guard in one object."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from btmbrl_ros.arrays import Array, finite, vector
from btmbrl_ros.control.estimator import Estimator
from btmbrl_ros.control.guard import Guard
from btmbrl_ros.control.learner import Learner
from btmbrl_ros.control.stateful import Stateful
from btmbrl_ros.errors import InputError

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config


class Controller(Stateful):
    """What the three nodes compute, for a loop of your own."""

    _memory = ('_estimator', '_learner', '_guard', '_u')

    def __init__(self, config: Config) -> None:
        self._model = config.model
        self._estimator = Estimator(config)
        self._learner = Learner(config)
        self._guard = Guard(config)
        self._u = np.zeros(config.model.inputs)

    @property
    def theta(self) -> Array:
        """The current estimate θ̂."""
        return self._estimator.theta.copy()

    def step(self, t: float, x: Any, applied: Any = None) -> Array:
        """Return the torque for the state x, measured at time t (s), and learn from the sample.

        `applied` is the mean torque held since the last call; by default, the last one returned.
        A state that is not finite is not learned from, and gets the guard's safe torque.
        """
        if not math.isfinite(t):
            raise InputError(f't must be finite, not {t}')
        x = vector('x', x, self._model.states)
        held = self._u if applied is None else vector('applied', applied, self._model.inputs)
        if finite(x):
            wanted = self._learner.act(t, self._estimator.update(t, x, held))
            self._u = self._guard.filter(t, x, wanted, applied)
            self._learner.learn()
        else:
            self._estimator.restart()
            self._u = self._guard.hold(t, x, applied)
        return self._u.copy()

    def set_goal(self, goal: Any) -> None:
        """Move to a new goal and keep θ̂. One that cannot be held raises `InputError`."""
        self._estimator.set_goal(goal)

    def policy(self) -> Callable[[Any], Array]:
        """Return what has been learned, frozen and without the guard: u = policy(x)."""
        return self._learner.policy(self.theta)

    def report(self) -> dict[str, Any]:
        """Return θ̂, the weights, the rank conditions and what guard and supervisor have done."""
        return {**self._estimator.report(), **self._learner.report(), **self._guard.report()}

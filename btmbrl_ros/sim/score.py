"""The accounts of a run: its cost, and how near it came to the limits."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from btmbrl_ros.arrays import Array
from btmbrl_ros.control.problem import Problem
from btmbrl_ros.control.stateful import Stateful
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.sim.physics import Path

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config


class Score(Stateful):
    """Adds up ∫ (state penalty + uᵀRu) dt, where u is the torque beyond the trim at `theta`."""

    _memory = ('cost', 'closest', '_closest_index', 'exits', 'started_outside', '_outside', 'goal')

    def __init__(self, config: Config, theta: Array) -> None:
        self._config, self._theta = config, theta
        self.goal: Array | None = None
        self._problem = Problem(config)
        self._goal_trim = self._trim(self._problem.barrier.centre)
        self.cost = 0.0
        #: The least distance to a limit, negative beyond it.
        self.closest = math.inf
        self._closest_index = 0
        #: How often the state has passed from inside the box to a limit or beyond.
        self.exits = 0
        self.started_outside = False
        self._outside: bool | None = None

    def add(self, x: Array, u: Array, path: Path) -> None:
        """Count the motion from x along `path` under the torque u."""
        if self.goal is not None and self.goal is not self._problem.goal:
            self._problem = Problem(self._config, self.goal)
            self._goal_trim = self._trim(self._problem.barrier.centre)
        barrier, cost = self._problem.barrier, self._problem.cost
        states = np.concatenate([x[None], path.states])
        gaps = np.minimum(states - barrier.lower, barrier.upper - states)
        least = float(gaps.min())
        if least < self.closest:
            self.closest, self._closest_index = least, int(gaps.argmin()) % len(x)
        if self._outside is None:
            self._outside = self.started_outside = bool(gaps[0].min() <= 0)
        if least <= 0 or self._outside:
            outside = np.array([self._outside, *(gaps.min(axis=1) <= 0)])
            self.exits += int((outside[1:] & ~outside[:-1]).sum())
            self._outside = bool(outside[-1])
        trim = self._trim(x) if isinstance(self._problem.model, Arm) else self._goal_trim
        rates = cost.state(barrier(states)) + cost.quadratic(u - trim)
        self.cost += float((rates[1:] + rates[:-1]) @ path.steps) / 2

    def report(self) -> dict[str, Any]:
        """Return the accounts as plain values."""
        return {
            'cost': self.cost,
            'closest_approach': self.closest if math.isfinite(self.closest) else None,
            'closest_limit': self._problem.model.state_names[self._closest_index],
            'exits': self.exits,
            'started_outside': self.started_outside,
            'inside': not (self.exits or self._outside),
            'goal': self._problem.goal.tolist(),
        }

    def _trim(self, x: Array) -> Array:
        return self._problem.model.trim(x[None], self._theta)[0]

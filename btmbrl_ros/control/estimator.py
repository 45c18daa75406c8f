"""The estimator as the node, the controller and replay use it: samples in, estimates out."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from btmbrl_ros.arrays import Array
from btmbrl_ros.control.estimate import Estimate
from btmbrl_ros.control.least_squares import LeastSquaresEstimator
from btmbrl_ros.control.paper_estimator import PaperEstimator
from btmbrl_ros.control.problem import Problem, check_goal, first_goal
from btmbrl_ros.control.stateful import Stateful

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config

#: The motion over more than this many periods is not known well enough to learn from.
_LONGEST_GAP = 25
#: A parameter is identified once its deviation is below this share of the prior's.
_IDENTIFIED = 0.25


class Estimator(Stateful):
    """Transforms each state, and feeds the motion between samples to the configured law."""

    _memory = ('law', 'goal', '_t', '_x')

    def __init__(self, config: Config) -> None:
        self._config = config
        windowed = config['estimator.law'] == 'least_squares'
        self.law = LeastSquaresEstimator(config) if windowed else PaperEstimator(config)
        self._prior = self.law.deviation
        self.goal: Array | None = None
        self._problem = Problem(config)
        self._longest = _LONGEST_GAP / config['rate']
        # States far outside the box, and absurd torques, are faults of the sensors.
        lower, upper = config.array('limits.lower'), config.array('limits.upper')
        self._middle = np.append((lower + upper) / 2, np.zeros(config.model.inputs))
        self._reach = np.append(2 * (upper - lower), np.full(config.model.inputs, 1e12))
        self._t = 0.0
        self._x: Array | None = None

    @property
    def theta(self) -> Array:
        """θ̂."""
        return self.law.theta

    def report(self) -> dict[str, Any]:
        """Return the estimator's part of a run's summary, as plain values."""
        law, names = self.law, self._config.model.parameter_names
        unsure = np.flatnonzero(law.deviation > _IDENTIFIED * self._prior)
        return {
            'theta': law.theta.tolist(),
            'theta_names': list(names),
            'theta_deviation': law.deviation.tolist(),
            'unidentified': [names[i] for i in unsure],
            'estimator_eigenvalue': law.excitation,
            'estimator_full_rank': law.full_rank,
        }

    def set_goal(self, goal: Any) -> None:
        """Centre the barrier on a new goal and keep θ̂, or raise `InputError`."""
        self.goal = check_goal(self._config, goal)

    def restart(self) -> None:
        """Forget the last sample, and keep what was learned: the next is not its successor."""
        self._x = None
        self.law.restart()

    def update(self, t: float, x: Array, applied: Array) -> Estimate:
        """Take in a finite state x at time t, and the torque held since the previous sample."""
        if self.goal is None:
            self.goal = first_goal(self._config, x)
        if self.goal is not self._problem.goal:
            self._problem = Problem(self._config, self.goal)
        law, dt = self.law, t - self._t
        plausible = bool((np.abs(np.concatenate([x, applied]) - self._middle) < self._reach).all())
        if self._x is not None and 0 < dt <= self._longest and plausible:
            law.observe(self._problem, self._x, x, applied, dt)
        elif dt != 0:
            self.restart()
        self._t, self._x = t, x if plausible else None
        return Estimate(
            self._problem.barrier(x),
            self.goal,
            applied if plausible else np.full(len(applied), np.nan),
            law.theta,
            law.deviation,
            law.excitation,
            law.full_rank,
            law.stopped,
        )

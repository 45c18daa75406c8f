"""The estimator as the node, the controller and replay use it: samples in, estimates out."""

from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from btmbrl_ros.estimation.concurrent_learning import ConcurrentLearning
from btmbrl_ros.estimation.estimate import Estimate
from btmbrl_ros.estimation.least_squares import LeastSquares
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.support.arrays import Array

#: The motion over a gap of more than so many periods is not learned from. Empirical.
_LONGEST_GAP = 25
#: A parameter is reported as identified below this share of the prior's deviation. A choice.
_IDENTIFIED = 0.25


class EstimatorReport(TypedDict):
    """The estimator's part of a run's summary."""

    theta: list[float]
    theta_names: list[str]
    theta_deviation: list[float]
    unidentified: list[str]
    estimator_eigenvalue: float
    estimator_full_rank: bool


class Estimator:
    """Transforms each state, and feeds the motion between samples to the law."""

    def __init__(
        self, law: LeastSquares | ConcurrentLearning, task: Task, sampling: Sampling
    ) -> None:
        self.law, self.task, self._prior = law, task, law.deviation
        self.goal: Array | None = None
        self._problem = Problem(task)
        self._longest = _LONGEST_GAP / sampling.rate
        # States far outside the box, and absurd torques, are faults of the sensors.
        self._middle = np.append(task.limits.middle, np.zeros(task.model.inputs))
        self._reach = np.append(2 * task.limits.width, np.full(task.model.inputs, 1e12))
        self._t = 0.0
        self._x: Array | None = None

    @property
    def theta(self) -> Array:
        """θ̂."""
        return self.law.theta

    def report(self, estimate: Estimate | None = None) -> EstimatorReport:
        """Return the present estimate, or the one given, as plain values."""
        law, names = estimate or self.law, self.task.model.parameter_names
        unsure = np.flatnonzero(law.deviation > _IDENTIFIED * self._prior)
        return {
            'theta': law.theta.tolist(),
            'theta_names': list(names),
            'theta_deviation': law.deviation.tolist(),
            'unidentified': [names[i] for i in unsure],
            'estimator_eigenvalue': law.excitation,
            'estimator_full_rank': law.full_rank,
        }

    def set_goal(self, goal: ArrayLike) -> None:
        """Centre the barrier on a new goal and keep θ̂, or raise `InputError`."""
        self.goal = self.task.check_goal(goal)

    def restart(self) -> None:
        """Forget the last sample, and keep what was learned: the next is not its successor."""
        self._x = None
        self.law.restart()

    def update(self, t: float, x: Array, applied: Array) -> Estimate:
        """Take in a finite state x at time t, and the torque held since the previous sample."""
        if self.goal is None:
            self.goal = self.task.first_goal(x)
        if self.goal is not self._problem.goal:
            self._problem = Problem(self.task, self.goal)
        law, dt = self.law, t - self._t
        plausible = bool((np.abs(np.concatenate([x, applied]) - self._middle) < self._reach).all())
        if self._x is not None and 0 < dt <= self._longest and plausible:
            law.observe(self._x, x, applied, dt, self._problem)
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

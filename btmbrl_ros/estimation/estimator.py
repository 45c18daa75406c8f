"""The estimator as the node, the controller and replay use it: samples in, estimates out."""

import logging
from typing import Any, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from btmbrl_ros.compiling.compiled import Compiled, arrays
from btmbrl_ros.estimation.concurrent_learning import ConcurrentLearning
from btmbrl_ros.estimation.estimate import Estimate
from btmbrl_ros.estimation.least_squares import LeastSquares
from btmbrl_ros.estimation.velocity_lag import VelocityLag
from btmbrl_ros.models.arm import has_stiction
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.support.arrays import Array

_LOG = logging.getLogger(__name__)
#: The motion over a gap of more than so many periods is not learned from. Empirical.
_LONGEST_GAP = 25
#: A parameter is reported as identified below this share of the prior's deviation. A choice.
_IDENTIFIED = 0.25


class EstimatorReport(TypedDict):
    """The estimator's part of a run's summary."""

    theta: list[float]
    theta_names: list[str]
    theta_units: list[str]
    theta_deviation: list[float]
    unidentified: list[str]
    #: The parameters whose estimate the prior range holds back, and a sentence for each way in
    #: which the data contradict that range.
    on_bound: list[str]
    contradictions: list[str]
    #: For a described arm, one value for each joint; otherwise empty.
    rotor_inertia: list[float]
    rotor_inertia_deviation: list[float]
    link_mass_error: list[float]
    torque_error: list[float]
    estimator_eigenvalue: float
    estimator_full_rank: bool


class Estimator:
    """Transforms each state, and feeds the motion between samples to the law, unless `frozen`."""

    def __init__(
        self, law: LeastSquares | ConcurrentLearning, task: Task, sampling: Sampling, frozen: bool
    ) -> None:
        self.law, self.task, self._prior = law, task, law.deviation
        self._said: set[str] = set()
        self.goal: Array | None = None
        self._problem = Problem(task)
        self._longest = 0.0 if frozen else _LONGEST_GAP / sampling.rate
        # States far outside the box, and absurd torques, are faults of the sensors.
        self._middle = np.append(task.limits.middle, np.zeros(task.model.inputs))
        self._reach = np.append(2 * task.limits.width, np.full(task.model.inputs, 1e12))
        self._t = 0.0
        self._x: Array | None = None
        self._lag = VelocityLag(task.limits, sampling) if has_stiction(task.model) else None
        self._read = Compiled(self._transform, self, (), arrays(self, '_problem.barrier'))
        self._read.prepare(task.limits.middle, np.zeros(task.model.inputs))

    @property
    def theta(self) -> Array:
        """θ̂."""
        return self.law.theta

    def report(self, estimate: Estimate | None = None) -> EstimatorReport:
        """Return the present estimate, or the one given, as plain values."""
        law, names = estimate or self.law, self.task.model.parameter_names
        deviation, p = law.deviation[: len(names)], len(names)
        unsure = np.flatnonzero(deviation > _IDENTIFIED * self._prior[:p])
        whole = np.append(law.theta, law.extras)
        lower, upper, _ = (part[: len(whole)] for part in self.task.unknowns)
        pinned = np.minimum(np.abs(whole - lower), np.abs(upper - whole)) < 1e-9 * (upper - lower)
        every = (*names, *self.task.model.extra_names)
        rotors, links, motors = law.extras.reshape(3, -1).tolist()
        return {
            'theta': law.theta.tolist(),
            'theta_names': list(names),
            'theta_units': list(self.task.model.parameter_units),
            'theta_deviation': deviation.tolist(),
            'unidentified': [names[i] for i in unsure],
            'on_bound': [every[i] for i in np.flatnonzero(pinned)],
            'contradictions': list(self.contradictions().values()),
            'rotor_inertia': rotors,
            'rotor_inertia_deviation': self.law.deviation[p : p + len(rotors)].tolist(),
            'link_mass_error': links,
            'torque_error': motors,
            'estimator_eigenvalue': law.excitation,
            'estimator_full_rank': law.full_rank,
        }

    def contradictions(self) -> dict[str, str]:
        """Return, for each remedy, a sentence on how the data contradict the prior range."""
        model, excess = self.task.model, self.law.excess
        found: dict[str, str] = {}
        for i in np.flatnonzero(excess).tolist():
            above, name = excess[i] > 0, (*model.parameter_names, *model.extra_names)[i]
            bound, remedy = self.task.unknowns[int(above)][i], model.remedy(i, above)
            found.setdefault(
                remedy,
                f'the data contradict the prior, on which the guard relies: {name} is about '
                f'{bound + excess[i]:.2g}, and its range ends at {bound:.3g}; {remedy}',
            )
        return found

    def set_goal(self, goal: ArrayLike) -> None:
        """Centre the barrier on a new goal and keep θ̂, or raise `InputError`."""
        self.goal = self.task.check_goal(goal)

    def restart(self) -> None:
        """Forget the last sample, and keep what was learned: the next is not its successor."""
        self._x = None
        self.law.restart()
        if self._lag is not None:
            self._lag.restart()

    def update(self, t: float, x: Array, applied: Array) -> Estimate:
        """Take in a finite state x at time t, and the torque held since the previous sample."""
        if self.goal is None:
            self.goal = self.task.first_goal(x)
        if self.goal is not self._problem.goal:
            self._problem = Problem(self.task, self.goal)
        law, dt = self.law, t - self._t
        x = self._without_lag(t, x)
        s, plausible = self._read(x, applied)
        if self._x is not None and 0 < dt <= self._longest and plausible:
            before = law.excess
            law.observe(self._x, x, applied, dt, self._problem)
            if law.excess is not before:
                self._warn()
        elif dt != 0:
            law.restart()
        self._t, self._x = t, x if plausible else None
        return Estimate(
            s,
            self.goal,
            applied if plausible else np.full(len(applied), np.nan),
            law.theta,
            law.deviation[: len(law.theta)],
            law.excitation,
            law.full_rank,
            law.stopped,
            law.extras,
        )

    def _without_lag(self, t: float, x: Array) -> Array:
        """Return x with what its velocities lack. The fit begins anew when a lag is found."""
        if self._lag is None:
            return x
        known = self._lag.found
        x = self._lag.corrected(t, x)
        if self._lag.found and self._longest and isinstance(self.law, LeastSquares):
            self.law.velocity_error = self._lag.error
            if not known:
                self.law.forget()
                self._x = None
        return x

    def _transform(self, x: Array, applied: Array) -> tuple[Array, Any]:
        """Return s, and whether the state and the torque are plausible."""
        distances = np.abs(np.concatenate([x, applied]) - self._middle)
        return self._problem.barrier(x), (distances < self._reach).all()

    def _warn(self) -> None:
        for remedy, sentence in self.contradictions().items():
            if remedy not in self._said:
                self._said.add(remedy)
                _LOG.warning('%s', sentence)

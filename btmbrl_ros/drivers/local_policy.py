"""The plant node's own copy of the policy, for `torque_source: plant`. No ROS.

It acts as the learner would, at each sample, with the θ̂ and the weights that the learner last sent.
"""

import math
import time

import numpy as np

from btmbrl_ros.compiling.compiled import Compiled, arrays
from btmbrl_ros.errors import InputError
from btmbrl_ros.estimation.estimate import Estimate
from btmbrl_ros.estimation.velocity_lag import VelocityLag
from btmbrl_ros.learning.learner import Learner
from btmbrl_ros.learning.policy_iteration.actor_critic import PolicyIteration
from btmbrl_ros.models.arm import has_stiction
from btmbrl_ros.problem.reference import Reference
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.support.arrays import Array, finite
from btmbrl_ros.topics import Sample, Tag


def packed(learner: Learner, resets: int) -> Array:
    """Return the `policy` message of a learner that has acted, after so many resets."""
    e, law = learner.estimate, learner.law
    assert e is not None and isinstance(law, PolicyIteration)
    known = e.theta, e.extras, e.deviation
    return np.concatenate([[resets, e.full_rank], learner.goal, *known, law.policy_values])


class LocalPolicy:
    """Call `adopt` with each `policy` message, and `act` with each sample once it is `ready`."""

    def __init__(self, learner: Learner, task: Task, sampling: Sampling) -> None:
        assert isinstance(learner.law, PolicyIteration)
        self._learner, self._law, self._task, model = learner, learner.law, task, task.model
        p, extras = model.parameters, len(model.extra_names)
        sizes = [1, 1, len(self._learner.goal), p, extras, p, len(self._law.policy_values)]
        self._ends = np.cumsum(sizes).tolist()
        self._problem = Problem(self._task)
        self._goal: tuple[float, ...] | None = None
        self._transform = Compiled(self._s, self, (), arrays(self, '_problem.barrier'))
        self._transform.prepare(task.limits.middle)
        self._lag = VelocityLag(task.limits, sampling) if has_stiction(model) else None
        # The learner's count of resets, and the plant's count of alarms.
        self._resets, self._alarms = -1, 0
        self._measuring = False
        self._known: tuple[Array, Array, float, bool, bool, Array] | None = None
        self._heard = math.inf

    @property
    def silence(self) -> float:
        """The seconds since the last message was adopted, or zero before the first."""
        return max(time.monotonic() - self._heard, 0.0)

    def ready(self, tag: Tag) -> bool:
        """Tell whether a message has come, and since the last reset."""
        return tag.resets == self._resets

    def adopt(self, message: Array) -> None:
        """Take in a message, or raise `InputError` and change nothing.

        Weights for another goal are left out. The Riccati solution drives until theirs come.
        """
        if len(message) != self._ends[-1]:
            raise InputError(f'expected {self._ends[-1]} values, got {len(message)}')
        if not finite(message):
            raise InputError('it is not finite')
        parts = [message[a:b] for a, b in zip([0, *self._ends], self._ends, strict=False)]
        (resets,), (full_rank,), centre, theta, extras, deviation, values = parts
        if resets != self._resets:
            self._learner.wait_again()
            self._learner.restart()
        self._resets, self._heard = resets, time.monotonic()
        self._known = theta, deviation, 0.0, bool(full_rank), False, extras
        if centre.tolist() == self._learner.goal.tolist():
            self._law.policy_values = values

    def act(self, t: float, sample: Sample, path: Reference | None) -> Array:
        """Return the torque for a sample, whose time is t, or raise `InputError`."""
        tag, x, applied = sample
        assert self._known is not None
        if tag.goal != self._goal:
            self._goal, self._problem = tag.goal, Problem(self._task, np.array(tag.goal))
        if tag.alarms != self._alarms or tag.measuring != self._measuring:
            self._alarms, self._measuring = tag.alarms, tag.measuring
            self._learner.restart()
        if self._lag is not None:
            x = self._lag.corrected(t, x)
        estimate = Estimate(self._transform(x), self._problem.goal, applied, *self._known)
        try:
            return self._learner.act(t, estimate, path)
        except Exception as error:  # What would end the learner node must not end this one.
            self._learner.restart()
            raise InputError(f'the policy has failed: {error}') from error

    def _s(self, x: Array) -> Array:
        return self._problem.barrier(x)

"""The learner as the node, the controller and replay use it: estimates in, torques out."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from btmbrl_ros.arrays import Array, vector
from btmbrl_ros.control.estimate import Estimate
from btmbrl_ros.control.paper_learner import PaperLearner
from btmbrl_ros.control.problem import Problem
from btmbrl_ros.control.stateful import Stateful

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config


class Learner(Stateful):
    """Call `act` for each estimate, send the torque, and then call `learn`."""

    _memory = ('law', 'rollbacks', '_t')

    def __init__(self, config: Config) -> None:
        self._config = config
        self._problem = Problem(config)
        self.law = PaperLearner(config, self._problem)
        #: 'policy', or 'fallback' while ψ drives.
        self.mode = 'policy'
        #: How often the supervisor has rolled the weights back, and why it last did.
        self.rollbacks = 0
        self.rollback_reason = ''
        self._t: float | None = None
        self._dt = 0.0
        self._estimate: Estimate | None = None

    @property
    def critic(self) -> Array:
        """Ŵ_c, flat."""
        return self.law.critic.ravel()

    @property
    def actor(self) -> Array:
        """Ŵ_a, flat."""
        return self.law.actor.ravel()

    @property
    def critic_labels(self) -> tuple[str, ...]:
        """A label for each critic weight. The leading ones are the most telling."""
        return self.law.labels

    @property
    def actor_labels(self) -> tuple[str, ...]:
        """A label for each actor weight. The leading ones are the most telling."""
        return self.law.labels

    def bellman_error(self) -> float:
        """Return δ̂ at the last state. It is computed on demand."""
        last = self._estimate
        return 0.0 if last is None else self.law.bellman_error(last.s, last.theta)

    def report(self) -> dict[str, Any]:
        """Return the learner's part of a run's summary, as plain values."""
        eigenvalue = self.law.rank()
        return {
            'critic_weights': self.critic.tolist(),
            'actor_weights': self.actor.tolist(),
            'bellman_error': self.bellman_error(),
            'learner_eigenvalue': eigenvalue,
            'learner_full_rank': eigenvalue > 0,
            'learner_mode': self.mode,
            'rollbacks': self.rollbacks,
            'rollback_reason': self.rollback_reason,
        }

    def restart(self) -> None:
        """Forget the last sample, and keep what was learned: the next is not its successor."""
        self._t = None

    def act(self, t: float, estimate: Estimate) -> Array:
        """Return the torque for the state of `estimate`."""
        if not np.array_equal(estimate.goal, self._problem.goal):
            self._problem = Problem(self._config, estimate.goal)
            self.law.aim(self._problem)
        self._dt = 0.0 if self._t is None else max(t - self._t, 0.0)
        self._t, self._estimate = t, estimate
        return self.law.torque(estimate.s, estimate.theta)

    def learn(self) -> None:
        """Do one sample's share of the learning."""
        if self._estimate is not None and self._dt > 0:
            self.law.learn(self._estimate, self._dt)

    def policy(self, theta: Array) -> Callable[[Any], Array]:
        """Return what has been learned as a frozen function u = policy(x)."""
        barrier, states = self._problem.barrier, self._config.model.states
        frozen = self.law.policy(theta)
        return lambda x: frozen(barrier(vector('x', x, states))[None])[0]

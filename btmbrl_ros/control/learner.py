"""The learner as the node, the controller and replay use it: estimates in, torques out."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from btmbrl_ros.arrays import Array, finite, vector
from btmbrl_ros.control.barrier import WALL
from btmbrl_ros.control.estimate import Estimate
from btmbrl_ros.control.fallback import Fallback
from btmbrl_ros.control.offset import Offset
from btmbrl_ros.control.paper_learner import PaperLearner
from btmbrl_ros.control.problem import Problem
from btmbrl_ros.control.rollout_learner import RolloutLearner
from btmbrl_ros.control.servo import is_servo
from btmbrl_ros.control.stateful import Stateful
from btmbrl_ros.control.supervisor import Supervisor

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config

#: The matrix of Assumption 3 has full rank when its eigenvalues are within this ratio.
_RANK_RATIO = 1e-14
#: After a gap in the samples, learning advances by no more than this, s.
_LONGEST_STEP = 1.0


class Learner(Stateful):
    """Call `act` for each estimate, send the torque, and then call `learn`."""

    _memory = ('law', 'mode', 'goal', '_supervisor', '_fallback', '_offset', '_t', '_wait')

    def __init__(self, config: Config) -> None:
        self._config = config
        self._problem = Problem(config)
        #: The goal on which the weights are centred.
        self.goal = self._problem.goal
        kind = PaperLearner if config['learner.law'] == 'paper' else RolloutLearner
        self.law = kind(config, self._problem)
        #: 'policy', or 'fallback' while ψ drives.
        self.mode = 'policy'
        self._supervisor, self._fallback = Supervisor(), Fallback(config)
        self._offset = Offset(config) if is_servo(config) else None
        self._wait = config['learner.wait_for_rank']  # How much longer ψ may drive, s.
        self._t: float | None = None
        self._dt = 0.0
        self._estimate: Estimate | None = None

    @property
    def critic(self) -> Array:
        """Ŵ_c."""
        return self.law.critic

    @property
    def actor(self) -> Array:
        """Ŵ_a."""
        return self.law.actor

    @property
    def critic_labels(self) -> tuple[str, ...]:
        """A label for each critic weight. The leading ones are the most telling."""
        return self.law.critic_labels

    @property
    def actor_labels(self) -> tuple[str, ...]:
        """A label for each actor weight. The leading ones are the most telling."""
        return self.law.actor_labels

    @property
    def rollbacks(self) -> int:
        """How often the supervisor has rolled the weights back."""
        return self._supervisor.rollbacks

    @property
    def rollback_reason(self) -> str:
        """Why it last did."""
        return self._supervisor.reason

    def bellman_error(self) -> float:
        """Return δ̂ at the last state. It is computed on demand."""
        last = self._estimate
        if last is None:
            return 0.0
        with np.errstate(all='ignore'):
            return self.law.bellman_error(last.s.clip(-WALL, WALL), last.theta)

    def report(self) -> dict[str, Any]:
        """Return the learner's part of a run's summary, as plain values."""
        moments = self.law.moments()
        levels = np.linalg.eigvalsh(moments) if finite(moments) else np.zeros(1)
        return {
            'critic_weights': self.critic.tolist(),
            'actor_weights': self.actor.tolist(),
            'bellman_error': self.bellman_error(),
            'learner_eigenvalue': max(float(levels[0]), 0.0),
            'learner_full_rank': bool(levels[0] > _RANK_RATIO * levels[-1]),
            'learner_mode': self.mode,
            'rollbacks': self.rollbacks,
            'rollback_reason': self.rollback_reason,
        }

    def restart(self) -> None:
        """Forget the last sample, and keep what was learned: the next is not its successor."""
        self._t = None
        self._fallback.release()
        if self._offset is not None:
            self._offset.restart()

    def restore(self, state: Mapping[str, Array]) -> None:
        self._aim(np.array(state['goal']))
        super().restore(state)

    def act(self, t: float, estimate: Estimate) -> Array:
        """Return the torque for the state of `estimate`. It is always finite."""
        if estimate.goal.tolist() != self.goal.tolist():
            self._aim(estimate.goal)
        self._dt = 0.0 if self._t is None else min(max(t - self._t, 0.0), _LONGEST_STEP)
        self._t, self._estimate = t, estimate
        self._wait = 0.0 if estimate.full_rank else max(self._wait - self._dt, 0.0)
        s, theta, barrier = estimate.s, estimate.theta, self._problem.barrier
        if not self._wait and max(map(abs, s.tolist())) < WALL:
            with np.errstate(all='ignore'):
                u = self.law.torque(s, theta)
            if finite(u):
                self.mode = 'policy'
                if self._offset is None:
                    return u
                return self._offset.add(u, barrier.inverse(s), estimate, self._dt)
        if self.mode != 'fallback':
            self.restart()
        self.mode, self._t = 'fallback', t
        last = estimate.applied if finite(estimate.applied) else None
        return self._fallback.torque(t, barrier.inverse(s), last)

    def learn(self) -> None:
        """Do one sample's share of the learning."""
        config, estimate, arrived = self._config, self._estimate, None
        if estimate is None or config['learner.frozen']:
            return
        if self.mode == 'policy' and self._dt > 0:
            arrived = self.law.learn(estimate, self._dt)
        if config['learner.supervised']:
            self._supervisor.review(self.law, estimate.theta, arrived)

    def policy(self, theta: Array) -> Callable[[Any], Array]:
        """Return what has been learned as a frozen function u = policy(x)."""
        barrier, states = self._problem.barrier, self._config.model.states
        frozen = self.law.policy(theta)
        return lambda x: frozen(barrier(vector('x', x, states))[None])[0]

    def _aim(self, goal: Array) -> None:
        self.goal, self._problem = goal, Problem(self._config, goal)
        self.law.aim(self._problem)
        self._supervisor.forget()

"""The paper's actor-critic with Bellman-error extrapolation."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from btmbrl_ros.arrays import Array, apply, finite
from btmbrl_ros.control.basis import Monomials, extrapolation_points
from btmbrl_ros.control.estimate import Estimate
from btmbrl_ros.control.experience import Experience
from btmbrl_ros.control.job import Job, Slices
from btmbrl_ros.control.problem import Problem
from btmbrl_ros.control.rollouts import roll_out
from btmbrl_ros.control.stateful import Stateful

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config

#: By how much the weights, and Γ, may grow before that counts as divergence.
_GROWTH, _GAMMA_GROWTH = 1e4, 1e12


class _Flow(NamedTuple):
    rate: Array
    cost: Array


class PaperLearner(Stateful):
    """The update laws for Ŵ_c, Γ and Ŵ_a.

    Γ is kept as its inverse, whose law is linear. The two laws for the weights are stiff, and
    take linearly implicit steps.
    """

    _memory = ('critic', 'actor', '_gamma_inverse', '_caution', '_job')

    def __init__(self, config: Config, problem: Problem) -> None:
        self._config = config
        self._basis = Monomials(config['learner.basis'], config.model.states)
        self.critic_labels = self.actor_labels = self._basis.labels
        self._identity = np.eye(self._basis.size)
        count = config['learner.points']
        self._gains = np.array([config['learner.k_c1'], *[config['learner.k_c2'] / count] * count])
        self._normalised = np.zeros((count, self._basis.size))
        self._r_inverse = np.linalg.inv(problem.cost.r)
        self._job = Job(self._trial, config['learner.pace'] * config['learner.supervised'])
        self.aim(problem)
        given = None if config['learner.weights'] is None else config.array('learner.weights')
        self._begin(given, config.array('theta.initial'))
        self._caution = 1.0  # The share of its speed at which learning runs.
        self._largest = _GROWTH * (1 + np.abs(self.critic).max())

    def aim(self, problem: Problem) -> None:
        """Tabulate what is constant at the extrapolation points. Row 0 is for the robot's state."""
        self._problem = problem
        self._job.drop()
        points = extrapolation_points(self._config, problem.barrier, self._basis.size)
        self._table = self._tabulate(np.concatenate([points[:1], points]))

    def torque(self, s: Array, theta: Array) -> Array:
        """Return û(s, Ŵ_a), and keep the terms at s for `learn`."""
        for column, row in zip(self._table, self._tabulate(s[None]), strict=True):
            column[0] = row[0]
        return self._problem.cost.greedy(self.actor @ self._table[2][0])

    def policy(self, theta: Array) -> Callable[[Array], Array]:
        """Return û(s, Ŵ_c) for batches, frozen. The paper judges the critic's weights."""
        problem, basis, weights = self._problem, self._basis, self.critic.copy()
        return lambda s: problem.cost.greedy(
            weights @ (basis.gradient(s) @ problem.transformed(s)[2])
        )

    def bellman_error(self, s: Array, theta: Array) -> float:
        """Return δ̂ at s."""
        omega, cost = self._experience(self._tabulate(s[None]), theta)
        return float(omega[0] @ self.critic + cost[0])

    def moments(self) -> Array:
        """Return the matrix that Assumption 3 wants positive definite."""
        return self._normalised.T @ self._normalised / len(self._normalised)

    def learn(self, estimate: Estimate, dt: float) -> bool | None:
        """Advance the three laws by dt. When a rollout of the actor ends, tell if it arrived."""
        if not (estimate.stopped and self._config['learner.stop_with_filters']):
            # A step that cannot be solved is left out; `fault` finds the cause.
            with np.errstate(all='ignore'), contextlib.suppress(np.linalg.LinAlgError):
                self._update(estimate.theta, self._caution * dt)
        return self._job.advance(
            dt, lambda: np.concatenate([estimate.s, estimate.theta, self.actor])
        )

    def fault(self) -> str:
        """Say what is wrong with the weights or with Γ, or return ''."""
        if not np.abs([self.critic, self.actor]).max() < self._largest:
            return 'the weights diverged'
        inverse = self._gamma_inverse * self._config['learner.gamma_0']
        if not (finite(inverse) and np.linalg.eigvalsh(inverse)[0] > 1 / _GAMMA_GROWTH):
            return 'the gain matrix blew up'
        return ''

    def snapshot(self) -> Array:
        """Return the actor's weights."""
        return self.actor

    def reinstate(self, weights: Array | None, theta: Array) -> None:
        """Go back to a snapshot, or for None to the Riccati solution at θ, and reset Γ.

        Learning then runs at half its speed, since it would otherwise go the same way again.
        """
        self._begin(weights, theta)
        self._caution /= 2

    def _begin(self, weights: Array | None, theta: Array) -> None:
        if weights is None:
            weights = self._basis.quadratic_weights(self._value(theta))
        self.critic = self.actor = weights
        self._gamma_inverse = self._identity / self._config['learner.gamma_0']
        self._job.drop()

    def _value(self, theta: Array) -> Array:
        return Experience(self._config, self._problem, theta).value

    def _trial(self, inputs: Array) -> Slices:
        problem, n = self._problem, self._problem.model.states
        start, theta, weights = np.split(inputs, [n, n + problem.model.parameters])

        def closed_loop(s: Array) -> _Flow:
            known, regressor, gain = problem.transformed(s[0])
            u = problem.cost.greedy(weights @ (self._basis.gradient(s[0]) @ gain))
            return _Flow((known + regressor @ theta + apply(gain, u))[None], np.zeros(s.shape[:2]))

        rollouts = yield from roll_out(closed_loop, start[None], self._value(theta))
        return bool(rollouts.arrived[0])

    def _update(self, theta: Array, dt: float) -> None:
        config = self._config
        omega, cost = self._experience(self._table, theta)
        normalised = omega / (1 + config['learner.gamma_1'] * (omega * omega).sum(1))[:, None]
        weighted = normalised.T * self._gains
        self._normalised = normalised[1:]

        beta = config['learner.beta']
        span = -math.expm1(-beta * dt) / beta if beta else dt
        self._gamma_inverse = (1 - beta * span) * self._gamma_inverse + span * weighted @ normalised
        delta = omega @ self.critic + cost
        self.critic = self.critic - dt * np.linalg.solve(
            self._gamma_inverse + dt * weighted @ omega, weighted @ delta
        )

        steer = self._table[2]
        scaled = (steer @ self._r_inverse) * (self.critic @ weighted / 4)[:, None, None]
        coupling = np.tensordot(scaled, steer, axes=((0, 2), (0, 2)))  # Σ k G_σ ωᵀŴ_c / 4ρ
        k_a1, k_a2 = config['learner.k_a1'], config['learner.k_a2']
        self.actor = np.linalg.solve(
            (1 + dt * (k_a1 + k_a2)) * self._identity - dt * coupling,
            self.actor + dt * k_a1 * self.critic,
        )

    def _tabulate(self, s: Array) -> list[Array]:
        """Return ∇σF₁, ∇σy, ∇σG and the state penalty."""
        known, regressor, gain = self._problem.transformed(s)
        gradient = self._basis.gradient(s)
        penalty = self._problem.cost.state(s)
        return [apply(gradient, known), gradient @ regressor, gradient @ gain, penalty]

    def _experience(self, table: list[Array], theta: Array) -> tuple[Array, Array]:
        """Return ω and r under the actor's policy, so that δ̂ = ωᵀŴ_c + r."""
        known, regressor, steer, penalty = table
        u = self._problem.cost.greedy(self.actor @ steer)
        return known + regressor @ theta + apply(steer, u), penalty + self._problem.cost.penalty(u)

"""The paper's actor-critic with Bellman-error extrapolation."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from btmbrl_ros.arrays import Array, apply
from btmbrl_ros.control.basis import Monomials, extrapolation_points
from btmbrl_ros.control.estimate import Estimate
from btmbrl_ros.control.problem import Problem
from btmbrl_ros.control.stateful import Stateful

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config


class PaperLearner(Stateful):
    """The update laws for Ŵ_c, Γ and Ŵ_a.

    Γ is kept as its inverse, whose law is linear. The two laws for the weights are stiff, and
    take linearly implicit steps.
    """

    _memory = ('critic', 'actor', '_gamma_inverse')

    def __init__(self, config: Config, problem: Problem) -> None:
        self._config = config
        self._basis = Monomials(config['learner.basis'], config.model.states)
        self.labels = self._basis.labels
        self._identity = np.eye(self._basis.size)
        self._gamma_inverse = self._identity / config['learner.gamma_0']
        count = config['learner.points']
        self._gains = np.array([config['learner.k_c1'], *[config['learner.k_c2'] / count] * count])
        self._normalised = np.zeros((count, self._basis.size))
        self.critic = config.array('learner.weights')
        self.actor = self.critic.copy()
        self.aim(problem)

    def aim(self, problem: Problem) -> None:
        """Tabulate what is constant at the extrapolation points. Row 0 is for the robot's state."""
        self._problem = problem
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

    def rank(self) -> float:
        """Return the least eigenvalue of the matrix of Assumption 3."""
        moments = self._normalised.T @ self._normalised / len(self._normalised)
        return max(float(np.linalg.eigvalsh(moments)[0]), 0.0)

    def learn(self, estimate: Estimate, dt: float) -> None:
        """Advance the three laws by dt."""
        config = self._config
        if estimate.stopped and config['learner.stop_with_filters']:
            return
        omega, cost = self._experience(self._table, estimate.theta)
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

    @property
    def _r_inverse(self) -> Array:
        return np.linalg.inv(self._problem.cost.r)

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

"""The paper's actor-critic, with Bellman error extrapolation (Mahmud et al. 2021).

    û = −½R⁻¹Gᵀ∇σᵀŴ_a,   ω = ∇σ(F₁ + yθ̂ + Gû),   δ̂ = Ŵ_cᵀω + r,   ρ = 1 + γ₁ωᵀω

    dŴ_c/dt = −Γ Σ k ωδ̂/ρ
    dΓ⁻¹/dt = −βΓ⁻¹ + Σ k ωωᵀ/ρ²
    dŴ_a/dt = −k_a1(Ŵ_a − Ŵ_c) − k_a2Ŵ_a + Σ k G_σŴ_a ωᵀŴ_c/4ρ,   G_σ = ∇σGR⁻¹Gᵀ∇σᵀ

Each sum is over the measured state, with k = k_c1, and the N extrapolation points, with k = k_c2/N.
"""

import contextlib
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from btmbrl_ros.estimation.estimate import Estimate
from btmbrl_ros.learning.bellman_extrapolation.basis import ExtrapolationPoints, Monomials
from btmbrl_ros.learning.closed_loop import ClosedLoop
from btmbrl_ros.learning.rollouts import advance, roll_out
from btmbrl_ros.learning.time_slicing import SlicedJob, Slices
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.support.arrays import Array, apply, finite

#: Factors by which the weights, and Γ, may grow before that counts as divergence. A choice: far
#: above what a run that converges reaches.
_GROWTH, _GAMMA_GROWTH = 1e4, 1e12


class Gains(NamedTuple):
    """The gains of the laws. Γ(0) is `gamma_0`·I."""

    k_c1: float
    k_c2: float
    k_a1: float
    k_a2: float
    beta: float
    gamma_1: float
    gamma_0: float
    #: Whether learning stops when the estimator's filters do.
    stop_with_filters: bool


class _Flow(NamedTuple):
    rate: Array
    cost: Array


class BellmanExtrapolation:
    """Γ is kept as its inverse, whose law is linear. The two laws for the weights are stiff, and
    take linearly implicit steps.

    `weights` are the first ones; None means the Riccati solution, within `bandwidth`. `pace` is
    that of the trial rollouts for the supervisor, in slices a second.
    """

    def __init__(
        self,
        problem: Problem,
        bandwidth: float,
        basis: Monomials,
        points: ExtrapolationPoints,
        gains: Gains,
        weights: Array | None,
        pace: float,
    ) -> None:
        self._bandwidth, self._basis, self._points, self._gains = bandwidth, basis, points, gains
        self.critic_labels = self.actor_labels = basis.labels
        self._identity, count = np.eye(basis.size), points.points
        self._k = np.array([gains.k_c1, *[gains.k_c2 / count] * count])
        self._normalised = np.zeros((count, basis.size))
        self._r_inverse = np.linalg.inv(problem.cost.r)
        self._job = SlicedJob(self._trial, pace)
        self.set_problem(problem)
        self._begin(weights, problem.task.prior.initial)
        self._time_scale = 1.0  # The share of its speed at which learning runs.
        self._largest = _GROWTH * (1 + np.abs(self.critic).max())

    def set_problem(self, problem: Problem) -> None:
        """Tabulate what is constant at the extrapolation points. Row 0 is for the robot's state."""
        self._problem = problem
        self._job.drop()
        points = self._points.place(problem.barrier, self._basis.size)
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
        omega, cost = self._bellman_terms(self._tabulate(s[None]), theta)
        return float(omega[0] @ self.critic + cost[0])

    def moments(self) -> Array:
        """Return the matrix that Assumption 3 wants positive definite."""
        return self._normalised.T @ self._normalised / len(self._normalised)

    def learn(self, estimate: Estimate, dt: float) -> bool | None:
        """Advance the three laws by dt. When a rollout of the actor ends, tell if it arrived."""
        if not (estimate.stopped and self._gains.stop_with_filters):
            # A step that cannot be solved is left out; `fault` finds the cause.
            with np.errstate(all='ignore'), contextlib.suppress(np.linalg.LinAlgError):
                self._update(estimate.theta, self._time_scale * dt)
        return self._job.advance(
            dt, lambda: np.concatenate([estimate.s, estimate.theta, self.actor])
        )

    def fault(self) -> str:
        """Say what is wrong with the weights or with Γ, or return ''."""
        if not np.abs([self.critic, self.actor]).max() < self._largest:
            return 'the weights diverged'
        inverse = self._gamma_inverse * self._gains.gamma_0
        if not (finite(inverse) and np.linalg.eigvalsh(inverse)[0] > 1 / _GAMMA_GROWTH):
            return 'the gain matrix blew up'
        return ''

    def snapshot(self) -> Array:
        """Return the actor's weights."""
        return self.actor

    def roll_back(self, weights: Array | None, theta: Array) -> None:
        """Go back to a snapshot, or for None to the Riccati solution at θ, and reset Γ.

        Learning then runs at half its speed, since it would otherwise go the same way again.
        """
        self._begin(weights, theta)
        self._time_scale /= 2

    def _begin(self, weights: Array | None, theta: Array) -> None:
        if weights is None:
            weights = self._basis.quadratic_weights(self._value(theta))
        self.critic = self.actor = weights
        self._gamma_inverse = self._identity / self._gains.gamma_0
        self._job.drop()

    def _value(self, theta: Array) -> Array:
        return ClosedLoop(self._problem, theta, self._bandwidth).value

    def _trial(self, inputs: Array) -> Slices:
        problem, n = self._problem, self._problem.model.states
        start, theta, weights = np.split(inputs, [n, n + problem.model.parameters])

        def closed_loop(s: Array) -> _Flow:
            known, regressor, gain = problem.transformed(s[0])
            u = problem.cost.greedy(weights @ (self._basis.gradient(s[0]) @ gain))
            return _Flow((known + regressor @ theta + apply(gain, u))[None], np.zeros(s.shape[:2]))

        step = partial(advance, closed_loop, value=self._value(theta), copies=1)
        rollouts = yield from roll_out(step, start[None])
        return bool(rollouts.arrived[0])

    def _update(self, theta: Array, dt: float) -> None:
        gains = self._gains
        omega, cost = self._bellman_terms(self._table, theta)
        normalised = omega / (1 + gains.gamma_1 * (omega * omega).sum(1))[:, None]
        weighted = normalised.T * self._k
        self._normalised = normalised[1:]

        beta = gains.beta
        span = -math.expm1(-beta * dt) / beta if beta else dt
        self._gamma_inverse = (1 - beta * span) * self._gamma_inverse + span * weighted @ normalised
        delta = omega @ self.critic + cost
        self.critic = self.critic - dt * np.linalg.solve(
            self._gamma_inverse + dt * weighted @ omega, weighted @ delta
        )

        input_term = self._table[2]
        scaled = (input_term @ self._r_inverse) * (self.critic @ weighted / 4)[:, None, None]
        coupling = np.tensordot(scaled, input_term, axes=((0, 2), (0, 2)))  # Σ k G_σ ωᵀŴ_c / 4ρ
        self.actor = np.linalg.solve(
            (1 + dt * (gains.k_a1 + gains.k_a2)) * self._identity - dt * coupling,
            self.actor + dt * gains.k_a1 * self.critic,
        )

    def _tabulate(self, s: Array) -> list[Array]:
        """Return ∇σF₁, ∇σy, ∇σG and the state penalty."""
        known, regressor, gain = self._problem.transformed(s)
        gradient = self._basis.gradient(s)
        penalty = self._problem.cost.state(s)
        return [apply(gradient, known), gradient @ regressor, gradient @ gain, penalty]

    def _bellman_terms(self, table: list[Array], theta: Array) -> tuple[Array, Array]:
        """Return ω and r under the actor's policy, so that δ̂ = ωᵀŴ_c + r."""
        known, regressor, input_term, penalty = table
        u = self._problem.cost.greedy(self.actor @ input_term)
        return known + regressor @ theta + apply(
            input_term, u
        ), penalty + self._problem.cost.penalty(u)

"""Simulated experience: the transformed model at one θ̂, closed by the actor.

The default critic gives the gradient of the value, y(s) = Wφ(s), and the actor turns such a
gradient into the torque that minimises the Hamiltonian. The classes here say in which
coordinates y is taken, and supply its linear part from the Riccati equation.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from btmbrl_ros.arrays import Array, apply
from btmbrl_ros.control.problem import Problem
from btmbrl_ros.control.riccati import bandwidth_penalty, feedback_bandwidth, linearise, riccati

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config


class Flow(NamedTuple):
    """The closed loop at a batch of states (N, P, n): N points, each with P − 1 close neighbours.

    `to_critic` (N, n, n) turns ∇V in s into the critic's coordinates at each point, `assumed`
    (N, n) is the y for which the actor's torque there would be the best one, and `leverage` (N,)
    is how much an error in y costs there.
    """

    rate: Array
    cost: Array
    to_critic: Array
    assumed: Array
    leverage: Array
    #: Where the actor levels off: the part (N, n, n) of an error in y that it can act on.
    effect: Array | None = None


class Experience:
    """Any model: y = ∇V in s, and u = −½R⁻¹G(s)ᵀy as in the paper."""

    #: The rows of y that reach the torque.
    steering = slice(None)

    def __init__(self, config: Config, problem: Problem, theta: Array) -> None:
        self.problem, self.theta = problem, theta
        self._barrier, self._model = problem.barrier, problem.model
        self._goal_trim = self._model.trim(self._barrier.centre[None], theta)[0]
        self._a, self._b = linearise(self._terms, self._model.states)
        weight = problem.cost.state_weight()
        r = self._set_penalty(bandwidth_penalty(self._a, self._b, weight, self._bandwidth(config)))
        #: P of the value sᵀPs near the goal.
        self.value = riccati(self._a, self._b, weight, r)
        #: The weights of the linear features.
        self.linear = self._to_critic(self._b[None])[0] @ (2 * self.value)

    def linear_features(self, s: Array) -> Array:
        """Return the features that equal s near the goal."""
        return s

    def torque(self, s: Array, y: Array, theta: Array) -> Array:
        """Return the robot's torque for a batch. `theta` may be newer than this object's."""
        return self._goal_trim + self._cost.greedy(self._push(y, self._terms(s)[1]))

    def flow(self, s: Array, y: Array) -> Flow:
        """Return the closed loop at s (N, P, n), where the actor's gradient is y."""
        drift, gain = self._terms(s.reshape(-1, s.shape[-1]))
        drift, gain = drift.reshape(s.shape), gain.reshape(*s.shape, -1)
        u = self._cost.greedy(self._push(y, gain))
        cost = self._cost.state(s) + self._cost.penalty(u)
        first = gain[:, 0]
        rate = drift + apply(gain, u)
        return Flow(rate, cost, self._to_critic(first), y[:, 0], self._leverage(first))

    def _bandwidth(self, config: Config) -> float:
        return feedback_bandwidth(config)

    def _terms(self, s: Array) -> tuple[Array, Array]:
        drift, gain = self._model.affine(self._barrier.inverse(s), self.theta)
        slope = self._barrier.slope(s)
        return slope * (drift + gain @ self._goal_trim), slope[..., None] * gain

    def _set_penalty(self, addition: Array) -> Array:
        self._cost = self.problem.cost.stiffened(addition.diagonal())
        return self._cost.r

    def _push(self, y: Array, gain: Array) -> Array:
        return (y[..., None, :] @ gain)[..., 0, :]

    def _to_critic(self, gain: Array) -> Array:
        return np.tile(np.eye(gain.shape[1]), (len(gain), 1, 1))

    def _leverage(self, gain: Array) -> Array:
        return (gain**2).sum(axis=(1, 2)) / ((self._b**2).sum() + 1e-12)


class ArmExperience(Experience):
    """An arm without gravity: y = (∂V/∂s of the positions, ∂V/∂p), p being the momentum.

    Then u = −½R⁻¹∂V/∂p. A gradient in the velocities would pass through M(q)⁻¹, and the features
    would have to learn to undo that.
    """

    def __init__(self, config: Config, problem: Problem, theta: Array) -> None:
        self.steering = slice(problem.model.inputs, None)
        super().__init__(config, problem, theta)

    def torque(self, s: Array, y: Array, theta: Array) -> Array:
        return self._cost.greedy(y[:, self.steering])

    def _push(self, y: Array, gain: Array) -> Array:
        return y[..., self.steering]

    def _to_critic(self, gain: Array) -> Array:
        matrix = super()._to_critic(gain)
        matrix[:, self.steering] = gain.transpose(0, 2, 1)
        return matrix

    def _leverage(self, gain: Array) -> Array:
        return np.ones(len(gain))

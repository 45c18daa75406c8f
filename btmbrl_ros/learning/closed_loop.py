"""Simulation of experience: the transformed model at one θ̂, closed by the actor.

    ṡ = F(s, θ̂) + G(s)u,   u = −½R⁻¹G(s)ᵀy

Here y is the gradient of the value, and not the paper's regressor. The classes say in which
coordinates it is taken, and supply its linear part from the Riccati equation.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.learning.riccati import bandwidth_penalty, linearise, riccati
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.support.arrays import Array, apply

#: The times, s, at which `settling_time` looks.
_TIMES = np.geomspace(0.1, 1e5, 400)


class Flow(NamedTuple):
    """The closed loop at a batch of states (N, P, n): N points, each with P − 1 close neighbours.

    `to_critic` (N, n, n) turns ∇V in s into the critic's coordinates at each point, `implied`
    (N, n) is the y for which the actor's torque there would be the best one, and `sensitivity` (N,)
    is how much an error in y costs there.
    """

    rate: Array
    cost: Array
    to_critic: Array
    implied: Array
    sensitivity: Array
    #: Where the actor levels off: the part (N, n, n) of an error in y that it can act on.
    effect: Array | None = None


class ClosedLoop:
    """Any model: y = ∇V in s, as in the paper. No mode is faster than `bandwidth`, 1/s."""

    #: The rows of y that reach the torque.
    actuated = slice(None)

    def __init__(self, problem: Problem, theta: Array, bandwidth: float) -> None:
        self.problem, self.theta = problem, theta
        self._barrier, self._model = problem.barrier, problem.model
        self._goal_trim = self._model.trim(self._barrier.centre[None], theta)[0]
        self._a, self._b = linearise(self._terms, self._model.states)
        weight = problem.cost.state_weight()
        self._r = self._set_penalty(bandwidth_penalty(self._a, self._b, weight, bandwidth))
        #: P of the value sᵀPs near the goal.
        self.value = riccati(self._a, self._b, weight, self._r)
        #: The weights of the linear features.
        self.linear = self._to_critic(self._b[None])[0] @ (2 * self.value)

    def settling_time(self, s: Array, tolerance: float) -> float:
        """Return when the linearised loop has brought s to within a tolerance of the goal, in x."""
        feedback = np.linalg.solve(self._r, self._b.T @ self.value)
        rates, modes = np.linalg.eig(self._a - self._b @ feedback)
        later = (np.exp(np.outer(_TIMES, rates)) * np.linalg.pinv(modes).dot(s)) @ modes.T
        errors = self._barrier.inverse(later.real) - self._barrier.centre
        away = np.abs(errors[:, : len(self.problem.goal)]).max(axis=1) > tolerance
        return float((_TIMES * away).max())

    def linear_features(self, s: Array) -> Array:
        """Return the features that equal s near the goal."""
        return s

    def torque(self, s: Array, y: Array, theta: Array) -> Array:
        """Return the robot's torque for a batch. `theta` may be newer than this object's."""
        return self._goal_trim + self._cost.greedy(self._input_slope(y, self._terms(s)[1]))

    def flow(self, s: Array, y: Array) -> Flow:
        """Return the closed loop at s (N, P, n), where the actor's gradient is y."""
        drift, gain = self._terms(s.reshape(-1, s.shape[-1]))
        drift, gain = drift.reshape(s.shape), gain.reshape(*s.shape, -1)
        u = self._cost.greedy(self._input_slope(y, gain))
        cost = self._cost.state(s) + self._cost.penalty(u)
        first = gain[:, 0]
        rate = drift + apply(gain, u)
        return Flow(rate, cost, self._to_critic(first), y[:, 0], self._sensitivity(first))

    def _terms(self, s: Array) -> tuple[Array, Array]:
        drift, gain = self._model.affine(self._barrier.inverse(s), self.theta)
        slope = self._barrier.slope(s)
        return slope * (drift + gain @ self._goal_trim), slope[..., None] * gain

    def _set_penalty(self, addition: Array) -> Array:
        self._cost = self.problem.cost.regularised(addition.diagonal())
        return self._cost.r

    def _input_slope(self, y: Array, gain: Array) -> Array:
        return (y[..., None, :] @ gain)[..., 0, :]

    def _to_critic(self, gain: Array) -> Array:
        return np.eye(gain.shape[1]) + np.zeros((len(gain), 1, 1), like=gain)

    def _sensitivity(self, gain: Array) -> Array:
        return (gain**2).sum(axis=(1, 2)) / ((self._b**2).sum() + 1e-12)


class ArmLoop(ClosedLoop):
    """An arm without gravity: y = (∂V/∂s of the positions, ∂V/∂p), p being the momentum.

    Then u = −½R⁻¹∂V/∂p. A gradient in the velocities would pass through M(q)⁻¹, and the features
    would have to learn to undo that.
    """

    def __init__(self, problem: Problem, theta: Array, bandwidth: float) -> None:
        self.actuated = slice(problem.model.inputs, None)
        super().__init__(problem, theta, bandwidth)

    def torque(self, s: Array, y: Array, theta: Array) -> Array:
        return self._cost.greedy(y[:, self.actuated])

    def _input_slope(self, y: Array, gain: Array) -> Array:
        return y[..., self.actuated]

    def _to_critic(self, gain: Array) -> Array:
        matrix = super()._to_critic(gain)
        matrix[:, self.actuated] = gain.transpose(0, 2, 1)
        return matrix

    def _sensitivity(self, gain: Array) -> Array:
        return np.ones(len(gain))

"""The problem at one θ̂, in steps of h seconds.

    minimise Σ h·(ℓ(z) + (w − trim)ᵀR(w − trim)) + (z − goal)ᵀP(z − goal) at the end,   |w| ≤ effort

ℓ is the task's state penalty, with the barrier continued by its tangent near the walls, plus a
quadratic penalty on leaving the room that the guard allows. P solves the Riccati equation.
"""

import numpy as np

from btmbrl_ros.guard.predictive.backups import Backups
from btmbrl_ros.learning.riccati import bandwidth_penalty
from btmbrl_ros.problem.lqr import held, regulator
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.support.arrays import Array, saturate

#: A trajectory uses this share of an input's limit. The best one often only just reaches the goal,
#: and the actor needs the rest to make up for delay and noise. Empirical.
_AUTHORITY = 0.9
#: The barrier is exact within this share of the box.
_EXACT = 0.97
#: The penalty on the room starts this share of half the box inside the guard's margin, and so much
#: further out it equals the dearest state's penalty there. Empirical.
_CLEARANCE, _SOFTNESS = 0.02, 0.03


class Stages:
    """No mode of the feedback is faster than `bandwidth`, 1/s. All methods take batches."""

    def __init__(self, problem: Problem, backups: Backups, theta: Array, bandwidth: float) -> None:
        system, step = backups.system, backups.step
        self.system, self.theta, self.step = system, theta, step
        self._barrier, self._cost = problem.barrier, problem.cost
        self._weights = problem.task.weights
        n, centre = system.states, problem.barrier.centre
        self.goal, self.trim = system.of(centre), system.trim(centre, theta)
        #: The limit on the inputs of a trajectory.
        self.effort = np.maximum(
            _AUTHORITY * system.effort, (np.abs(self.trim) + system.effort) / 2
        )
        room = 1 - np.median(backups.margins, axis=0) - _CLEARANCE
        self._room = np.maximum(room, (1 + 3 * np.abs(self.goal)) / 4)
        self._exact = np.maximum(_EXACT, self._room)
        edges = self.goal + np.vstack([np.diag(side * room - self.goal) for side in (1, -1)])
        errors = self._error(edges, wrapped=False)[0]
        self._wall = ((errors @ self._cost.q) * errors).sum(axis=1).max() / _SOFTNESS**2
        slopes = system.linearised(self.goal[None], self.trim[None], theta)[1]
        q = self.state_slopes(self.goal)[1] / 2
        self.r = problem.cost.r * np.outer(system.unit, system.unit)
        self.r = self.r + bandwidth_penalty(slopes[0, :, :n], slopes[0, :, n:], q, bandwidth)
        a, b = held(slopes, step)
        #: P, K of the regulator w = trim − K(z − goal), and the `freedom` of `allocate` for it.
        (self.value,), (self.gain,), (self.freedom,) = regulator(a, b, step * q, step * self.r)

    def following(self, z: Array, w: Array) -> Array:
        """Return z a step later."""
        return self.system.midpoint(z, w, self.theta, self.step)[1]

    def transitions(self, z: Array, w: Array) -> Array:
        """Return [A B] (K, N, n, n + m) of the steps of the paths z (K + 1, N, n) under w."""
        n, middles = self.system.states, (z[:-1] + z[1:]) / 2
        rows = middles.reshape(-1, n), w.reshape(-1, w.shape[-1])
        change = self.step * np.nan_to_num(self.system.linearised(*rows, self.theta)[1])
        change += change[..., :n] @ (change / 2 + change[..., :n] @ change / 6)
        return (np.eye(*change.shape[1:]) + change).reshape(*middles.shape, -1)

    def running(self, z: Array, w: Array) -> Array:
        """Return the cost for a second."""
        error, beyond, used = self._error(z)[0], z - saturate(z, self._room), w - self.trim
        state = (error @ self._cost.q) * error + self._wall * beyond**2
        return np.asarray(state.sum(axis=-1) + ((used @ self.r) * used).sum(axis=-1))

    def terminal(self, z: Array) -> Array:
        """Return the cost of the rest, as the Riccati solution has it."""
        offset = self.offset(z)
        return np.asarray(((offset @ self.value) * offset).sum(axis=-1))

    def offset(self, z: Array) -> Array:
        """Return z less the goal, or less its nearest copy if a state has a period."""
        return self._weights.wrapped(self.system.half * (z - self.goal)) / self.system.half

    def state_slopes(self, z: Array) -> tuple[Array, Array]:
        """Return the gradient of ℓ, and its Hessian as in the Gauss-Newton method."""
        (error, slope), beyond, q = self._error(z), z - saturate(z, self._room), self._cost.q
        walls = self._wall * (beyond != 0)[..., None] * np.eye(len(q))
        hessian = slope[..., None] * q * slope[..., None, :] + walls
        return 2 * (slope * (error @ q) + self._wall * beyond), 2 * hessian

    def _error(self, z: Array, wrapped: bool = True) -> tuple[Array, Array]:
        """Return what Q weighs, and its derivative."""
        system = self.system
        if self._cost.original:
            offset = self.offset(z) if wrapped else z - self.goal
            return system.half * offset, np.broadcast_to(system.half, z.shape)
        inside = saturate(z, self._exact)
        s = self._barrier(system.middle + system.half * inside)
        slope = system.half * self._barrier.slope(s)
        return s + slope * (z - inside), slope

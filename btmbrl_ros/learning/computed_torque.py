"""Computed-torque control, through which the law `rollouts` drives an arm whose joints stick.

    u = gravity(q) + c(q, v) + M(q)a_r + f_v v_r + f_c h + D(q)ν,   D = M(q) + diag(f_v)/ω

The actor gives ν, from the error. (q_r, v_r, a_r) is the reference. h is the sign of v_r, and for a
goal tanh((q_r − q)/ε). All terms are at θ̂: f_c and f_v are the Coulomb and viscous friction. ω is
the bandwidth of the velocity loops, and ε the position tolerance.
"""

import numpy as np

from btmbrl_ros.learning.closed_loop import ArmLoop, Flow
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.reference import Reference
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.support.arrays import Array, apply

#: The greatest ω, 1/s. Empirical: it leaves room for a wrong inertia.
BANDWIDTH = 22.0
#: No weights can ask for more than this share of a speed limit. The guard's cap is at 0.88.
CRUISE = 0.86
#: The least time constant of a joint in a rollout, s: a few periods, which is all that the sampled
#: loop can tell.
_QUICKEST = 0.01
#: A reference counts as moving from this share of the slip speed. Empirical.
_SETTING_OFF = 0.25


def position_tolerance(sampling: Sampling) -> float:
    """Return ε, rad: within it of the goal, a joint is not pushed against stiction."""
    return max(3 * sampling.noise, 0.002)


def heading(arm: Arm, velocity: Array, error: Array, tolerance: float) -> Array:
    """Return the way in which each joint is to slide, from −1 to 1: with a reference that has this
    velocity, or where that stands, along the `error` toward it."""
    moving = np.tanh(velocity / (_SETTING_OFF * arm.slip_speed))
    return moving + (1 - np.abs(moving)) * np.tanh(error / tolerance)


class ComputedTorqueLoop(ArmLoop):
    """With D, the loop that the Riccati equation closes at the goal is the same at every pose.

    An arm's inertia changes a hundredfold. The cost is that of the torque c + Dν. Coulomb friction
    is met by a torque toward the goal, which acts like a stiff spring and so cannot drive a joint
    away, however wrong its estimate.
    """

    def __init__(self, problem: Problem, theta: Array, sampling: Sampling, speeds: Array) -> None:
        """`speeds` are the greatest that the guard allows."""
        assert isinstance(problem.model, Arm)
        self._arm, self._tolerance = problem.model, position_tolerance(sampling)
        self._lag = 1 / min(sampling.bandwidth, BANDWIDTH)
        self._lead = sampling.lateness
        n, barrier = self._arm.inputs, problem.barrier
        self._identity = np.eye(n)
        super().__init__(problem, theta, 1 / self._lag)
        self._top_speed = CRUISE * speeds
        self._speed_slope = barrier.slope(np.zeros(2 * n))[n:]
        # The part of ν that damps, per unit of v, and the steady speed per unit of the rest of ν.
        self._damping = (self.linear[n:, n:] * self._speed_slope).T @ self._greedy
        closed = self._a[n:, n:] * self._speed_slope + self._b[n:] @ self._damping.T
        self._speed = -np.linalg.solve(closed, self._b[n:]).T
        self._per_speed = np.linalg.inv(self._speed)

    def linear_features(self, s: Array) -> Array:
        """Use the velocities themselves: the barrier's slope would raise their gain beyond what
        sampling allows."""
        n = self._arm.inputs
        v = self._barrier.inverse(s)[..., n:]
        return np.concatenate([s[..., :n], self._speed_slope * v], axis=-1)

    def torque(self, s: Array, y: Array, theta: Array) -> Array:
        goal = Reference.at_rest(self.problem.goal)
        return self.tracking(s, y, theta, self._barrier.inverse(s), goal)

    def tracking(self, s: Array, y: Array, theta: Array, x: Array, reference: Reference) -> Array:
        """Return the torque at the states x, whose errors from the reference are s."""
        n, (q, v, acceleration) = self._arm.inputs, reference
        inertia, coriolis, gravity = self._arm.rigid(x, theta)
        nu = self._input(y, x[:, n:] - v)[0]
        wanted = coriolis + apply(self._impedance(inertia, theta), nu)
        v = v + self._lead * acceleration
        coulomb = theta[n : 2 * n] * heading(self._arm, v, q - x[:, :n], self._tolerance)
        ahead = inertia @ acceleration + theta[:n] * v
        return gravity + coulomb + self.problem.cost.limit(wanted) + ahead

    def flow(self, s: Array, y: Array) -> Flow:
        """The neighbours of a point share its rigid-body terms, which the torque cancels."""
        n, cost = self._arm.inputs, self.problem.cost
        x, slope = self._barrier.inverse(s), self._barrier.slope(s)
        mobility, impedance, coriolis = self._mechanics(x[:, 0])
        nu, asked = self._input(y, x[..., n:])
        wanted = coriolis[:, None] + nu @ impedance
        u, v = cost.limit(wanted), x[..., n:]
        acceleration = (u - coriolis[:, None] - self.theta[:n] * v) @ mobility
        rate = slope * np.concatenate([v, acceleration], axis=-1)
        running = cost.state(s) + cost.penalty(u) + ((nu @ self._addition) * nu).sum(axis=-1)
        gain = self._gain(slope[:, 0], mobility, impedance)
        implied = y[:, 0].copy()
        implied[:, n:] = -2 * (apply(impedance, wanted[:, 0] @ cost.r) + nu[:, 0] @ self._addition)
        effect = np.eye(2 * n) + np.zeros((len(s), 1, 1), like=s)
        effect[:, n:, n:] = (self._speed * (1 - asked[:, :1] ** 2)) @ self._per_speed
        return Flow(rate, running, self._to_critic(gain), implied, self._sensitivity(gain), effect)

    def _input(self, y: Array, v: Array) -> tuple[Array, Array]:
        """Return ν, with the speed that it asks for levelled off, and that speed's share."""
        damping = v @ self._damping
        asked = np.tanh(
            (y[..., self.actuated] @ self._greedy - damping) @ self._speed / self._top_speed
        )
        return (asked * self._top_speed) @ self._per_speed + damping, asked

    def _terms(self, s: Array) -> tuple[Array, Array]:
        n, x, slope = self._arm.inputs, self._barrier.inverse(s), self._barrier.slope(s)
        mobility, impedance, _ = self._mechanics(x)
        drift = np.concatenate([x[:, n:], -apply(mobility, self.theta[:n] * x[:, n:])], axis=1)
        return slope * drift, self._gain(slope, mobility, impedance)

    def _set_penalty(self, addition: Array) -> Array:
        impedance = self._mechanics(self._barrier.centre[None])[1][0]
        r = impedance @ self.problem.cost.r @ impedance + addition
        self._addition, self._greedy = addition, -0.5 * np.linalg.inv(r)
        return r

    def _mechanics(self, x: Array) -> tuple[Array, Array, Array]:
        inertia, coriolis, _ = self._arm.rigid(x, self.theta)
        slowed = inertia + _QUICKEST * self._identity * self.theta[: self._arm.inputs]
        return np.linalg.inv(slowed), self._impedance(inertia, self.theta), coriolis

    def _impedance(self, inertia: Array, theta: Array) -> Array:
        return inertia + self._identity * (self._lag * theta[: self._arm.inputs])

    def _gain(self, slope: Array, mobility: Array, impedance: Array) -> Array:
        return slope[..., None] * np.concatenate([0 * mobility, mobility @ impedance], axis=1)

"""A momentum-based disturbance observer, for what the model of a real arm misses.

    ḋ = K(u − d − M v̇ − c − gravity − friction)

u is the torque that acted, and the model's terms are at θ̂. The offset d is bounded, and added to
the policy's torque. On a joint that sticks short of the goal, it also ramps up until the joint
breaks away. Near the goal d stands still, and a spring stops the joint. Without that, the torque
that freed it would carry it past the goal, to and fro.
"""

import numpy as np

from btmbrl_ros.estimation.estimate import Estimate
from btmbrl_ros.estimation.regression import SLIDING
from btmbrl_ros.learning.computed_torque import BANDWIDTH, heading, position_tolerance
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.bounds import Limits, Prior
from btmbrl_ros.problem.reference import Reference
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import Array, finite, saturate

#: |d| stays within the prior's most Coulomb friction plus this share of the torque limit.
#: Empirical.
_EFFORT_SHARE = 0.1
#: Once a joint has been stuck for `_ONSET` s, d grows by the most Coulomb friction every
#: `_BREAKAWAY` s. Empirical.
_BREAKAWAY, _ONSET = 0.7, 0.15
#: A joint also counts as stuck while it is too slow for the estimator, and closes less than this
#: share of its error in a second. A choice, well below the default policy's pace.
_PACE = 0.5
#: A joint is near its goal within this many position tolerances. A choice.
_NEAR = 1.5


class DisturbanceObserver:
    """K is half the bandwidth of the velocity loops. The offset is no part of the learned policy.

    A joint that sticks tells the estimator nothing, so without the ramp it would stay short of the
    goal for ever.
    """

    def __init__(self, arm: Arm, limits: Limits, prior: Prior, sampling: Sampling) -> None:
        self._arm, self._rate = arm, 0.5 * min(sampling.bandwidth, BANDWIDTH)
        self._tolerance, self._longest = position_tolerance(sampling), 0.5 / self._rate
        self._slip = max(arm.slip_speed, 3 * sampling.velocity_noise)
        self._telling = SLIDING * arm.slip_speed + 3 * sampling.velocity_noise
        self._friction = prior.upper[arm.inputs : arm.states]
        self._bound = self._friction + _EFFORT_SHARE * limits.effort
        self.restart()

    def restart(self) -> None:
        """Start again from no offset."""
        self._offset, self._stuck, self._v, self._coulomb = np.zeros((4, self._arm.inputs))

    def add(self, u: Array, x: Array, reference: Reference, estimate: Estimate, dt: float) -> Array:
        """Return the policy's torque u plus the offset and the spring, dt after the last sample."""
        n, goal, theta = self._arm.inputs, reference.position, estimate.whole
        v, coulomb = x[n:], theta[n : 2 * n]
        error, near = goal - x[:n], _NEAR * self._tolerance
        inertia, coriolis, gravity = (term[0] for term in self._arm.rigid(x[None], theta))
        if 0 < dt <= self._longest and finite(estimate.applied):
            toward, away = (
                heading(reference, x[:n], self._tolerance),
                (np.abs(error) > near) | (reference.velocity != 0),
            )
            sliding = np.tanh(v / self._slip)
            still = 1 - np.abs(sliding)
            friction = theta[:n] * v + coulomb * (sliding + still * toward)
            # From the torque that acted, so that it does not wind up against the guard.
            own = estimate.applied - self._offset
            residual = own - gravity - coriolis - friction - inertia @ (v - self._v) / dt
            creeps = (still > 0.5) | (np.abs(v) < np.minimum(self._telling, _PACE * np.abs(error)))
            self._stuck = (self._stuck + dt) * (away & creeps)
            ramp = np.minimum(self._stuck / _ONSET, 1) ** 2 * self._friction / _BREAKAWAY
            offset = self._offset + away * self._rate * dt * residual
            # Friction that θ̂ has just taken in need no longer be carried here.
            taken = np.clip((coulomb - self._coulomb) * toward * np.sign(offset), 0, np.abs(offset))
            offset += dt * ramp * toward - taken * np.sign(offset)
            self._offset = saturate(offset, self._bound)
        self._v, self._coulomb = v, coulomb
        stretch = error / (1 + (error / (2 * near)) ** 2)  # The spring fades away from the goal.
        return u + self._offset + 2 * self._rate**2 * inertia @ stretch

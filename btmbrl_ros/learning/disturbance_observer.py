"""An extended state observer, for what the model of a real arm misses.

    M v̇ = u − d − c − gravity − friction

u is the torque that acted, and the model's terms are at θ̂. The observer gives a velocity with
little noise and no lag, and the offset d, which is bounded and added to the policy's torque. On a
joint that sticks behind its reference, d also ramps up until the joint breaks away. Near the
reference, a spring and a damper hold the joint to it. Once both are at rest there, d stands still,
or it would work the joint loose again, to and fro.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.compiling import solvers
from btmbrl_ros.compiling.branches import smaller, surely
from btmbrl_ros.estimation.regression import SLIDING
from btmbrl_ros.learning.computed_torque import BANDWIDTH, heading, position_tolerance
from btmbrl_ros.learning.observer_gain import observer_gain
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.bounds import Limits, Prior
from btmbrl_ros.problem.reference import Reference
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import Array, clip, finite, saturate

#: |d| stays within the prior's most Coulomb friction plus this share of the torque limit.
#: Empirical, like all below that says nothing else.
_EFFORT_SHARE = 0.1
#: Once a joint has been stuck for `_ONSET` s, d grows by the most Coulomb friction every
#: `_BREAKAWAY` s. Behind a reference that moves, it grows at once, by the deviation of the
#: estimated friction every `_HASTE` s.
_BREAKAWAY, _ONSET, _HASTE = 0.7, 0.15, 0.025
#: Below these shares of the slip speed, a joint counts as stuck, and as at rest.
_STUCK, _AT_REST = 0.55, 0.2
#: A joint also counts as stuck while it is too slow for the estimator, and closes less than this
#: share of its error in a second. A choice, well below the default policy's pace.
_PACE = 0.5
#: A joint is near its reference within this many position tolerances. A choice.
_NEAR = 1.5
#: The spring and the damper, in units of the inertia and ω. With the actor's share they come from
#: the linear model of `observer_gain`.
_SPRING, _DAMPER = 0.85, 1.7
#: In the correction of d, viscous friction counts as inertia for this share of 1/ω.
_VISCOUS = 0.4
#: For a goal, ω is this share of a path's. On a path, the spring reaches this far, rad.
_SOFT, _PATH_REACH = 0.75, 0.05
#: The phase, rad, that a loop on time loses at ω; and the most that it bears without giving way.
_LAG, _BORNE = 0.25, 0.32


class Firmness(NamedTuple):
    """How tightly a joint is held to its reference: ω in 1/s, the error beyond which the spring
    and the damper fade and leave the joint to the actor, and the observer's gain."""

    bandwidth: float
    reach: float
    gain: Array
    #: The share of ω that the spring and the damper have.
    share: float = 1.0

    def given(self, late: float) -> 'Firmness':
        """Return this for torques that are so many seconds late. The observer knows which torque
        acted, and so stays as it is; the spring and the damper would swing."""
        return self._replace(share=smaller(_BORNE / (_LAG + late * self.bandwidth), 1.0) ** 2)


class Sample(NamedTuple):
    """θ̂ with the extras, the deviation of θ̂, and the torque that acted since the last sample."""

    theta: Array
    deviation: Array
    applied: Array


class DisturbanceObserver:
    """What it adds is no part of the learned policy.

    A joint that sticks tells the estimator nothing, so without the ramp it would stay short of the
    goal for ever.
    """

    #: What changes from sample to sample.
    STATE = ('_offset', '_stuck', '_x', '_theta', '_acting')

    def __init__(self, arm: Arm, limits: Limits, prior: Prior, sampling: Sampling) -> None:
        self._arm, omega = arm, min(sampling.bandwidth, BANDWIDTH)
        self._tolerance, self._longest = position_tolerance(sampling), 1 / omega
        self._slip = max(arm.slip_speed, 3 * sampling.velocity_noise)
        self._telling = SLIDING * arm.slip_speed + 3 * sampling.velocity_noise
        self._friction = prior.upper[arm.inputs : arm.states]
        self._bound = self._friction + _EFFORT_SHARE * limits.effort
        self._noise = np.array([[sampling.noise], [sampling.velocity_noise]])
        self._lag = max(sampling.delay / 2, 1e-9)
        #: A goal is best reached at the actor's own pace. A path must be kept to.
        self.for_goals, self.for_paths = (
            Firmness(each, reach, observer_gain(sampling, each))
            for each, reach in ((_SOFT * omega, 2 * _NEAR * self._tolerance), (omega, _PATH_REACH))
        )
        self.restart()

    def restart(self) -> None:
        """Start again from no offset."""
        self._offset, self._stuck = np.zeros((2, self._arm.inputs))
        # The observed positions and velocities (2, n), the θ̂ that d belongs to, and u as it acts.
        self._x: Array | None = None
        self._theta: Array | None = None
        self._acting: Array | None = None

    def follows(self, dt: float, applied: Array) -> bool:
        """Tell whether a sample dt after the last, under this torque, can be predicted."""
        return self._x is not None and 0 < dt <= self._longest and finite(applied)

    def update(
        self,
        x: Array,
        reference: Reference,
        sample: Sample,
        dt: float | None,
        firmness: Firmness,
    ) -> tuple[Array, Array]:
        """Take in the state x, with dt if it `follows`. Return it with less noise in the
        velocities, and the torque to add: the offset, the spring and the damper."""
        n, theta, measured = self._arm.inputs, sample.theta, x.reshape(2, -1)
        if dt is not None:
            inertia = self._observe(measured, reference, sample, dt, firmness)
        else:
            self._x, self._acting = measured, None
            inertia = self._arm.rigid(x[None], theta).inertia[0]
        self._theta, (q, v) = theta, self._within_noise(measured)
        error, omega = reference.position - q, firmness.share * firmness.bandwidth
        near = 1 / (1 + (error / firmness.reach) ** 2)
        # Viscous friction calls for a stiffer spring. A damper beyond it would chatter.
        pull, drag = _SPRING * omega * error * near, _DAMPER * (reference.velocity - v) * near
        held = omega * inertia @ (pull + drag) + theta[:n] * pull
        return np.append(x[:n], v), self._offset + held

    def _observe(
        self, measured: Array, reference: Reference, sample: Sample, dt: float, firm: Firmness
    ) -> Array:
        """Predict and correct the state and d. Return the inertia."""
        assert self._x is not None and self._theta is not None
        arm, n, theta, (q, v) = self._arm, self._arm.inputs, sample.theta, self._x
        x, error = self._within_noise(measured), reference.position - measured[0]
        toward = heading(arm, reference.velocity, error, self._tolerance)
        sliding = np.tanh(x[1] / self._slip)
        sliding = sliding + (1 - np.abs(sliding)) * toward

        def model(theta: Array) -> tuple[Array, Array]:
            inertia, coriolis, gravity = (each[0] for each in arm.rigid(x.reshape(1, -1), theta))
            return inertia, gravity + coriolis + theta[:n] * v + theta[n : 2 * n] * sliding

        # What θ̂ has just taken in need no longer be carried by d.
        before = None if surely((theta == self._theta).all()) else model(self._theta)
        inertia, load = model(theta)
        if before is not None:
            taken = (inertia - before[0]) @ reference.acceleration + load - before[1]
            self._offset = self._offset - taken

        # From the torque that acted, so that d does not wind up against the guard.
        acting = sample.applied
        if self._acting is not None:
            acting = acting + np.exp(-dt / self._lag) * (self._acting - acting)
        viscous = np.diag(theta[:n])
        change = dt * solvers.solve(inertia + dt * viscous, acting - load - self._offset)
        predicted = np.array([q + dt * (v + change / 2), v + change], like=v)
        correction = firm.gain @ (measured - predicted)
        self._x, self._acting = predicted + correction[:2], acting

        v, away = self._within_noise(measured)[1], np.abs(error) > _NEAR * self._tolerance
        busy = away | (reference.velocity != 0) | (np.abs(v) > _AT_REST * self._slip)
        missed = (inertia + _VISCOUS / firm.bandwidth * viscous) @ (busy * correction[2])
        ramp = self._ramp(v, error, away, reference.velocity, sample.deviation[n : 2 * n], dt)
        self._offset = saturate(self._offset - missed + dt * ramp * toward, self._bound)
        return inertia

    def _ramp(
        self, v: Array, error: Array, away: Array, wanted: Array, deviation: Array, dt: float
    ) -> Array:
        """Return the rate at which d grows, for joints that should have the velocities `wanted`."""
        stuck = np.abs(v) < _STUCK * self._slip
        creeps = stuck | (np.abs(v) < np.minimum(self._telling, _PACE * np.abs(error)))
        self._stuck = (self._stuck + dt) * (away & creeps)
        patient = np.minimum(self._stuck / _ONSET, 1) ** 2 * self._friction / _BREAKAWAY
        behind = clip(2 * error * np.sign(wanted) / self._tolerance, 0, 1)
        return np.where(wanted, stuck * behind**2 * deviation / _HASTE, patient)

    def _within_noise(self, measured: Array) -> Array:
        """Return the observed state, as far as the measurement allows: the model may be far off."""
        return measured + saturate(self._x - measured, self._noise)

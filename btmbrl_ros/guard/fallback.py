"""The fallback controller ψ, which brakes, and holds the pose at which the robot stops.

For an arm it is computed torque with a cascade of two proportional loops, at the bandwidth ω:

    u = steady + ωM(w − v),   w = (ω/4)(pose − q)

`steady` and M come from the guard's observer, whose memory acts as the integral, or from θ̂. That
integral leaks where the arm's weight does not explain it, so ψ stops pressing on an obstacle. For
any other model ψ is one of the guard's backup regulators, with an integral.
"""

import math
from typing import NamedTuple

import numpy as np

from btmbrl_ros.guard.arm import RETURN
from btmbrl_ros.guard.predictive.backups import Backups
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array, clip, finite, saturate, toward

#: ω times the loop's lag, which is the phase that the lag takes, rad; and the greatest ω, 1/s.
#: Empirical.
_LAG_PHASE, _MOST_BANDWIDTH = 0.45, 40.0
#: Below this share of its speed limit, a joint has stopped. The share grows by e in each
#: `_STOPPING` s, or a load that the weight does not explain would carry the pose along. Empirical.
_STOPPED, _STOPPING = 0.01, 0.25
#: The feedback may always use this share of a torque limit. A choice.
_LEAST_SPARE = 0.1
#: The share of a strain that is let go of within the observer's lag. Empirical.
_RELAXATION = 0.2
#: A pose leaves a plane at this share of the speed limits, at which the arm can follow. A choice.
_RETREAT = RETURN / 2
#: The integral of a model's regulator acts at this share of its bandwidth. The model is still
#: within the second share of half the box, and the noise, from an equilibrium. Choices.
_INTEGRAL, _STILL = 0.2, 0.002


class Local(NamedTuple):
    """An arm near its present state: u = steady + inertia·v̇.

    `strain` is the part of `steady` that neither weight nor motion explains, such as a contact.
    """

    steady: Array
    inertia: Array
    strain: Array


class Fallback:
    """Call `torque` at each sample for as long as ψ drives, and `release` when it stops.

    `backups` are None for an arm. `latency` is the time, in seconds, that its torque may take on
    top of `max_delay`.
    """

    def __init__(
        self, task: Task, sampling: Sampling, backups: Backups | None, latency: float = 0.01
    ) -> None:
        self._sampling, self._effort = sampling, task.limits.effort
        lag = latency + sampling.delay + 1.5 * sampling.period
        #: ω, 1/s.
        self.bandwidth = omega = min(_LAG_PHASE / lag, _MOST_BANDWIDTH)
        self._law: ArmHold | ModelHold
        if backups is None:
            self._law = ArmHold(task, sampling, omega)
        else:
            self._law = ModelHold(backups, sampling.noise)
        self._t: float | None = None

    def release(self) -> None:
        """Forget the held pose."""
        self._t = None

    def torque(self, t: float, x: Array, local: Local | None) -> Array:
        """Return the torque for the finite state x. An arm needs `local`."""
        if self._t is None:
            self._law.begin(x)
        elapsed = 0.0 if self._t is None else t - self._t
        self._t = t
        if isinstance(self._law, ArmHold):
            assert local is not None
            u, steady = self._law.torque(x, local), local.steady
            # Scaled as a whole, the feedback stays dissipative.
            spare = self._effort - np.sign(u - steady) * steady
            u = toward(steady, u, np.maximum(spare, _LEAST_SPARE * self._effort))
        else:
            dt = min(elapsed, self._sampling.hold) if elapsed > 0 else self._sampling.period
            u = self._law.torque(x, dt)
        if not finite(u):
            self.release()
            return np.zeros_like(u)
        return saturate(u, self._effort)


class ArmHold:
    """A joint's pose follows it until it has stopped, so that it is not pulled back.

    A pose that is not clear of the planes moves away from them.
    """

    def __init__(self, task: Task, sampling: Sampling, bandwidth: float) -> None:
        assert isinstance(task.model, Arm)
        n, (lower, upper), self.bandwidth = task.model.inputs, task.limits.inner(), bandwidth
        self._lower, self._upper = lower[:n], upper[:n]
        self._speed = np.minimum(upper, -lower)[n:].clip(1e-6)
        # Within this of its pose, a joint that sticks is left alone, or the integral would hunt.
        self._band = np.full(n, 2 * sampling.noise * task.model.sticks)
        self._fading = math.exp(-sampling.period / _STOPPING)
        self._friction = task.prior.upper[n : 2 * n] * task.model.sticks
        self._workspace, self._step = task.workspace, _RETREAT * self._speed * sampling.period
        self._pose, self._direction = np.zeros((2, n))

    def begin(self, x: Array) -> None:
        self._pose, self._direction = x[: len(self._pose)], np.sign(x[len(self._pose) :])

    def torque(self, x: Array, local: Local) -> Array:
        q, v = x.reshape(2, -1)
        self._direction *= self._fading * (self._direction * v > _STOPPED * self._speed)
        self._pose = clip(np.where(self._direction, q, self._pose), self._lower, self._upper)
        if self._workspace is not None:
            self._pose = self._workspace.raised(self._pose, self._step)
        error = self._pose - q
        pull = self.bandwidth / 4 * (error - saturate(error, self._band))
        # A joint that is off its pose may have to strain against its friction.
        strain = local.strain - saturate(local.strain, self._friction * (pull != 0))
        wanted = self.bandwidth * (saturate(pull, RETURN * self._speed) - v)
        return local.steady - _RELAXATION * strain + local.inertia @ wanted


class ModelHold:
    """The nearest backup regulator, aimed at the equilibrium that is nearest to the pose.

    An integral of its feedback takes up what the true θ adds. The pose follows the model while
    that moves, so that it is not pulled back.
    """

    def __init__(self, backups: Backups, noise: float) -> None:
        self._backups, self._still = backups, _STILL + 2 * noise / backups.system.half
        self.begin(backups.system.middle)

    def begin(self, x: Array) -> None:
        self._pose, self._integral = x, np.zeros(self._backups.system.inputs)

    def torque(self, x: Array, dt: float) -> Array:
        backups, system = self._backups, self._backups.system
        with np.errstate(all='ignore'):
            z = system.of(x)
            which = backups.resting(z)
            if (np.abs(z - backups.rest_near(which, z)[0]) > self._still).any():
                self._pose = x
            rest, offset = backups.rest_near(which, system.of(self._pose))
            (w,) = backups.inputs(np.array([which]), z, offset + self._integral / system.unit)
            if (np.abs(w) < system.effort).all():
                feedback = system.unit * (backups.gains[which] @ (rest - z))
                self._integral = (
                    self._integral + dt * _INTEGRAL * backups.bandwidths[which] * feedback
                )
        return system.unit * w

"""The fallback controller ψ, which brakes, and holds the pose at which the robot stops.

For an arm it is computed torque with the law of `arm/holding.py`. The learner runs it here, at θ̂,
and the guard on its own model. For any other model ψ is one of the guard's backup regulators, with
an integral.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.guard.arm import holding
from btmbrl_ros.guard.arm.constants import LEAST_SPARE
from btmbrl_ros.guard.predictive.backups import Backups
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array, finite, saturate, toward

#: The integral of a model's regulator acts at this share of its bandwidth. The model is still
#: within the second share of half the box, and the noise, from an equilibrium. Choices.
_INTEGRAL, _STILL = 0.2, 0.002


class Local(NamedTuple):
    """An arm near its present state: u = steady + inertia·v̇."""

    steady: Array
    inertia: Array


class Fallback:
    """Call `torque` at each sample for as long as ψ drives, and `release` when it stops.

    `backups` are None for an arm. `latency` is the time, in seconds, that its torque may take on
    top of `max_delay`.
    """

    def __init__(
        self, task: Task, sampling: Sampling, backups: Backups | None, latency: float = 0.01
    ) -> None:
        self._sampling, self._effort = sampling, task.limits.effort
        self._law: ArmHold | ModelHold
        if backups is None:
            self._law = ArmHold(task, sampling, latency)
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
            u = toward(steady, u, np.maximum(spare, LEAST_SPARE * self._effort))
        else:
            dt = min(elapsed, self._sampling.hold) if elapsed > 0 else self._sampling.period
            u = self._law.torque(x, dt)
        if not finite(u):
            self.release()
            return np.zeros_like(u)
        return saturate(u, self._effort)


class ArmHold:
    """A pose that is not clear of the planes moves away from them."""

    def __init__(self, task: Task, sampling: Sampling, latency: float) -> None:
        assert isinstance(task.model, Arm)
        self._holder = holding.holder(task.model, task.limits, sampling, latency)
        self._workspace = task.workspace
        self.pose, self.heading = np.zeros((2, task.model.inputs))

    def begin(self, x: Array) -> None:
        self.pose, self.heading = holding.begin(*x.reshape(2, -1))

    def torque(self, x: Array, local: Local) -> Array:
        q, v = x.reshape(2, -1)
        held = holding.follow(self._holder, holding.Held(self.pose, self.heading), q, v)
        self.pose, self.heading = held
        if self._workspace is not None:
            self.pose = holding.lifted(self._holder, self._workspace, self.pose)
        return local.steady + local.inertia @ holding.acceleration(self._holder, self.pose, q, v)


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

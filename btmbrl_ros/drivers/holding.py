"""The torques that keep an arm where it is without the guard: the first, and the last. No ROS."""

import math
from operator import sub

import numpy as np

from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array, finite, saturate

#: The robot is at rest once no joint has moved more than `_STILL` rad, beyond noise, in `REST` ns.
#: Empirical.
_STILL, REST = 5e-4, 300_000_000
#: Below this speed, rad/s, the torque on an arm is taken for the one that carries it. It is the
#: slip speed of a described arm.
_SLOW = 0.02
#: The phase, rad, that the wait for a slow state takes from the brake. A choice.
_PHASE = 0.5


class Holding:
    """Call `observe` with each state. For a model that is no arm, every torque is zero."""

    def __init__(self, task: Task, sampling: Sampling) -> None:
        self._model, self._sampling = task.model, sampling
        self._prior, self._unknowns, self._effort = task.prior, task.unknowns, task.limits.effort
        #: The estimator's θ̂. The node sets it.
        self.theta = task.prior.initial
        #: Whether the robot stood still when it was last seen.
        self.at_rest = False
        self._since: tuple[int, list[float]] | None = None
        self._posed = len(task.model.goal_names)
        # The sum and the number of the torques under which it has stood still.
        self._sum, self._count = np.zeros(task.model.inputs), 0

    def observe(self, now: int, x: Array, velocity_error: float, applied: Array) -> None:
        """Take in a state, and the torque before it, which is NaN unless it is known to act."""
        values, sampling = x.tolist(), self._sampling
        pose, speeds = values[: self._posed], values[self._posed :]
        speed = max(map(abs, speeds), default=0) - velocity_error - sampling.velocity_noise
        moved = max(map(abs, map(sub, pose, self._since[1]))) if self._since else math.inf
        if self._since is None or moved > _STILL + 2 * sampling.noise:
            self._since = now, pose
        still = now - self._since[0]
        self.at_rest = still >= REST
        if still < REST / 2 or speed > _SLOW or not finite(applied):  # Braking is over by then.
            self._count = 0
        else:
            self._sum, self._count = applied + self._sum * bool(self._count), self._count + 1

    def modelled(self, x: Array) -> Array:
        """Return the torque that carries the arm at x, by θ̂."""
        model, prior = self._model, self._prior
        if not isinstance(model, Arm):
            return np.zeros(model.inputs)
        theta = model.physical(np.clip(self.theta, prior.lower, prior.upper))
        return self._weight(model, x, model.trim(x[None], theta)[0])

    def torque(self, x: Array, loaded: bool = False) -> Array:
        """Return the torque that has held the arm at rest, or else `modelled`.

        What the arm's weight cannot explain might keep up a motion, and is left out unless the arm
        has proved to be `loaded` beyond the prior.
        """
        if not (isinstance(self._model, Arm) and self.at_rest and self._count):
            return self.modelled(x)
        mean = self._sum / self._count
        return mean if loaded else self._weight(self._model, x, mean)

    def first(self, x: Array, reported: Array) -> Array:
        """Return the torque with which to take the arm over.

        The driver's `reported` effort tells of the payload. But it may be a current, or that of
        motors behind closed brakes. So it counts only if it could carry the arm and zero could not.
        """
        model, n = self._model, self._model.inputs
        if isinstance(model, Arm) and model.sticks and finite(reported):
            friction = self._prior.upper[n : 2 * n]
            could, zero_could = (
                (np.abs(u - self._weight(model, x, u)) <= friction).all()
                for u in (reported, 0 * reported)
            )
            if could and not zero_could:
                return self._weight(model, x, reported)
        return self.modelled(x)

    def brake(self, x: Array, rest: Array, interval: float) -> Array:
        """Return a PD torque toward a state, weak enough for a state every `interval` seconds."""
        arm, u = self._model, self.torque(x)
        if not isinstance(arm, Arm):
            return u
        inertia = np.tensordot(arm.lightest(self._unknowns.lower), arm.rigid_parts(x).inertia, 1)
        omega, (q, v) = _PHASE / (interval + self._sampling.delay), x.reshape(2, -1)
        return saturate(u + omega * inertia @ (omega / 4 * (rest[: len(q)] - q) - v), self._effort)

    def _weight(self, arm: Arm, x: Array, torque: Array) -> Array:
        weight = arm.carrying(x, np.nan_to_num(torque), *self._unknowns[:2])
        return saturate(np.nan_to_num(weight), self._effort) + 0.0

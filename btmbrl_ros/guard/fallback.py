"""The fallback controller ψ, which brakes and holds without an estimate of θ.

For an arm it is PID control with gravity compensation, at the bandwidth ω:

    u = gravity + c(q, v) − ωMv − (ω/4)(ωM + B)e + integral

M is a low estimate of the inertia, B the least viscous friction, and e the error from the held
pose. For any other model it is feedback linearisation, with an integral.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from btmbrl_ros.guard.authority import loaded, payload_weights
from btmbrl_ros.guard.model import difference_steps, driven_states, linearised
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array, finite, saturate, vector

#: ω times the loop's lag, which is the phase that the lag takes, rad; and the greatest ω, 1/s.
#: Empirical.
_LAG_PHASE, _MOST_BANDWIDTH = 0.45, 40.0
#: That phase on a wrist with the lightest payload, rad. Empirical: half the π/2 of instability.
_WRIST_PHASE = 0.8
#: From `_SETTLING`/ω seconds after a stop, the integral moves a joint at most at `_CREEP` rad/s.
#: Empirical.
_SETTLING, _CREEP = 35.0, 0.005
#: Shares of the speed limit. Below `_STOPPED` a joint has stopped, and from beyond a limit it comes
#: back at `_RETURN`. Empirical.
_STOPPED, _RETURN = 0.01, 0.2
#: Below this speed, rad/s, the torque on an arm is taken for the one that carries it. It is the
#: slip speed of a described arm.
STILL = 0.02
Likely = Callable[[], Array]


class Fallback:
    """Call `torque` at each sample for as long as ψ drives, and `release` when it stops.

    `latency` is the time, in seconds, that its torque may take on top of `max_delay`. `likely`
    gives the `payload_weights` whose gravity it carries, where the motion has ruled others out.
    """

    def __init__(
        self, task: Task, sampling: Sampling, latency: float = 0.01, likely: Likely | None = None
    ) -> None:
        self._sampling, self._model, self._effort = sampling, task.model, task.limits.effort
        lag = latency + sampling.delay + 1.5 * sampling.period
        omega = min(_LAG_PHASE / lag, _MOST_BANDWIDTH)
        self._law: ArmHold | ModelHold = (
            ArmHold(task, sampling.noise, omega, _WRIST_PHASE / lag / omega, likely)
            if isinstance(task.model, Arm)
            else ModelHold(task, omega)
        )
        self._t: float | None = None

    def release(self) -> None:
        """Forget the held pose."""
        self._t = None

    def torque(self, t: float, x: ArrayLike, last: Array | None = None) -> Array:
        """Return the torque that brakes, and then holds the pose where the robot stopped.

        `last` is the torque in force, from which the first call after `release` takes over.
        A state that is not finite gets zero.
        """
        x = vector('x', x, self._model.states)
        if not finite(x):
            return np.zeros(self._model.inputs)
        if self._t is None:
            self._law.begin(x, last)
        elapsed = 0.0 if self._t is None else t - self._t
        self._t = t
        dt = min(elapsed, self._sampling.hold) if elapsed > 0 else self._sampling.period
        return self._limited(self._law.torque(x, dt))

    def open_loop(self, x: Array, last: Array | None, elapsed: float) -> Array:
        """Return a torque for a robot that was last seen at x, under `last`, `elapsed` s ago."""
        if self._t is None:
            self._t = math.inf
            self._law.begin(x, last)
        return self._limited(self._law.open_loop(x, elapsed))

    def _limited(self, u: Array) -> Array:
        if not finite(u):
            self.release()
            return np.zeros(self._model.inputs)
        return saturate(u, self._effort)


class ArmHold:
    """The error e is zero for a joint until it has stopped, so that it is not pulled back."""

    def __init__(
        self, task: Task, noise: float, bandwidth: float, gain_ratio: float, likely: Likely | None
    ) -> None:
        assert isinstance(task.model, Arm)
        arm, n = task.model, task.model.inputs
        self._arm, self._bandwidth, self._effort = arm, bandwidth, task.limits.effort
        self._weights, self._gain_ratio = payload_weights(task.prior, arm), gain_ratio
        self._likely = likely or (lambda: self._weights)
        lower, upper = task.limits.inner()
        self._lower, self._upper = lower[:n], upper[:n]
        self._speed = np.minimum(upper, -lower)[n:].clip(1e-6)
        self._damping = np.diag(task.prior.lower[:n].clip(0))
        # Within this of its pose, a joint that sticks is left alone, or the integral would hunt.
        self._band = 2 * noise if arm.sticks else 0.0
        self._pose, self._direction, self._bias, self._integral = np.zeros((4, n))
        # For how long the torque has been within its limits, and every joint has had a pose.
        self._unsaturated = self._held = 0.0

    def begin(self, x: Array, last: Array | None) -> None:
        n = self._arm.inputs
        self._pose = np.clip(x[:n], self._lower, self._upper)
        self._unsaturated = self._held = 0.0
        self._direction = np.sign(x[n:])
        self._bias, self._integral = np.zeros((2, n))
        if last is not None:
            self._bias = last - self._feedforward(x)

    def torque(self, x: Array, dt: float) -> Array:
        n, omega = self._arm.inputs, self._bandwidth
        q, v = x[:n], x[n:]
        inertias, coriolis, _ = loaded(self._arm, self._weights, x)
        inertia = self._design_inertia(inertias)
        self._latch(q, v, dt)
        error = q - self._pose
        beyond = np.maximum(np.maximum(self._lower - q, q - self._upper), 0)
        pull = omega / 4 * error
        pull = np.where(beyond > 0, np.clip(pull, *(_RETURN * self._speed * [[-1], [1]])), pull)
        stiffness = omega * inertia + self._damping
        feedforward = self._feedforward(x)
        # The lightest arm's Coriolis terms: those of a payload that is not there would drive it.
        feedback = coriolis[0] - omega * inertia @ v - stiffness @ pull
        share = self._share(feedforward, feedback)
        self._unsaturated = self._unsaturated + dt if share == 1 else 0.0
        if share == 1 and self._held > 0:
            # The heavier the arm may be than assumed, the slower the integral must be.
            heaviest = inertias.diagonal(axis1=1, axis2=2).max(axis=0)
            rate = np.minimum(omega / 12, stiffness.diagonal() / heaviest / 4)
            pace = rate * np.where(np.abs(error) > self._band, error, 0.0)
            most = _CREEP if self._held * omega > _SETTLING else _RETURN * self._speed
            drift = omega / 4 * stiffness @ np.clip(pace, -most, most)
            self._integral = np.clip(self._integral - dt * drift, -self._effort, self._effort)
        return feedforward + share * feedback

    def open_loop(self, x: Array, elapsed: float) -> Array:
        """Carry the arm, and take its last known momentum out of it."""
        inertias, feedforward = loaded(self._arm, self._weights, x).inertia, self._feedforward(x)
        feedback = -self._bandwidth * inertias[0] @ x[self._arm.inputs :]
        share = self._share(feedforward, feedback)
        return feedforward + share * feedback * (elapsed * share * self._bandwidth < 1)

    def _feedforward(self, x: Array) -> Array:
        """Return the torque that carries the arm, with as much of the one that it took over as a
        payload can explain."""
        inertia, _, gravity = loaded(self._arm, self._likely(), x)
        # A light payload counts for more, since the same error would fling it faster.
        shares = inertia.diagonal(axis1=1, axis2=2) ** -2.0
        carried = (shares * gravity).sum(axis=0) / shares.sum(axis=0) + self._bias
        return np.clip(carried, gravity.min(axis=0), gravity.max(axis=0)) + self._integral

    def _latch(self, q: Array, v: Array, dt: float) -> None:
        """Let each joint's pose follow it until it stops. When the last stops, take all anew."""
        moving = self._direction != 0
        if not moving.any():
            self._held += dt
            return
        onward = self._direction * v > _STOPPED * self._speed
        self._direction = self._direction * (onward & (self._unsaturated < 4 / self._bandwidth))
        follows = moving | (not self._direction.any())
        self._pose = np.where(follows, np.clip(q, self._lower, self._upper), self._pose)

    def _design_inertia(self, inertias: Array) -> Array:
        """Return an inertia near the mean one, but at most `_gain_ratio` times the least."""
        if len(inertias) == 1:
            return inertias[0]
        light, mean = np.linalg.inv([inertias[0], inertias.mean(axis=0)])
        return np.linalg.inv(mean + (light - mean) / self._gain_ratio)

    def _share(self, feedforward: Array, feedback: Array) -> float:
        """Return how much of the feedback fits. Scaling it as a whole keeps it dissipative."""
        spare = np.maximum(self._effort - np.sign(feedback) * feedforward, 0.1 * self._effort)
        return 1 / max(float((np.abs(feedback) / spare).max()), 1.0)


class ModelHold:
    """Steers the driven states so that the others stand still, by the middle of the prior range.

    An integral takes up what the true θ adds to the rates of the driven states.
    """

    def __init__(self, task: Task, bandwidth: float) -> None:
        model, limits = task.model, task.limits
        self._model, self._bandwidth, self._effort = model, bandwidth, limits.effort
        self._theta = task.prior.middle[:, None]
        self._driven, self._steps = driven_states(model, limits), difference_steps(limits)
        self._lower, self._upper = limits.inner()
        self._pose, self._integral = np.zeros(model.states), np.zeros(model.inputs)

    def begin(self, x: Array, last: Array | None) -> None:
        self._pose = np.clip(x, self._lower, self._upper)
        self._integral = np.zeros(self._model.inputs)

    def torque(self, x: Array, dt: float) -> Array:
        driven, omega = self._driven, self._bandwidth
        drifts, jacobians, gain = linearised(self._model, x, self._theta, self._steps)
        drift, reach = drifts[0], jacobians[0][~driven][:, driven]
        if not (finite(drift) and finite(reach) and finite(gain)):
            return np.full(self._model.inputs, math.nan)
        error = self._pose - x
        step = error[driven]
        if reach.size:
            missing = omega / 8 * error[~driven] - drift[~driven] - reach @ step
            step = step + np.linalg.pinv(reach, 1e-6) @ missing
        step = np.clip(x[driven] + step, self._lower[driven], self._upper[driven]) - x[driven]
        inverse = np.linalg.pinv(gain[driven])
        u = inverse @ (omega * step - drift[driven]) + self._integral
        if (np.abs(u) < self._effort).all():
            self._integral = self._integral + dt * omega**2 / 5 * (inverse @ step)
        return u

    def open_loop(self, x: Array, elapsed: float) -> Array:
        return np.zeros(self._model.inputs)

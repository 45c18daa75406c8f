"""The fallback controller ψ, which brakes and holds without an estimate of θ."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from btmbrl_ros.arrays import Array, finite, vector
from btmbrl_ros.control.guard_authority import loaded, payload_weights
from btmbrl_ros.control.guard_corridor import Timing
from btmbrl_ros.control.guard_model import difference_steps, driven_states, linearised
from btmbrl_ros.control.stateful import Stateful
from btmbrl_ros.models.arm import Arm

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config

#: The velocity loop's bandwidth ω is this over the loop's lag, and no more than the next, in 1/s.
_LAG_SHARE, _MOST_BANDWIDTH = 0.45, 40.0
#: With the lightest payload, the bandwidth of a wrist may reach this over the lag.
_WRIST_SHARE = 0.8
#: From this many times 1/ω after a stop, the integral moves a joint at most at the next, in rad/s.
_HASTE, _CREEP = 35.0, 0.005
#: The held pose stays this share of the range away from the limits.
_POSE_MARGIN = 0.01
#: Shares of the speed limit: below the first a joint has stopped; it returns at the second.
_STOPPED, _RETURN = 0.01, 0.2
#: Below this speed, in rad/s, the torque on an arm is taken for the one that carries it.
STILL = 0.02
Likely = Callable[[], Array]


class Fallback(Stateful):
    """Call `torque` at each sample for as long as ψ drives, and `release` when it stops.

    `latency` is the time, in seconds, that its torque may take on top of `max_delay`. `likely`
    gives the `payload_weights` whose gravity it carries, where the motion has ruled others out.
    """

    _memory = ('_law', '_t')

    def __init__(self, config: Config, latency: float = 0.01, likely: Likely | None = None) -> None:
        self._timing = timing = Timing.of(config)
        lag = latency + timing.delay + 1.5 * timing.period
        bandwidth = min(_LAG_SHARE / lag, _MOST_BANDWIDTH)
        self._model, self._effort = config.model, config.effort()
        self._law: _ArmHold | _ModelHold = (
            _ArmHold(config, config.model, bandwidth, _WRIST_SHARE / lag / bandwidth, likely)
            if isinstance(config.model, Arm)
            else _ModelHold(config, bandwidth)
        )
        self._t: float | None = None

    def release(self) -> None:
        """Forget the held pose."""
        self._t = None

    def torque(self, t: float, x: Any, last: Array | None = None) -> Array:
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
        dt = min(elapsed, self._timing.hold) if elapsed > 0 else self._timing.period
        return self._limited(self._law.torque(x, dt))

    def blind(self, x: Array, last: Array | None, elapsed: float) -> Array:
        """Return a torque for a robot that was last seen at x, under `last`, `elapsed` s ago."""
        if self._t is None:
            self._t = math.inf
            self._law.begin(x, last)
        return self._limited(self._law.blind(x, elapsed))

    def _limited(self, u: Array) -> Array:
        if not finite(u):
            self.release()
            return np.zeros(self._model.inputs)
        return np.minimum(np.maximum(u, -self._effort), self._effort)


def _inner_box(config: Config) -> tuple[Array, Array]:
    lower, upper = config.array('limits.lower'), config.array('limits.upper')
    margin = _POSE_MARGIN * (upper - lower)
    return lower + margin, upper - margin


class _ArmHold(Stateful):
    """u = gravity + Coriolis − ωM·v − (ωM + B)(ω/4)·e + integral, with a low M and the least B.

    The error e is zero for a joint until it has stopped, so that it is not pulled back.
    """

    _memory = ('_pose', '_heading', '_taken_over', '_integral', '_calm', '_held')

    def __init__(
        self, config: Config, arm: Arm, bandwidth: float, boost: float, likely: Likely | None
    ) -> None:
        n = arm.inputs
        self._arm, self._bandwidth, self._effort = arm, bandwidth, config.effort()
        self._weights, self._boost = payload_weights(config, arm), boost
        self._likely = likely or (lambda: self._weights)
        lower, upper = _inner_box(config)
        self._lower, self._upper = lower[:n], upper[:n]
        self._speed = np.minimum(upper, -lower)[n:].clip(1e-6)
        self._damping = np.diag(config.array('theta.lower')[:n].clip(0))
        # Within this of its pose, a joint that sticks is left alone, or the integral would hunt.
        self._band = 2 * config['noise_bound'] if arm.sticks else 0.0
        self._pose, self._heading, self._taken_over, self._integral = np.zeros((4, n))
        # For how long the torque has been within its limits, and every joint has had a pose.
        self._calm = self._held = 0.0

    def begin(self, x: Array, last: Array | None) -> None:
        n = self._arm.inputs
        self._pose = np.clip(x[:n], self._lower, self._upper)
        self._calm = self._held = 0.0
        self._heading = np.sign(x[n:])
        self._taken_over, self._integral = np.zeros((2, n))
        if last is not None:
            self._taken_over = last - self._support(x)

    def torque(self, x: Array, dt: float) -> Array:
        n, omega = self._arm.inputs, self._bandwidth
        q, v = x[:n], x[n:]
        inertias, coriolis, _ = loaded(self._arm, self._weights, x)
        inertia = self._assumed(inertias)
        self._latch(q, v, dt)
        error = q - self._pose
        beyond = np.maximum(np.maximum(self._lower - q, q - self._upper), 0)
        pull = omega / 4 * error
        pull = np.where(beyond > 0, np.clip(pull, *(_RETURN * self._speed * [[-1], [1]])), pull)
        stiffness = omega * inertia + self._damping
        support = self._support(x)
        # The lightest arm's Coriolis terms: those of a payload that is not there would drive it.
        feedback = coriolis[0] - omega * inertia @ v - stiffness @ pull
        share = self._share(support, feedback)
        self._calm = self._calm + dt if share == 1 else 0.0
        if share == 1 and self._held > 0:
            # The heavier the arm may be than assumed, the slower the integral must be.
            heaviest = inertias.diagonal(axis1=1, axis2=2).max(axis=0)
            rate = np.minimum(omega / 12, stiffness.diagonal() / heaviest / 4)
            pace = rate * np.where(np.abs(error) > self._band, error, 0.0)
            most = _CREEP if self._held * omega > _HASTE else _RETURN * self._speed
            drift = omega / 4 * stiffness @ np.clip(pace, -most, most)
            self._integral = np.clip(self._integral - dt * drift, -self._effort, self._effort)
        return support + share * feedback

    def blind(self, x: Array, elapsed: float) -> Array:
        """Carry the arm, and take its last known momentum out of it."""
        inertias, support = loaded(self._arm, self._weights, x).inertia, self._support(x)
        feedback = -self._bandwidth * inertias[0] @ x[self._arm.inputs :]
        share = self._share(support, feedback)
        return support + share * feedback * (elapsed * share * self._bandwidth < 1)

    def _support(self, x: Array) -> Array:
        """Return the torque that carries the arm, with as much of the one that it took over as a
        payload can explain."""
        inertia, _, gravity = loaded(self._arm, self._likely(), x)
        # A light payload counts for more, since the same error would fling it faster.
        shares = inertia.diagonal(axis1=1, axis2=2) ** -2.0
        carried = (shares * gravity).sum(axis=0) / shares.sum(axis=0) + self._taken_over
        return np.clip(carried, gravity.min(axis=0), gravity.max(axis=0)) + self._integral

    def _latch(self, q: Array, v: Array, dt: float) -> None:
        """Let each joint's pose follow it until it stops. When the last stops, take all anew."""
        moving = self._heading != 0
        if not moving.any():
            self._held += dt
            return
        onward = self._heading * v > _STOPPED * self._speed
        self._heading = self._heading * (onward & (self._calm < 4 / self._bandwidth))
        follows = moving | (not self._heading.any())
        self._pose = np.where(follows, np.clip(q, self._lower, self._upper), self._pose)

    def _assumed(self, inertias: Array) -> Array:
        """Return an inertia near the mean one, but at most `_boost` times the least."""
        if len(inertias) == 1:
            return inertias[0]
        light, mean = np.linalg.inv([inertias[0], inertias.mean(axis=0)])
        return np.linalg.inv(mean + (light - mean) / self._boost)

    def _share(self, support: Array, feedback: Array) -> float:
        """Return how much of the feedback fits. Scaling it as a whole keeps it dissipative."""
        spare = np.maximum(self._effort - np.sign(feedback) * support, 0.1 * self._effort)
        return 1 / max(float((np.abs(feedback) / spare).max()), 1.0)


class _ModelHold(Stateful):
    """Steers the driven states so that the others stand still, by the middle of the prior range.

    An integral takes up what the true θ adds to the rates of the driven states.
    """

    _memory = ('_pose', '_integral')

    def __init__(self, config: Config, bandwidth: float) -> None:
        self._model, self._bandwidth, self._effort = config.model, bandwidth, config.effort()
        self._theta = (config.array('theta.lower') + config.array('theta.upper'))[:, None] / 2
        self._driven, self._steps = driven_states(config), difference_steps(config)
        self._lower, self._upper = _inner_box(config)
        self._pose = np.zeros(config.model.states)
        self._integral = np.zeros(config.model.inputs)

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

    def blind(self, x: Array, elapsed: float) -> Array:
        return np.zeros(self._model.inputs)

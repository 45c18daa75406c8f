"""The estimator's equation for each interval, averaged over overlapping windows.

A window weighs its intervals by the Hann function, sin²(πt/T). That is a low-pass filter, which the
equation survives exactly, and which keeps the noise of the velocities from biasing the inertia.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from btmbrl_ros.estimation.regression import increment
from btmbrl_ros.identification.motion import Interval
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.base import Model
from btmbrl_ros.models.urdf.bodies import spatial
from btmbrl_ros.models.urdf.model import UrdfArm
from btmbrl_ros.support.arrays import Array, apply

#: The length of a window, s, and the fewest intervals in one. Empirical.
_SECONDS = 0.12
_FEWEST_INTERVALS = 4
#: Beyond so many windows or numbers, every other window is dropped, which bounds the memory.
_MOST_WINDOWS, _MOST_NUMBERS = 20_000, 10_000_000
#: The spatial inertia per unit of each inertial parameter, (10, 6, 6).
_UNITS = np.array([spatial(unit) for unit in np.eye(10)])


class Windows(NamedTuple):
    """`regressor` p = `target` + `lead`·λ, for W windows of R equations, where `valid`.

    λ is 0 if a logged torque is that at its sample, 1 if it was held since the sample before,
    and −1 if it is held until the next. For an arm, the equations are in units of torque.
    `unknowns.py` says what p holds.
    """

    regressor: Array
    target: Array
    lead: Array
    #: The input's part of `target`.
    drive: Array
    valid: Array
    #: For an arm, the mean position, velocity and acceleration of each joint, (W, R, 3).
    motion: Array

    def thinned(self, most: int) -> 'Windows':
        """Return evenly spaced windows, at most so many."""
        return Windows(*(field[:: -(-len(field) // most)] for field in self))

    def driven(self, mixing: Array) -> 'Windows':
        """Return an arm's windows as if each logged effort u had been mixing·u."""
        drive = self.drive @ mixing.T
        target = self.target - self.drive + drive
        return self._replace(target=target, lead=self.lead @ mixing.T, drive=drive)


def windows(model: Model, intervals: Iterable[Interval]) -> Windows | None:
    """Return the windows in which some equation holds throughout, or None if there is none."""
    kept: list[Array] = []
    pending: list[tuple[float, Array]] = []
    stride, count, span = 1, 0, 0.0
    for interval in intervals:
        if not interval.follows:
            pending, span = [], 0.0
        pending.append((interval.dt, _equations(model, interval)))
        span += interval.dt
        if span < _SECONDS * (1 - 1e-6) or len(pending) < _FEWEST_INTERVALS:
            continue
        window = _average(pending)
        pending = pending[len(pending) // 2 :]
        span = sum(dt for dt, _ in pending)
        if window[:, -1].any():
            if count % stride == 0:
                kept.append(window)
            count += 1
        if len(kept) >= min(_MOST_WINDOWS, _MOST_NUMBERS // window.size):
            kept, stride = kept[::2], 2 * stride
    return _fields(np.array(kept)) if kept else None


def rearranged(arm: Arm, data: Windows, mixing: Array) -> Windows:
    """Return the windows for this arm, if the joints' motion and efforts are mixing times the
    logged ones. They are approximate: each is the equation at its window's mean motion."""
    dt, rows = 1e-3, []
    for motion, u in zip(mixing @ data.motion, data.drive @ mixing.T, strict=True):
        q, v, a = motion.T
        x0, x1 = np.append(q, v - a * dt / 2), np.append(q, v + a * dt / 2)
        rows.append(_equations(arm, Interval(dt, x0, x1, u, u, True)) / dt)
    valid = data.valid @ np.abs(mixing.T) > 0
    return _fields(np.array(rows))._replace(lead=data.lead @ mixing.T, valid=valid)


def _fields(table: Array) -> Windows:
    target, lead, drive, valid = np.moveaxis(table[..., -4:], -1, 0)
    return Windows(table[..., 3:-4], target, lead, drive, valid > 0, table[..., :3])


def _equations(model: Model, interval: Interval) -> Array:
    """Return the integral of each field of `Windows` over one interval, side by side."""
    dt, x0, x1, u0, u1, _ = interval
    step = increment(model, x0, x1, (u0 + u1) / 2, dt, np.zeros(model.parameters))
    lead, drive = (dt / 2 * step.input_gain @ u for u in (u1 - u0, u1 + u0))
    columns, target = [step.regressor[:, : model.parameters]], step.target
    motion = np.zeros((3, len(target)))
    if isinstance(model, Arm):
        middle, change = (x0 + x1) / 2, (x1 - x0)[model.inputs :]
        motion[:2], motion[2] = dt * middle.reshape(2, -1), change
        if isinstance(model, UrdfArm):
            columns += _beyond_theta(model, middle, change, dt)
            target = target + dt * model.offsets
    return np.column_stack([motion.T, *columns, target, lead, drive, step.valid])


def _beyond_theta(arm: UrdfArm, x: Array, change: Array, dt: float) -> list[Array]:
    """Return the impulse per unit of the rotors, the offsets, the links and their weights.

    A link's is JᵀIJ·Δv + (c + gravity)·dt. A robot that carries its own weight is taken to carry
    that of its links as they are, and not as they are described.
    """
    jacobians, coriolis, gravity = arm.link_regressors(x)
    momenta = apply(_UNITS, (jacobians @ change)[:, None])
    links = (momenta @ jacobians).swapaxes(1, 2) + dt * (coriolis + arm.own_weight * gravity)
    return [np.diag(change), dt * np.eye(arm.inputs), *links, dt * apply(gravity, arm.links).T]


def _average(pending: list[tuple[float, Array]]) -> Array:
    steps, table = (np.array(column) for column in zip(*pending, strict=True))
    weights = np.sin(np.pi * (np.cumsum(steps) - steps / 2) / steps.sum()) ** 2
    window = np.tensordot(weights / (weights @ steps), table, 1)
    window[:, -1] = table[:, :, -1].all(axis=0)
    return window

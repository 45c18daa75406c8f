"""The estimator's equation for each interval, averaged over overlapping windows.

A window weighs its intervals by the Hann function, sin²(πt/T). That is a low-pass filter, which the
equation survives exactly, and which keeps the noise of the velocities from biasing the inertia.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from btmbrl_ros.estimation.regression import increment
from btmbrl_ros.identification.motion import Interval
from btmbrl_ros.models.base import Model
from btmbrl_ros.support.arrays import Array

#: The length of a window, s, and the fewest intervals in one. Empirical.
_SECONDS = 0.12
_FEWEST_INTERVALS = 4
#: Beyond so many windows, every other one is dropped, so memory does not grow with the log.
_MOST_WINDOWS = 20_000


class Windows(NamedTuple):
    """`regressor` θ = `target` + `lead`·λ, for W windows of R equations, where `valid`.

    λ is 0 if a logged torque is that at its sample, 1 if it was held since the sample before,
    and −1 if it is held until the next. For an arm, the equations are in units of torque.
    """

    regressor: Array
    target: Array
    lead: Array
    #: The input's part of `target`.
    drive: Array
    valid: Array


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
        if len(kept) == _MOST_WINDOWS:
            kept, stride = kept[::2], 2 * stride
    if not kept:
        return None
    table = np.array(kept)
    target, lead, drive, valid = np.moveaxis(table[..., -4:], -1, 0)
    return Windows(table[..., :-4], target, lead, drive, valid > 0)


def _equations(model: Model, interval: Interval) -> Array:
    """Return the fields of `Windows` side by side, for one interval."""
    dt, x0, x1, u0, u1, _ = interval
    step = increment(model, x0, x1, (u0 + u1) / 2, dt)
    lead, drive = (dt / 2 * step.input_gain @ u for u in (u1 - u0, u1 + u0))
    return np.column_stack([step.regressor, step.target, lead, drive, step.valid])


def _average(pending: list[tuple[float, Array]]) -> Array:
    steps, table = (np.array(column) for column in zip(*pending, strict=True))
    weights = np.sin(np.pi * (np.cumsum(steps) - steps / 2) / steps.sum()) ** 2
    window = np.tensordot(weights / (weights @ steps), table, 1)
    window[:, -1] = table[:, :, -1].all(axis=0)
    return window

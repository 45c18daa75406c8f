"""What the default estimator asks of a window of motion, and the window of most models.

`PlainWindow` sums the integral form of `regression.py` over its intervals. Its rows have the error

    σ² = (noise of the first and the last state)² + (error from the unknown delay)²
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from btmbrl_ros.compiling.compiled import Compiled
from btmbrl_ros.estimation.regression import increment
from btmbrl_ros.models.base import Model
from btmbrl_ros.problem.bounds import Prior
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import Array

#: A longer interval than this many periods has lost a message. Midway between one and two.
LOST = 1.5
#: For a window of more than so many intervals, no tape is recorded. A choice.
_MOST_RECORDED = 500


class Rows(NamedTuple):
    """`regressor`·unknowns = `target`, up to an error of this `variance`."""

    regressor: Array
    target: Array
    variance: Array


class Window(Protocol):
    """Turns the motion between samples into rows that are linear in θ, the extras and `hidden`.

    An `estimate` and its `deviation` are those of θ and the extras.
    """

    #: The prior of any unknowns of its own, which are estimated but not reported.
    hidden: Prior
    #: The time from one `close` to the next, s.
    spacing: float
    #: Whether its rows also hold motion from before the last `close`.
    overlaps: bool

    def prepare(self, estimate: Array, deviation: Array) -> None:
        """Make `add` and `close` fast."""

    def restart(self) -> None:
        """Forget the motion so far."""

    def add(self, x0: Array, x1: Array, u: Array, dt: float) -> None:
        """Take in the motion from x0 to x1 under the torque u."""

    def close(self, x: Array, estimate: Array, deviation: Array, velocity_error: float) -> Rows:
        """Return the rows of the window that ends in the state x, and begin the next.

        `velocity_error` adds to the sampling's bound, for an arm whose velocities were corrected.
        """


class PlainWindow:
    """A `Window` of `length` seconds, for a model whose dynamics hold at any speed."""

    hidden = Prior(lower=np.zeros(0), upper=np.zeros(0), initial=np.zeros(0))
    overlaps = False

    def __init__(self, model: Model, sampling: Sampling, length: float) -> None:
        self.spacing = length
        self._model = model
        self._sampling = sampling
        self._usual_count = math.ceil(length / sampling.period)
        self._last_u = np.zeros(model.inputs)
        self._rows = Compiled(self._summed)
        self.restart()

    def prepare(self, estimate: Array, deviation: Array) -> None:
        if self._usual_count <= _MOST_RECORDED:
            intervals = np.zeros((self._usual_count, self._intervals.shape[1]))
            intervals[:, 0] = self._sampling.period
            self._rows.prepare(intervals, self._last_u, estimate)

    def restart(self) -> None:
        # Rows of (dt, x0, x1, u).
        self._intervals = np.zeros((0, 1 + 2 * self._model.states + self._model.inputs))

    def add(self, x0: Array, x1: Array, u: Array, dt: float) -> None:
        interval = np.concatenate([[dt], x0, x1, u])
        self._intervals = np.concatenate([self._intervals, interval[None]])

    def close(self, x: Array, estimate: Array, deviation: Array, velocity_error: float) -> Rows:
        rows = self._rows(self._intervals, self._last_u, estimate)
        self._last_u = self._intervals[-1, -self._model.inputs :]
        self.restart()
        return rows

    @np.errstate(divide='ignore', invalid='ignore')
    def _summed(self, intervals: Array, last_u: Array, theta: Array) -> Rows:
        sampling = self._sampling
        n = self._model.states
        steps = intervals[:, 0]
        x0 = intervals[:, 1 : 1 + n]
        x1 = intervals[:, 1 + n : 1 + 2 * n]
        u = intervals[:, 1 + 2 * n :]
        total = increment(self._model, x0, x1, u, steps, theta)
        noise = max(sampling.velocity_noise, 1e-6) ** 2 / 3
        measurement = 2 * noise * (total.state_gain**2).sum(axis=1)
        # The torque may have started to act at any time within the delay. And if messages were
        # lost, it was held for part of a long interval only.
        changes = u - np.concatenate([last_u[None], u[:-1]])
        impulse = np.abs(changes.sum(axis=0)) * sampling.delay / 2
        impulse += (steps * (steps > LOST * sampling.period)) @ np.abs(changes) / 2
        timing = np.abs(total.input_gain) @ impulse
        return Rows(total.regressor, total.target, measurement + timing**2)

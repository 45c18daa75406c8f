"""The θ that are still possible: set-membership estimation of a box, by interval contraction.

Over a window of time, each state gives a row

    |Δx − ∫a dt − ∫Y dt·θ| ≤ error,   where ẋ = a + Yθ.

The error covers the noise in Δx and in the terms, any delay of each command up to `max_delay`, any
rate between those at two neighbouring samples, and a share of all terms. What no row allows is cut
off the box. Where only the prior explains the data, θ may have changed, and the box starts again
from there. Data that not even the prior explains come from a push or a jump, and are dropped.
"""

import math

import numpy as np

from btmbrl_ros.guard.history import History
from btmbrl_ros.models.batches import regression
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array

#: The error of the model, as a share of the terms of a row. A choice.
_RELATIVE_ERROR = 0.02
#: A window lasts this many times `Sampling.horizon`. A choice.
_WINDOW = 2.0


class PossibleParameters:
    """`box` has the lower and the upper side. Call `observe` with each finite state."""

    def __init__(self, task: Task, sampling: Sampling, history: History) -> None:
        self._model, self._sampling, self._history = task.model, sampling, history
        self.box = self._prior = np.array(task.prior[:2])
        # The mean input between two samples is at its extremes for one of these delays.
        periods = np.arange(math.ceil(sampling.delay / sampling.period - 1e-9) + 1)
        self._ages = np.minimum(periods * sampling.period, sampling.delay)
        self._x: Array | None = None
        # The least and the most of the rows (∫Y dt, ∫a dt − Δx); their errors; and their time.
        self._sums: Array = np.zeros((2, task.model.states, task.model.parameters + 1))
        self._errors: Array = np.zeros(self._sums.shape[1:])
        self._span = 0.0

    def restart(self, forget: bool = False) -> None:
        """Drop the open window, and with `forget` all data: the next state follows no other."""
        self._x, self.box = None, self._prior if forget else self.box
        self._begin()

    def observe(self, x: Array, elapsed: float) -> None:
        """Take in the state that was measured `elapsed` seconds after the last."""
        last, self._x = self._x, x
        if last is None or elapsed > 1.5 * self._sampling.period:
            self._begin()
            return
        inputs = self._history.means(self._ages, elapsed)
        states = np.vstack([last, x, x + self._sampling.noise * np.eye(len(x))])
        pairs = states.repeat(len(inputs), axis=0), np.tile(inputs, (len(states), 1))
        known, regressor = regression(self._model, *pairs)
        terms = np.dstack([regressor, known]).reshape(len(states), -1, *self._errors.shape)
        before, now, *nudged = elapsed * terms
        mean = (before + now) / 2
        sums = self._sums[:, None] + mean  # A checkpoint may hold more sums than the two.
        self._sums = np.array([sums.min(axis=(0, 1)), sums.max(axis=(0, 1))])
        self._sums[..., -1] -= x - last
        error = np.abs(now - mean) + _RELATIVE_ERROR * np.abs(before)
        error += np.abs(nudged - now).sum(axis=0)
        self._errors, self._span = self._errors + error.max(axis=0), self._span + elapsed
        if self._span >= _WINDOW * self._sampling.horizon - 1e-9:
            if (box := self._contracted(self.box)) is not None:
                self.box = box
            elif self._contracted(self._prior) is not None:  # The window may span the change.
                self.box = self._prior
            self._begin()

    def _begin(self) -> None:
        self._sums, self._errors = np.zeros_like(self._sums), np.zeros_like(self._errors)
        self._span = 0.0

    def _contracted(self, box: Array) -> Array | None:
        """Return the part of a box that the window allows, or None if there is none."""
        (lower, upper), (least, most) = box, self._sums
        size = np.append(np.abs(box).max(axis=0), 1.0)
        error = (self._errors + (most - least) / 2) @ size + 2 * self._sampling.noise
        rows, middle, half = (least + most) / 2, (lower + upper) / 2, (upper - lower) / 2
        residual, slopes = rows @ np.append(middle, 1.0), rows[:, :-1]
        reach = np.abs(slopes) * half
        error += reach.sum(axis=1)
        if not (np.abs(residual) <= error).all():
            return None
        # Row i leaves θⱼ within what the error and the other parameters can make up for.
        centres, radii = -residual[:, None] / slopes, (error[:, None] - reach) / np.abs(slopes)
        lower = np.fmax(lower, middle + np.fmax.reduce(centres - radii))
        upper = np.fmin(upper, middle + np.fmin.reduce(centres + radii))
        return np.array([lower, upper]) if (lower <= upper).all() else None

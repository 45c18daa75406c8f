"""Where a way back leads, in each scenario of θ and of the timing.

The commands in flight act first, then the way's own input, and then its regulator with the offset

    c(t) = Σ ηᵢ Lᵢ(t)

Lᵢ are Laguerre functions, so what is left of an offset after any time is again such a sum.
"""

import math
from typing import NamedTuple

import numpy as np

from btmbrl_ros.guard.history import History
from btmbrl_ros.guard.predictive.backups import STEPS, Backups
from btmbrl_ros.problem.lqr import exponential
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import Array

#: The number of Laguerre functions, and the steps in their time constant. Empirical.
FUNCTIONS, _DECAY = 6, 7.0
#: For so many steps, a way that changes its regulator keeps its inputs.
_KEPT = 24
#: The terminal sets are looked at once in so many steps.
_LOOK = 4
#: A delay or a hold is cut into at most so many steps. A choice, which bounds the work.
MOST_PARTS = 8
#: A forecast is held at this distance from the middle of the box, where it has long failed.
_FAR = 4.0
#: The change of an input or an offset from which its effect is found.
_NUDGE = 1e-4


class Ways(NamedTuple):
    """C ways back: the first input (C, m), the regulator (C,), and η (C, FUNCTIONS, m)."""

    first: Array
    regulator: Array
    offsets: Array


class Outcome(NamedTuple):
    """What becomes of C ways, over K points in time."""

    #: (K, C, timings, 2, n): the most of z and of −z for any θ, less 1 − margin.
    excess: Array
    #: (C,): the first point at which all scenarios are in their terminal sets, or else K.
    arrival: Array
    #: (K, timings, n, m + FUNCTIONS·m): how z moves with the first way's input and η, if asked.
    effect: Array
    #: How many of the points the first input alone leads to.
    held: int

    @property
    def arrived(self) -> Array:
        return self.arrival < len(self.excess)

    def violations(self) -> Array:
        """Return the positive part of `excess` (K, C, n) in the worst case, up to the arrival."""
        before = np.arange(len(self.excess))[:, None] <= self.arrival
        return np.maximum(self.excess.max(axis=(2, 3)), 0) * before[..., None]


class Forecast:
    """Call `begin` with each sample's state, and then `follow` as often as needed.

    The scenarios are the corners of θ, each with three timings of the input: it acts late; it acts
    at once and briefly; and it acts at once, while the next command is as late as can be.
    """

    def __init__(self, backups: Backups, sampling: Sampling, history: History) -> None:
        self._backups, self._system, self._history = backups, backups.system, history
        corners = backups.system.corners
        cases = (sampling.delay, sampling.hold), (0.0, sampling.period), (0.0, sampling.horizon)
        timings = sorted({*cases}, key=lambda timing: timing[::-1])
        self._delays, self._holds = np.repeat(timings, len(corners), axis=0).T[..., None]
        self._thetas, self._sets = np.tile(corners, (len(timings), 1)), backups.sets
        self._box = np.array([corners.min(axis=0), corners.max(axis=0)])
        slots = _parts(sampling.delay, min(sampling.period, backups.step))
        self._ages, self._slot = np.linspace(sampling.delay, 0, slots + 1)[1:], sampling.delay
        self._slot /= max(slots, 1)
        self._hold_parts = _parts(sampling.horizon, backups.step)
        identity = np.eye(FUNCTIONS)
        self._generator = -(identity + 2 * np.tri(FUNCTIONS, k=-1)) / (_DECAY * backups.step)
        times = backups.step * (np.arange(STEPS) + 0.5)
        self._functions = exponential(times[:, None, None] * self._generator).sum(axis=2)
        self._shift = exponential(sampling.period * self._generator).T
        #: η of the offset that is nearest to a constant 1 while the functions last.
        self.constant = np.linalg.lstsq(self._functions[:_KEPT], np.ones(_KEPT), rcond=1e-2)[0]
        self._starts = np.zeros((len(self._thetas), backups.system.states))

    def narrow(self, box: Array) -> None:
        """Take the corners of this box of θ, which lies in the prior, as the scenarios."""
        corners = self._system.corners
        if np.array_equal(box, self._box):
            return
        lower, upper = corners.min(axis=0), corners.max(axis=0)
        high = corners > lower
        self._box, thetas = box, np.where(high, box[1], box[0])
        shares = ((thetas - lower) / np.maximum(upper - lower, 1e-300))[:, None]
        self._sets = self._backups.sets.between(np.where(high, shares, 1 - shares).prod(axis=2))
        self._thetas = np.tile(thetas, (len(self._thetas) // len(thetas), 1))

    def begin(self, z: Array) -> Array:
        """Apply the commands in flight. Return the middle of the states at which the next acts."""
        starts = np.tile(z, (len(self._thetas), 1))
        if len(self._ages):
            for w in self._history.means(self._ages, self._slot) / self._system.unit:
                inputs, time = np.tile(w, (len(starts), 1)), self._delays / len(self._ages)
                starts = self._system.midpoint(starts, inputs, self._thetas, time)[1]
        self._starts = starts
        return np.asarray(np.nan_to_num(starts.min(axis=0) + starts.max(axis=0)) / 2)

    def shifted(self, offsets: Array) -> Array:
        """Return η for what is left of an offset a period later."""
        return self._shift @ offsets

    def follow(self, ways: Ways, steps: int, whole: bool = False, effect: bool = False) -> Outcome:
        """Follow the ways for so many steps at most.

        It stops once the first way that is still inside has arrived. If none is inside, it goes on
        only if asked for the `whole`. The `effect` is taken at the middle of θ for the longest
        hold, and scaled to the others.
        """
        backups, count, (scenarios, n) = self._backups, len(ways.first), self._starts.shape
        rows, corners = count * scenarios, len(self._system.corners)
        z, theta, hold, first, which, offsets = self._rows(ways, effect)
        loop = backups.gains[which], backups.freedoms[which], theta
        bounds = 1 - backups.margins[ways.regulator]
        biases = backups.bias(which) + np.tensordot(self._functions[:steps], offsets, (1, 1))
        path: list[Array] = []
        for _ in range(self._hold_parts):
            path += self._system.midpoint(z, first, theta, hold / self._hold_parts)
            z = path[-1]
        arrival, inside, seen = np.full(count, 2**30), np.ones(count, bool), 0
        for k in range(steps + 1):
            if k % _LOOK == 0:
                new = np.abs(np.array(path[seen:])[:, :rows]).reshape(-1, count, scenarios, n)
                inside &= (new.max(axis=(0, 2)) <= bounds).all(axis=1) | (arrival < seen)
                seen = len(path)
                if backups.certified:
                    ends = z[:rows].reshape(count, -1, corners, n).swapaxes(0, 1)
                    there = self._sets.levels(ends, ways.regulator).max(axis=(0, 2)) <= 1
                    arrival = np.minimum(arrival, np.where(there, seen - 1, arrival))
                if arrival[inside.argmax()] < seen or not (whole or inside.any()):
                    break
                z = np.fmax(np.fmin(z, _FAR), -_FAR)
            if k < steps:
                path += backups.advance(z, biases[k], *loop)
                z = path[-1]
        states = np.fmax(np.fmin(np.array(path), _FAR), -_FAR)
        each = states[:, :rows].reshape(len(path), count, -1, corners, n)
        excess = np.stack([each.max(axis=3), -each.min(axis=3)], axis=3) - bounds[:, None, None]
        slopes = (states[:, rows + 1 :] - states[:, rows : rows + 1]).swapaxes(1, 2) / _NUDGE
        slopes = np.repeat(slopes[:, None], scenarios // corners, axis=1)
        slopes[..., : first.shape[1]] *= self._holds[::corners, None] / self._holds.max()
        return Outcome(excess, np.minimum(arrival, len(path)), slopes, 2 * self._hold_parts)

    def _rows(self, ways: Ways, effect: bool) -> list[Array]:
        """Return the start, θ, hold, input, regulator and η of each way in each scenario."""
        count, scenarios = len(ways.first), len(self._starts)
        rows = [np.tile(part, (count, 1)) for part in (self._starts, self._thetas, self._holds)]
        rows += [np.repeat(part, scenarios, axis=0) for part in ways]
        if not effect:
            return rows
        m, longest = self._system.inputs, slice(-len(self._system.corners), None)
        size = (1 + FUNCTIONS) * m
        nudges = _NUDGE * np.eye(size + 1, size, -1).reshape(size + 1, -1, m)
        more = [np.tile(part[longest].mean(axis=0), (size + 1, 1)) for part in rows[:3]]
        more += [ways.first[0] + nudges[:, 0], np.full(size + 1, ways.regulator[0])]
        more += [ways.offsets[0] + nudges[:, 1:]]
        return [np.concatenate(pair) for pair in zip(rows, more, strict=True)]


def _parts(duration: float, longest: float) -> int:
    return min(math.ceil(duration / longest - 1e-6), MOST_PARTS)

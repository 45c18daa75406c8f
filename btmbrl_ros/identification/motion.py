"""From the rows of a log to the intervals of unbroken motion between them."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.base import Model
from btmbrl_ros.support.arrays import Array, finite

#: An interval is a gap if it lasts `GAP` usual ones, and over `_SHORTEST_GAP` s. Empirical.
GAP, _SHORTEST_GAP = 4.0, 0.02
#: A usual interval above this, s, means a wrong unit of time. A choice: it catches milliseconds.
LONGEST_PERIOD = 0.5
#: A position that leaves the path of its velocity by this much, rad, has jumped or wrapped around.
#: A choice: well under a turn.
_JUMP = 1.0
#: Positions and velocities are compared by their travel in about `_MEMORY` s, where that exceeds
#: `_CLEAR_TRAVEL` rad and so is more than noise. Empirical.
_MEMORY, _CLEAR_TRAVEL = 1.0, 0.1
#: No measurement is larger. It is the largest limit that the parameters allow.
_LARGEST = 1e9


class Interval(NamedTuple):
    """Two successive samples. `follows` is false for the first after a break."""

    dt: float
    x0: Array
    x1: Array
    u0: Array
    u1: Array
    follows: bool


class Motion:
    """Iterate once over the intervals of some rows (t, x, u); the attributes then describe them."""

    def __init__(self, model: Model, rows: Iterable[Array]) -> None:
        self._model, self._rows = model, iter(rows)
        self._joints = model.inputs if isinstance(model, Arm) else 0
        self.samples = self.incomplete = self.breaks = 0
        self.duration = 0.0
        #: Whether the velocities were missing, and come from the positions.
        self.differenced = False
        #: The least and the greatest of each element of x and u.
        self.lowest = np.full(model.states + model.inputs, np.inf)
        self.highest = -self.lowest
        #: Each joint's greatest recent travel on which position and velocity agree.
        self.travel = np.zeros(self._joints)
        # The recent travel by position and by velocity, and the integral of the first times each.
        self._recent, self._products = np.zeros((2, 2, self._joints))

    def __iter__(self) -> Iterator[Interval]:
        first = list(itertools.islice(self._rows, 200))
        longest, end = self._longest_interval(first), 1 + self._model.states
        rows: Iterable[Array] = self._distinct(itertools.chain(first, self._rows))
        speeds = [row[1 + self._joints : end] for row in first]
        if self._joints and np.isnan(speeds).all():
            self.differenced, rows = True, self._with_velocities(rows, longest)
        last, follows = None, False
        for row in rows:
            if not (finite(row) and np.abs(row[1:]).max() < _LARGEST):
                self.incomplete += 1
                last, follows = None, False
                continue
            self.lowest = np.minimum(self.lowest, row[1:])
            self.highest = np.maximum(self.highest, row[1:])
            if last is not None:
                dt = row[0] - last[0]
                interval = Interval(dt, last[1:end], row[1:end], last[end:], row[end:], follows)
                follows = 0 < dt <= longest and self._continuous(interval)
                if follows:
                    self.duration += dt
                    yield interval
                else:
                    self.breaks += 1
            last = row
        self._check()

    def _distinct(self, rows: Iterable[Array]) -> Iterator[Array]:
        time = None
        for row in rows:
            self.samples += not np.isnan(row).all()
            if row[0] != time:
                time = row[0]
                yield row

    def _longest_interval(self, rows: list[Array]) -> float:
        steps = np.diff([row[0] for row in rows if np.isfinite(row[0])])
        if not (steps > 0).any():
            cause = 'the time never advances' if len(steps) else 'it has fewer than two samples'
            raise InputError(cause + ('; sort the rows by time' if (steps < 0).any() else ''))
        period = float(np.median(steps[steps > 0]))
        if period > LONGEST_PERIOD:
            raise InputError(
                f'the samples are {period:g} s apart, too far to fit; '
                'if the time of a CSV file is not in seconds, give its unit, as in --unit time=ms'
            )
        return max(GAP * period, _SHORTEST_GAP)

    def _with_velocities(self, rows: Iterable[Array], longest: float) -> Iterator[Array]:
        n = self._joints
        three: list[Array] = []
        for row in rows:
            three = [*three[-2:], row]
            if len(three) == 3:
                table = np.array(three)
                steps, turns = np.diff(table[:, 0]), np.diff(table[:, 1 : 1 + n], axis=0)
                if steps.min() > 0 and steps.max() <= longest and np.abs(turns).max() < _JUMP:
                    table[1, 1 + n : 1 + 2 * n] = steps[::-1] / steps @ turns / steps.sum()
                yield table[1]

    def _continuous(self, interval: Interval) -> bool:
        n, (dt, x0, x1, *_) = self._joints, interval
        moved, expected = x1[:n] - x0[:n], dt * (x0[n : 2 * n] + x1[n : 2 * n]) / 2
        if (np.abs(moved - expected) > _JUMP).any():
            return False
        self._recent = recent = self._recent * math.exp(-dt / _MEMORY) + (moved, expected)
        self._products += dt * (np.abs(recent[0]) > _CLEAR_TRAVEL) * recent[0] * recent
        self.travel = np.maximum(self.travel, np.abs(recent).min(axis=0))
        return True

    def _check(self) -> None:
        """Refuse a log without torques, and one whose units or columns are evidently mixed up."""
        if not self.duration:
            raise InputError(
                f'no two successive samples of the {self.samples} have a time, '
                'and a state and an effort for every joint'
            )
        moved, agreed = self._products
        for joint in np.flatnonzero((agreed < moved / 2) | (agreed > 2 * moved)):
            raise InputError(
                f"the velocity of '{self._model.input_names[joint]}' is not the rate of its "
                'position; check the columns, and the units of time, position and velocity, which '
                '--unit sets for a CSV file'
            )

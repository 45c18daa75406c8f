"""What a simulation returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from btmbrl_ros.controller import Report
from btmbrl_ros.sim.plant import PlantReport
from btmbrl_ros.support.arrays import Floats

#: A history keeps at most this many rows; a longer run is thinned evenly.
MAX_ROWS = 20_000
#: Weights can be many, so only every so many rows have them.
_WEIGHT_STRIDE = 10


class Summary(PlantReport, Report):
    """What `btmbrl simulate --json` prints. `failure` is '' for a run that ended well."""

    failure: str


@dataclass(frozen=True)
class Result:
    """A run. Row k of `x`, `u` and `theta` is the true state, the command and θ̂ at `t[k]`.

    Rows of `critic_weights` and `actor_weights` belong to `weight_times`. `summary` is what
    `btmbrl simulate --json` prints, and `policy` is `Controller.policy()` at the end. Row k of
    `path` has the positions that a path asked for at `t[k]`, or else NaN.
    """

    t: Floats
    x: Floats
    u: Floats
    theta: Floats
    weight_times: Floats
    critic_weights: Floats
    actor_weights: Floats
    summary: Summary
    policy: Callable[[ArrayLike], Floats]
    path: Floats

    @property
    def cost(self) -> float:
        """The cost paid during the run."""
        return self.summary['cost']

    @property
    def inside(self) -> bool:
        """Whether the state never left the box, between samples too, and ended inside it."""
        return self.summary['inside']


class History:
    """Rows of a run in bounded memory: when full, it drops every other one. It keeps the last."""

    def __init__(self, stride: int = 1) -> None:
        self._rows: list[tuple[Any, ...]] = []
        self._last: tuple[Any, ...] = ()
        self._stride, self._most, self._count = stride, MAX_ROWS // stride, 0

    @classmethod
    def of_weights(cls) -> History:
        """Return a sparser history."""
        return cls(_WEIGHT_STRIDE)

    def add(self, *row: Any) -> None:
        """Offer a row. Its arrays must not change afterwards."""
        self._last = row
        if self._count % self._stride == 0:
            self._rows.append(row)
            if len(self._rows) > self._most:
                self._rows, self._stride = self._rows[::2], 2 * self._stride
        self._count += 1

    def columns(self) -> list[Floats]:
        """Return one array for each entry of the rows."""
        rows = self._rows if self._rows[-1] is self._last else [*self._rows, self._last]
        return [np.array(column) for column in zip(*rows, strict=True)]

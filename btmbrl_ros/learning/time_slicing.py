"""Cooperative time slicing: slow work is done a slice at a time, between torques."""

from collections.abc import Callable, Generator

import numpy as np

from btmbrl_ros.support.arrays import Array

Slices = Generator[None, None, bool | None]
#: After each round that saves under the share `_WORTHWHILE` of the cost, the pace falls by the
#: factor `_SHRINK`, down to the share `_SLOWEST`. Empirical.
_WORTHWHILE, _SHRINK, _SLOWEST = 0.002, 0.7, 0.15


def next_pace(share: float, saving: float) -> float:
    """Return the share of the pace after a round that saved this share of the cost."""
    return 1.0 if saving > _WORTHWHILE else max(_SHRINK * share, _SLOWEST)


class SlicedJob:
    """Runs a generator over and over, at `pace` slices a second. A sample gets at most one slice,
    or as many as fall into a `period`.

    The pace follows the samples' times, never the wall clock, so a run is repeatable. The work
    must depend on its inputs alone, and change nothing before its last slice: a job from a
    checkpoint then catches up by running its slices again.
    """

    def __init__(self, work: Callable[[Array], Slices], pace: float, period: float = 0.0) -> None:
        self._work, self._pace, self._most = work, pace, max(round(pace * period), 1)
        self._credit = 0.0
        self.drop()

    def drop(self) -> None:
        """Abandon the work in hand."""
        self._inputs: Array | None = None
        self._slices: Slices | None = None
        self._done = 0

    def advance(self, dt: float, inputs: Callable[[], Array]) -> bool | None:
        """Do the slices that are due. Return the work's result when it ends, and else None."""
        self._credit, result = min(self._credit + dt * self._pace, self._most + 1.0), None
        for _ in range(min(int(self._credit), self._most)):
            self._credit -= 1
            result = self._slice(inputs)
        return result

    def _slice(self, inputs: Callable[[], Array]) -> bool | None:
        if self._inputs is None:
            self._inputs = inputs()
        due = 1
        if self._slices is None:
            self._slices, due = self._work(self._inputs), self._done + 1
        try:
            with np.errstate(all='ignore'):  # Bad weights overflow; the result then says so.
                for _ in range(due):
                    next(self._slices)
        except StopIteration as end:
            self.drop()
            return end.value
        except np.linalg.LinAlgError:
            self.drop()
            return False
        self._done += 1
        return None

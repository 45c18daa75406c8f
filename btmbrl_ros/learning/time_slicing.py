"""Cooperative time slicing: slow work is done a slice at a time, between torques."""

from collections.abc import Callable, Generator

import numpy as np

from btmbrl_ros.support.arrays import Array

Slices = Generator[None, None, bool | None]


class SlicedJob:
    """Runs a generator over and over, at most one slice a sample and `pace` slices a second.

    The pace follows the samples' times, never the wall clock, so a run is repeatable. The work
    must depend on its inputs alone, and change nothing before its last slice: a job from a
    checkpoint then catches up by running its slices again.
    """

    def __init__(self, work: Callable[[Array], Slices], pace: float) -> None:
        self._work, self._pace = work, pace
        self._credit = 0.0
        self.drop()

    def drop(self) -> None:
        """Abandon the work in hand."""
        self._inputs: Array | None = None
        self._slices: Slices | None = None
        self._done = 0

    def advance(self, dt: float, inputs: Callable[[], Array]) -> bool | None:
        """Do a slice if one is due. Return the work's result when it ends, and else None."""
        self._credit = min(self._credit + dt * self._pace, 2.0)
        if self._credit < 1:
            return None
        self._credit -= 1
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

"""The rate at which new joint states come, against the rate that the guard needs. No ROS."""

from btmbrl_ros.topics import NANOSECONDS

#: A rate is measured over at least so many intervals and nanoseconds, of which one interval counts
#: for at most a share. The `_GAPS` longest are left out: a pause is no slow driver. Choices.
_INTERVALS, _SPAN, _GAPS = 6, 120_000_000, 2
#: After so many slow measurements in a row, it is not a busy moment of the computer. A choice.
_LASTING = 3


class Pace:
    """Call `add` with the time of each state that is new. `needed` is in Hz."""

    def __init__(self, needed: float) -> None:
        self.needed = needed
        #: The last measured rate, Hz, or 0 before the first.
        self.rate = 0.0
        self._slow = self._span = 0
        self._last: int | None = None
        self._intervals: list[int] = []

    @property
    def enough(self) -> bool:
        """Whether the states have been seen to come fast enough."""
        return self.rate >= self.needed

    @property
    def too_slow(self) -> bool:
        return self._slow > 0

    @property
    def lastingly_slow(self) -> bool:
        return self._slow >= _LASTING

    def add(self, now: int) -> None:
        last, self._last = self._last, now
        if last is None:
            return
        self._intervals.append(now - last)
        self._span += min(now - last, _SPAN // _INTERVALS)
        if self._span >= _SPAN:
            usual = sorted(self._intervals)[:-_GAPS]
            self.rate = NANOSECONDS * len(usual) / max(sum(usual), 1)
            self._slow = 0 if self.enough else self._slow + 1
            self._intervals, self._span = [], 0

    def shortfall(self, rate: float | None = None) -> str:
        """Say the measured rate, or the one given, and the needed one."""
        measured = self.rate if rate is None else rate
        return f'new states come at {measured:.0f} Hz, and the guard needs {self.needed:.0f} Hz'

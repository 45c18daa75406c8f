"""A time that only goes forward, from a driver's stamps where they can be trusted. No ROS."""

import statistics

from btmbrl_ros.diagnostics import Notices

#: A stamp that gains more than this on the time of arrival, ns, is a jump of the clock. Empirical.
_JUMP = 250_000_000
#: After a repeated stamp, so many must advance before stamps are trusted again. Empirical.
_TRUST_AFTER = 100
#: The least step of the time, ns, so that it rises even for messages that arrive together.
_LEAST_STEP = 1000
#: The usual interval starts as the median of so many. A choice: two of them may be gaps.
_FIRST = 5


class SampleClock:
    """Uses only the differences of stamps, so a clock that is off, or simulated, does no harm."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._last: tuple[int, int] | None = None
        self._now = self._untrusted = 0
        #: The driver's usual interval in nanoseconds; 0 until it is known.
        self.interval = 0.0
        self._intervals = 0
        self._first: list[int] = []

    @property
    def by_arrival(self) -> bool:
        """Whether the stamps have lately been zero, or stood still."""
        return self._untrusted > 0

    def advance(self, stamp: int, arrival: int) -> tuple[int, bool]:
        """Return the nanoseconds since the first state, and whether the clock ran on steadily."""
        last, self._last = self._last, (stamp, arrival)
        if last is None:
            return 0, True
        stamped, waited = stamp - last[0], max(arrival - last[1], _LEAST_STEP)
        step, steady = waited, True
        if stamp == 0 or stamped == 0:
            self._untrusted = _TRUST_AFTER
            fault = 'repeat' if stamp else 'are zero'
            self._notices.note('stamps', f'stamps {fault}, so states are timed by their arrival')
        elif self._untrusted:
            self._untrusted -= 1
        elif 0 < stamped <= waited + _JUMP:
            step = stamped
        else:
            steady = False
            self._notices.note('jump', f'the clock of the stamps jumped by {stamped / 1e9:+.3g} s')
        self._now += step
        self._intervals += 1
        # A gap must not pass for a slow driver.
        if self._intervals <= _FIRST:
            self._first.append(step)
            self.interval = statistics.median_low(self._first)
        else:
            usual = min(step, 3 * self.interval)
            self.interval += (usual - self.interval) / min(self._intervals, 50)
        return self._now, steady

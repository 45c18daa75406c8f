"""What has been heard of a run, from its start and in bounded memory. No ROS, and no drawing."""

import bisect
from collections.abc import Sequence
from typing import Any

import numpy as np

from btmbrl_ros import topics
from btmbrl_ros.replay.answers import answered_stamp
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.topics import NANOSECONDS, Sample, Topic

#: The seconds between two rows of a series that is not yet full.
_GAP = 0.015
_DEVIATION = 'deviation of '


class Series:
    """Rows in time. When it has `most`, it keeps every other one; it always keeps the first and
    the last. With `peaks`, a row has the greatest values of those that it stands for."""

    def __init__(self, most: int = 1000, peaks: bool = False) -> None:
        self.names: Sequence[str] = ()
        self.times: list[float] = []
        self.rows: list[Array] = []
        self._most, self._peaks, self._gap = most, peaks, _GAP

    def add(self, t: float, row: Array, names: Sequence[str]) -> None:
        """Add a row, unless it is not the latest or does not fit."""
        times, rows = self.times, self.rows
        if len(row) != len(names) or (times and (t <= times[-1] or len(row) != len(rows[0]))):
            return
        if len(times) > 1 and times[-1] - times[-2] < self._gap:
            row = np.fmax(row, rows[-1]) if self._peaks else row
            del times[-1], rows[-1]
        elif len(times) >= self._most:
            if self._peaks:
                rows[::2] = [np.fmax.reduce(rows[k : k + 2]) for k in range(0, len(rows), 2)]
            del times[1::2], rows[1::2]
            self._gap = (t - times[0]) / len(times)
        self.names = names
        times.append(t)
        rows.append(row)

    def index(self, t: float) -> int:
        """Return the index of the last row up to the time t, or of the first."""
        return max(bisect.bisect_right(self.times, t) - 1, 0)

    def at(self, t: float) -> Array | None:
        """Return the row of `index`, if there is any."""
        return self.rows[self.index(t)] if self.rows else None

    def until(self, t: float) -> tuple[Array, Array]:
        """Return the times and the rows up to the time t."""
        end = self.index(t) + 1
        return np.array(self.times[:end]), np.array(self.rows[:end])


class Timeline:
    """Times are seconds from the first sample. `poses` is how many states it may keep."""

    def __init__(self, poses: int = 2000) -> None:
        self._poses = poses
        #: As `topics.units_of` gives them, once they are known.
        self.units: dict[str, dict[str, str]] = {}
        self.clear()

    def clear(self) -> None:
        """Forget the run."""
        self.origin: int | None = None
        #: The goal and the path's pose are NaN where there is none.
        self.x, self.u, self.goal, self.path = (Series(self._poses) for _ in range(4))
        self.theta, self.deviation, self.critic, self.actor = (Series() for _ in range(4))
        self.bellman_error, self.cost, self.guard = Series(), Series(), Series(peaks=True)
        #: The poses of the last path, one after another, if the plant has told them.
        self.plan: Array | None = None

    @property
    def end(self) -> float:
        """The time of the last state."""
        return self.x.times[-1] if self.x.times else 0.0

    def seconds(self, stamp: int | None) -> float:
        """Return the time of a stamp. What has none came before the first sample."""
        return 0.0 if stamp is None or self.origin is None else (stamp - self.origin) / NANOSECONDS

    def add_sample(
        self, t: float, sample: Sample, states: Sequence[str], inputs: Sequence[str]
    ) -> None:
        """Add a state. `states` and `inputs` name the elements of x and u."""
        tag, x, applied = sample
        goal = np.array(tag.goal or ())
        path = np.array(tag.path[: len(goal)]) if tag.path else np.nan * goal
        self.x.add(t, x, states)
        self.u.add(t, applied, inputs)
        self.goal.add(t, goal, states[: len(goal)])
        self.path.add(t, path, states[: len(goal)])

    def add(self, topic: Topic, message: Any) -> None:
        """Add a message of `estimate`, of the weights, of `progress` or of `bellman_error`."""
        if topic is topics.BELLMAN_ERROR:
            self.bellman_error.add(self.end, np.array([message.data]), ['Bellman error'])
            return
        t = self.seconds(answered_stamp(message))
        if topic is topics.ESTIMATE:
            count = sum(name.startswith(_DEVIATION) for name in message.name)
            names, values = list(message.name[:count]), np.array(message.position)
            self.theta.add(t, values[:count], names)
            self.deviation.add(t, values[count : 2 * count], names)
        elif topic is topics.PROGRESS:
            values = np.array(message.data)
            self.cost.add(t, values[:1], ['cost'])
            self.guard.add(t, values[1:], self.u.names)
        else:
            series = self.critic if topic is topics.CRITIC_WEIGHTS else self.actor
            labels = message.layout.dim[0].label.split(',') if message.layout.dim else []
            series.add(t, np.array(message.data), labels)

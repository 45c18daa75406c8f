"""Which curves of a timeline people see, and under which names. The page and rqt draw them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from btmbrl_ros.plots.style import WEIGHT_AXIS, weight_name
from btmbrl_ros.summary import with_unit
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.viewer.timeline import Series, Timeline

#: So many weights are drawn.
WEIGHTS = 6
#: A weight keeps its curve until another has moved this many times as much. A choice.
_LOYALTY = 1.25
#: A payload's mass is what people look for first.
_FIRST = 'payload mass'
_KINDS = {'viscous': 'viscous friction', 'coulomb': 'Coulomb friction'}


class Chart(NamedTuple):
    """Column i of `values` is the curve `names[i]`, within the band ± `spread`, if there is one."""

    title: str
    axis: str
    t: Array
    values: Array
    names: tuple[str, ...]
    spread: Array | None = None

    @property
    def heading(self) -> str:
        """The title, with what the band means."""
        return self.title + ', ± 2 deviations' * (self.spread is not None)

    def band(self) -> list[Array]:
        """Return the band's upper and lower edge. The wide one of the start is cut, or it would
        leave the curves no room."""
        assert self.spread is not None
        room = max(float(np.ptp(self.values)) / 2, 2 * float(self.spread[-1].max()))
        low, high = self.values.min() - room, self.values.max() + room
        return [np.clip(self.values + side * self.spread, low, high) for side in (1, -1)]


class Charts:
    """Each method gives the curves up to the time t, or nothing where none have been heard."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._shown: dict[str, list[int]] = {}

    def estimates(self, t: float) -> list[Chart]:
        """Return θ̂ within two deviations, with a chart for each unit."""
        line = self._timeline
        if not line.theta.rows or len(line.deviation.rows) != len(line.theta.rows):
            return []
        names, charts = line.theta.names, []
        (times, values), (_, deviations) = line.theta.until(t), line.deviation.until(t)
        for unit, columns in self._by_unit('theta', names).items():
            if not deviations[:, columns].any():  # They are not unknown.
                continue
            kind = _common([names[i] for i in columns]) or 'parameters'
            kind, shown = _KINDS.get(kind, kind), tuple(names[i] for i in columns)
            head = f'Estimate of the {kind}', with_unit('θ̂', unit)
            charts.append(
                Chart(*head, times, values[:, columns], shown, 2 * deviations[:, columns])
            )
        return sorted(charts, key=lambda chart: chart.names != (_FIRST,))

    def weights(self, side: str, t: float) -> list[Chart]:
        """Return those weights of the 'actor' or the 'critic' that have moved most."""
        series: Series = getattr(self._timeline, side)
        if not series.rows:
            return []
        (times, values), before = series.until(t), self._shown.get(side, [])
        moved = np.nan_to_num(np.ptp(values, axis=0))
        before = [i for i in before if i < len(moved)]
        moved[before] *= _LOYALTY
        best = np.argsort(-moved, kind='stable')[:WEIGHTS].tolist()
        new = [i for i in best if i not in before]  # The others keep their places and colours.
        shown = self._shown[side] = [i if i in best else new.pop(0) for i in before] + new
        states, inputs = self._timeline.x.names, self._timeline.u.names
        names = tuple(weight_name(series.names[i], states, inputs) for i in shown)
        count = f': the {WEIGHTS} of {len(moved)} that moved most' if len(moved) > WEIGHTS else ''
        title = f'{side.capitalize()} weights{count}'
        return [Chart(title, WEIGHT_AXIS, times, values[:, shown], names)]

    def states(self, t: float) -> list[Chart]:
        """Return x, with a chart for each unit."""
        return self._grouped(self._timeline.x, 'x', 'state', '', t)

    def guard(self, t: float) -> list[Chart]:
        """Return by how much the guard has changed each torque."""
        return self._grouped(self._timeline.guard, 'u', 'change', 'The guard at work', t)

    def cost(self, t: float) -> list[Chart]:
        """Return the cost that has been paid."""
        return _single(self._timeline.cost, 'Cost paid so far', 'cost (no unit)', t)

    def bellman_error(self, t: float) -> list[Chart]:
        """Return δ̂."""
        return _single(self._timeline.bellman_error, 'Bellman error', 'δ̂ (cost/s)', t)

    def _grouped(self, series: Series, part: str, usual: str, title: str, t: float) -> list[Chart]:
        if not series.rows:
            return []
        (times, values), charts = series.until(t), []
        for unit, columns in self._by_unit(part, series.names).items():
            names = tuple(series.names[i] for i in columns)
            kind = usual if title else _common(names) or usual
            head = (
                title or (names[0] if len(names) == 1 else kind.capitalize()),
                with_unit(kind, unit),
            )
            charts.append(Chart(*head, times, values[:, columns], names))
        return charts

    def _by_unit(self, part: str, names: Sequence[str]) -> dict[str, list[int]]:
        units, groups = self._timeline.units.get(part, {}), dict[str, list[int]]()
        for i, name in enumerate(names):
            groups.setdefault(units.get(name, ''), []).append(i)
        return groups


def _single(series: Series, title: str, axis: str, t: float) -> list[Chart]:
    return [Chart(title, axis, *series.until(t), tuple(series.names))] if series.rows else []


def _common(names: Sequence[str]) -> str:
    """Return the words that all the names share, without a joint's name."""
    words = names[0].split()
    shared = [word for word in words if all(word in name.split() for name in names)]
    return shared[-1] if set(shared[-1:]) & {*_KINDS, 'position', 'velocity'} else ' '.join(shared)

"""The charts that rqt shows, on a Matplotlib figure. It needs neither Qt nor ROS."""

from typing import Any

from btmbrl_ros.plots.style import WEIGHT_AXIS, literal
from btmbrl_ros.viewer.charts import Chart, Charts

#: At most so many charts of θ̂ and of the state are drawn.
_ESTIMATES, _STATES = 3, 2
#: The charts of the weights have a row each, with room for long names. Under them is a grid.
_ROWS, _COLUMNS = 2, 3


def charts_of(charts: Charts, t: float) -> list[Chart]:
    """Return what there is to draw up to the time t, row by row."""
    small = charts.estimates(t)[:_ESTIMATES] + charts.states(t)[:_STATES]
    small += charts.bellman_error(t) + charts.cost(t)
    return charts.weights('critic', t) + charts.weights('actor', t) + small[: _ROWS * _COLUMNS]


class Board:
    """Lays the figure out anew only when the names change, since that is slow."""

    def __init__(self, figure: Any) -> None:
        self._figure = figure
        self._labels: object = None

    def draw(self, charts: list[Chart], absent: str) -> None:
        """Draw the charts or, without any, the text."""
        labels = [(chart.title, chart.axis, chart.names) for chart in charts] or absent
        if labels != self._labels:
            self._labels = labels
            self._lay_out(charts, absent)
        for panel, chart in zip(self._figure.axes, charts, strict=True):
            for line, values in zip(panel.lines, chart.values.T, strict=True):
                line.set_data(chart.t, values)
            for band in list(panel.collections):
                band.remove()
            panel.relim()
            if chart.spread is not None:
                for line, *edges in zip(panel.lines, *(e.T for e in chart.band()), strict=True):
                    panel.fill_between(chart.t, *edges, color=line.get_color(), alpha=0.15, lw=0)
            panel.autoscale_view(scalex=False)
            panel.set_xlim(0, max(*(each.t[-1] for each in charts), 1.0))

    def _lay_out(self, charts: list[Chart], absent: str) -> None:
        figure = self._figure
        figure.clear()
        if not charts:
            figure.text(0.5, 0.5, literal(absent), ha='center')
        margins = {'left': 0.06, 'right': 0.98, 'bottom': 0.05, 'top': 0.96}
        grid = figure.add_gridspec(2 + _ROWS, _COLUMNS, wspace=0.25, hspace=0.5, **margins)
        wide = sum(chart.axis == WEIGHT_AXIS for chart in charts)
        for number, chart in enumerate(charts):
            if number < wide:
                panel = figure.add_subplot(grid[number, :-1])
                place = {'loc': 'center left', 'bbox_to_anchor': (1, 0.5), 'frameon': False}
            else:
                panel = figure.add_subplot(grid[2 * _COLUMNS + number - wide])
                place = {'loc': 'lower right', 'framealpha': 0.6, 'labelspacing': 0.2}
            lines = [panel.plot([], [], linewidth=1.3)[0] for _ in chart.names]
            if len(lines) > 1:
                panel.legend(lines, map(literal, chart.names), fontsize=7.5, **place)
            panel.set_title(literal(chart.heading), fontsize=9)
            panel.set_xlabel('time (s)', fontsize=8, labelpad=1)
            panel.set_ylabel(literal(chart.axis), fontsize=8)
            panel.tick_params(labelsize=8)
            panel.grid(alpha=0.3)

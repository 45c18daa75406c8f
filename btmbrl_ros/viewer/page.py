"""The page: the scene, the gauges and the charts of one timeline."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from btmbrl_ros.nodes.runtime.view_options import Address
from btmbrl_ros.settings.config import Config
from btmbrl_ros.viewer.charts import Chart, Charts
from btmbrl_ros.viewer.gauges import gauges, paragraph
from btmbrl_ros.viewer.scene import ArmScene, StateScene
from btmbrl_ros.viewer.server import close_server, open_server
from btmbrl_ros.viewer.shapes import appearance_of
from btmbrl_ros.viewer.timeline import Timeline

#: The seconds between two pictures of the arm, of the gauges, and of the charts.
FRAME, _GAUGES, _CHARTS = 0.04, 0.1, 0.5
_COLOURS = ('#1f77b4', '#ff7f0e', '#2ca02c', '#d62728', '#9467bd', '#8c564b', '#e377c2', '#17becf')
#: A legend has the curves' names and no more.
_STYLE = """<style>
.u-legend { font-size: 11px !important; text-align: left !important }
.u-legend .u-value, .u-legend tr:first-child, .u-legend .band, .u-legend th::after {
  display: none !important }
.u-legend .u-series > * { padding: 0 4px !important }
.u-title { font-size: 13px !important }
</style>"""


class Page:
    """Call `show` at intervals. Controls may be added to `gui`; `status` is a line of text."""

    def __init__(
        self,
        config: Config,
        timeline: Timeline,
        address: Address,
        warn: Callable[[str], None],
        trusted: bool = True,
    ) -> None:
        """`trusted` is as for `Appearance`."""
        self._task, self._timeline, self._charts = config.task, timeline, Charts(timeline)
        self._server = server = open_server(address, 'btmbrl')
        self.gui, self.url, self.status = server.gui, address.url(server.get_port()), ''
        if not address.is_loopback:
            warn('the page has no password, and other machines can reach it')
        looks = appearance_of(config, trusted)
        self._scene = (
            ArmScene(server, config.task, looks, warn) if looks else StateScene(server, config.task)
        )
        self._status, self._gauges = self.gui.add_html(''), self.gui.add_html('')
        self.gui.add_html(_STYLE + paragraph(f'{self._scene.caption} A bar ends at its limits.'))
        self.gui.main_panel.dock_right()
        panel = self.gui.add_panel()
        self._tab = panel.add_tab('From the start')
        with self._tab:
            self._estimate = self.gui.add_dropdown('θ̂', [''], order=0, visible=False)
            self._side = self.gui.add_dropdown('Weights', ['actor', 'critic'], order=2)
        panel.dock_left()
        panel.set_width(430)
        self._plots: dict[int, tuple[tuple[Any, ...], Any]] = {}
        self._gauges_due = self._charts_due = 0.0

    def show(self, t: float) -> None:
        """Show the run at its time t, if anyone looks."""
        if not self._server.get_clients():
            return
        with self._server.atomic():
            self._scene.show(self._timeline, t)
        if (now := time.monotonic()) >= self._gauges_due:
            self._gauges_due = now + _GAUGES
            self._status.content = paragraph(f'{t:.1f} s. {self.status}')
            self._gauges.content = gauges(self._task, self._timeline, t)
        if now >= self._charts_due:
            self._charts_due = now + _CHARTS
            self._show_charts(t)

    def close(self) -> None:
        """Stop serving."""
        close_server(self._server)

    def _show_charts(self, t: float) -> None:
        charts = self._charts
        estimates = {f'{chart.title}, {chart.axis}': chart for chart in charts.estimates(t)}
        options = tuple(estimates)
        if options and options != self._estimate.options:
            self._estimate.options, self._estimate.visible = options, len(options) > 1
        if self._estimate.value in estimates:
            self._draw(1, estimates[self._estimate.value])
        side = 'critic' if self._side.value == 'critic' else 'actor'
        for order, chart in enumerate(
            charts.weights(side, t) + charts.cost(t) + charts.guard(t), 3
        ):
            self._draw(order, chart)

    def _draw(self, order: int, chart: Chart) -> None:
        columns = [chart.values, *(() if chart.spread is None else chart.band())]
        data = chart.t, *np.ascontiguousarray(np.hstack(columns).T)
        labels, (before, plot) = (*chart[:2], chart.names), self._plots.get(order, ((), None))
        if plot is not None and labels == before:
            plot.data = data
            return
        with self._server.atomic(), self._tab:
            if plot is not None:  # With new options, it would take its old time span for a zoom.
                plot.remove()
            self._plots[order] = labels, self.gui.add_uplot(data, order=order, **_style(chart))


def _style(chart: Chart) -> dict[str, Any]:
    """Return uPlot's options for the curves of a chart, and after them the edges of its bands."""
    count, banded = len(chart.names), chart.spread is not None
    colours = [_COLOURS[i % len(_COLOURS)] for i in range(count)]
    series: list[dict[str, Any]] = [
        {'label': name[:100], 'stroke': colour, 'width': 1.5}
        for name, colour in zip(chart.names, colours, strict=True)
    ]
    series += [{'width': 0, 'class': 'band'}] * (2 * count * banded)
    small = {'labelSize': 16, 'labelFont': '12px sans-serif'}
    return {
        'height': 140,
        'padding': (8, 12, 0, 0),
        'scales': {'x': {'time': False}},
        'title': chart.heading,
        'series': ({}, *({**each, 'points': {'show': False}} for each in series)),
        'bands': tuple(
            {'series': (1 + count + i, 1 + 2 * count + i), 'fill': f'{colours[i]}30'}
            for i in range(count * banded)
        ),
        'axes': (
            {'label': 'time (s)', 'size': 28, **small},
            {'label': chart.axis, 'size': 56, **small},
        ),
    }

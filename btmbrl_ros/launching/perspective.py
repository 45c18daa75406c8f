"""The rqt perspective of launch/view.perspective, fitted to a model and a namespace."""

import json
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

from btmbrl_ros.support.share import share_directory

#: The most curves in one plot: as many as its legend has room for.
CURVES = 6
#: Seconds on the time axis.
SPAN = 20.0
#: Qt widens the window to fit a title, so a longer one is cut.
_TITLE_LENGTH = 88


class Plot(NamedTuple):
    """One plot of a topic's `data`: an array with these labels or, without any, one number."""

    title: str
    topic: str
    labels: Sequence[str] = ()
    most: int = CURVES

    def fields(self) -> list[str]:
        """Return the curves, as rqt_plot names them."""
        return [f'{self.topic}/data[{i}]' for i in self._shown()] or [f'{self.topic}/data']

    def heading(self) -> str:
        """Return the title, with the labels that rqt_plot's legend cannot show."""
        shown = [self.labels[i] for i in self._shown()]
        count = f' ({self.most} of {len(self.labels)})' if len(self.labels) > self.most else ''
        text = f'{self.title}{count}: {", ".join(shown)}' if any(shown) else self.title + count
        # Qt would take a label with a tag in it for rich text.
        return textwrap.shorten(text, _TITLE_LENGTH, placeholder=' …').replace('<', '‹')

    def _shown(self) -> list[int]:
        # A payload comes last in θ, and its mass is what people look for first.
        order = sorted(range(len(self.labels)), key=lambda i: self.labels[i] != 'payload mass')
        return order[: self.most]


def perspective(plots: Sequence[Plot]) -> dict[str, Any]:
    """Return the contents of a perspective file that shows the plots and the diagnostics."""
    view = json.loads((share_directory() / 'launch' / 'view.perspective').read_text())
    plugins = view['groups']['pluginmanager'].setdefault('groups', {})
    for number, plot in enumerate(plots, start=1):
        plugins[f'plugin__rqt_plot__Plot__{number}'] = {
            'groups': {
                # The y axis only ever grows, so it starts small.
                'plugin': _settings(
                    topics=plot.fields(), x_limits=[0.0, SPAN], y_limits=[-1e-3, 1e-3]
                ),
                'dock_widget__DataPlotWidget': _settings(dock_widget_title=plot.heading()),
            }
        }
    return view


def _settings(**values: Any) -> dict[str, Any]:
    # rqt evaluates each `repr`. That of text is a literal, whatever the text holds.
    return {'keys': {key: {'type': 'repr', 'repr': ascii(value)} for key, value in values.items()}}

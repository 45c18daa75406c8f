"""What the figures and the animation share."""

from typing import Any

from btmbrl_ros.errors import require

LIMIT = {'color': 'tab:red', 'linestyle': '--', 'linewidth': 1.0}


def new_figure(width: float, height: float) -> Any:
    """Return a figure that needs no display. Sizes are in inches."""
    figure = require('matplotlib.figure', 'plot').Figure((width, height), constrained_layout=True)
    require('matplotlib.backends.backend_agg', 'plot').FigureCanvasAgg(figure)
    return figure


def literal(name: str) -> str:
    """Keep Matplotlib from reading a name as a formula."""
    return name[:100].replace('$', r'\$')

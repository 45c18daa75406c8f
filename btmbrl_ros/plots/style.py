"""What the figures, the animation and the live charts share."""

import re
from collections.abc import Sequence
from typing import Any

from btmbrl_ros.errors import require

LIMIT = {'color': 'tab:red', 'linestyle': '--', 'linewidth': 1.0}
WEIGHT_AXIS = 'weight (no unit)'


def new_figure(width: float, height: float) -> Any:
    """Return a figure that needs no display. Sizes are in inches."""
    figure = require('matplotlib.figure', 'plot').Figure((width, height), constrained_layout=True)
    require('matplotlib.backends.backend_agg', 'plot').FigureCanvasAgg(figure)
    return figure


def literal(name: str) -> str:
    """Keep Matplotlib from reading a name as a formula."""
    return name[:100].replace('$', r'\$')


def weight_name(label: str, states: Sequence[str], inputs: Sequence[str]) -> str:
    """Say in words what a weight with a label such as `dV/dp1 s3>0.9` or `s1*s3` stands for."""

    def named(names: Sequence[str], number: str) -> str:
        return names[int(number) - 1] if 0 < int(number) <= len(names) else f'no. {number}'

    found = re.fullmatch(r'dV/d([sp])(\d+) (brake )?(?:s(\d+)(?:([<>])(\S+))?|ridge(\d+))', label)
    if found is None:
        product = label.replace('*', ' × ').replace('^2', '²')
        return re.sub(r's(\d+)', lambda match: named(states, match[1]), product)
    row, number, brakes, state, side, knee, ridge = found.groups()
    effect = (
        f'{named(inputs, number)} torque' if row == 'p' else f'slope in {named(states, number)}'
    )
    if ridge:
        return f'{effect} ← mixed feature {ridge}'
    bent = f' (s {side} {knee})' if side else ''
    return f'{effect} ← {"braking, " if brakes else ""}{named(states, state)}{bent}'

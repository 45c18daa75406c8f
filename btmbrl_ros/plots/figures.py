"""The figures of a run, simulated or recorded."""

import itertools
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from btmbrl_ros.errors import InputError, require
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.two_link import TwoLink
from btmbrl_ros.plots.animation import animate
from btmbrl_ros.plots.style import LIMIT, WEIGHT_AXIS, literal, new_figure, weight_name
from btmbrl_ros.plots.traces import Curves, Trace
from btmbrl_ros.summary import with_unit
from btmbrl_ros.support.arrays import finite

FILES = ('states.png', 'torques.png', 'theta.png', 'weights.png', 'path_error.png', 'arm.gif')
_REFERENCE = {'color': '0.35', 'linestyle': ':', 'linewidth': 1.2}
_PATH = {'color': 'black', 'linestyle': '--', 'linewidth': 0.9}
#: The weights that move most get a colour and a label, and then grey, up to these counts.
_LABELLED, _DRAWN = 10, 200
_MOST_PANELS = 64


def choose_folder(folder: str | None, default: str) -> Path:
    """Return where to draw: a folder without earlier figures, or a new one named `default`."""
    require('matplotlib', 'plot')
    if not folder:
        names = itertools.chain([default], (f'{default}_{n}' for n in itertools.count(2)))
        return next(Path(name) for name in names if not os.path.lexists(name))
    path = Path(folder).expanduser()
    if path.exists() and not path.is_dir():
        raise InputError(f'{path} is a file; the figures need a folder')
    for name in FILES:
        if os.path.lexists(path / name):
            raise InputError(f'{path / name} exists, and figures are never overwritten')
    return path


def draw(trace: Trace, folder: Path) -> list[Path]:
    """Write every figure that the trace has data for, and return the files."""
    folder.mkdir(parents=True, exist_ok=True)
    style = {'text.usetex': False, 'axes.formatter.useoffset': False}
    with require('matplotlib', 'plot').rc_context(style):
        figures = (_states(trace), _torques(trace), _theta(trace), _weights(trace), _error(trace))
        for name, figure in zip(FILES, figures, strict=False):
            if figure is not None:
                figure.savefig(folder / name, dpi=110)
        if trace.task is not None and type(trace.task.model) is TwoLink:
            animate(trace, trace.task, folder / FILES[-1])
    return [folder / name for name in FILES if (folder / name).exists()]


def _panels(
    curves: Curves, title: str, columns: int, label: str, axes: Iterable[str]
) -> tuple[Any, list[Any]]:
    """Draw each curve by itself, filling one column after the other. `axes` label their values."""
    names = curves.names[:_MOST_PANELS]
    columns = min(columns, len(names))
    rows = math.ceil(len(names) / columns)
    figure = new_figure(max(4.8 * columns, 7.0), 1.0 + 1.7 * rows)
    grid = figure.subplots(rows, columns, sharex=True, squeeze=False)
    panels = list(grid.T.ravel())
    for panel, name, values, axis in zip(panels, names, curves.values.T, axes, strict=False):
        panel.set_ylabel(literal(axis), fontsize=9)
        panel.plot(curves.t, values, linewidth=1.2, label=label)
        panel.set_title(literal(name), fontsize=10)
        panel.grid(alpha=0.3)
    for panel in panels[len(names) :]:
        panel.set_axis_off()
    figure.suptitle(title)
    for number in {*range(rows - 1, len(names), rows), len(names) - 1}:
        panels[number].set_xlabel('time (s)', fontsize=9)
        panels[number].tick_params(labelbottom=True)
    return figure, panels[: len(names)]


def _axes(trace: Trace, part: str, curves: Curves, name: str = '') -> list[str]:
    """Return the label of each curve, from a `part` of the model's units. A state's is its kind."""
    if trace.task is not None:
        units = getattr(trace.task.model, f'{part}_units')
    elif part == 'input':  # Of the joints in a stranger's bag, it is not known which slide.
        units = ['N·m or N'] * len(curves.names)
    else:
        units = ['rad or m'] * (half := len(curves.names) // 2) + ['rad/s or m/s'] * half
    pairs = zip(curves.names, units, strict=False)
    return [with_unit(name or each.rpartition(' ')[2], unit) for each, unit in pairs]


def _mark(panels: list[Any], levels: Iterable[float], style: dict[str, Any], label: str) -> None:
    for panel, level in zip(panels, levels, strict=False):
        panel.axhline(level, label=label, **style)


def _legend(figure: Any, panel: Any) -> Any:
    figure.legend(*panel.get_legend_handles_labels(), loc='upper right', ncol=4, fontsize=8)
    return figure


def _states(trace: Trace) -> Any:
    task = trace.task
    arm = task is None or isinstance(task.model, Arm)
    axes = _axes(trace, 'state', trace.states)
    figure, panels = _panels(trace.states, 'State', 2 if arm else 1, 'state', axes)
    if task is not None:
        _mark(panels, task.limits.lower, LIMIT, 'limits')
        _mark(panels, task.limits.upper, LIMIT, '')
    goal, path = trace.goal, trace.path
    if goal is not None:  # On a path, the goal is only its end.
        goals = (
            goal.values if path is None else np.where(np.isnan(path.values), goal.values, np.nan)
        )
        for panel, values in zip(panels, goals.T, strict=False):
            if np.isfinite(values).any():
                panel.step(goal.t, values, where='post', label='goal', **_REFERENCE)
    if path is not None:
        for panel, values in zip(panels, path.values.T, strict=False):
            panel.plot(path.t, values, label='path', **_PATH)
    return _legend(figure, panels[0])


def _error(trace: Trace) -> Any:
    if trace.path_error is None:
        return None
    columns = 1 + (len(trace.path_error.names) > 4)
    axes = _axes(trace, 'state', trace.path_error, 'error')
    return _panels(trace.path_error, 'Position less the path', columns, 'error', axes)[0]


def _torques(trace: Trace) -> Any:
    if trace.torques is None:
        return None
    columns = 1 + (len(trace.torques.names) > 4)
    axes = _axes(trace, 'input', trace.torques, 'torque')
    figure, panels = _panels(trace.torques, 'Torque', columns, 'torque', axes)
    if trace.task is not None and finite(effort := trace.task.limits.effort):
        _mark(panels, effort, LIMIT, 'limits')
        _mark(panels, -effort, LIMIT, '')
    return _legend(figure, panels[0])


def _theta(trace: Trace) -> Any:
    if trace.theta is None:
        return None
    columns = 2 + (len(trace.theta.names) > 12)
    axes = _axes(trace, 'parameter', trace.theta, 'θ̂')
    figure, panels = _panels(trace.theta, 'Estimated parameters', columns, 'estimate', axes)
    if trace.true_theta is not None:
        _mark(panels, trace.true_theta, _REFERENCE, 'simulated plant')
    return _legend(figure, panels[0])


def _weights(trace: Trace) -> Any:
    named = (('Critic weights', trace.critic), ('Actor weights', trace.actor))
    present = [(title, curves) for title, curves in named if curves is not None]
    if not present:
        return None
    figure = new_figure(11.0, 0.4 + 3.0 * len(present))
    panels = figure.subplots(len(present), sharex=True, squeeze=False)[:, 0]
    for panel, (title, curves) in zip(panels, present, strict=True):
        count = curves.values.shape[1]
        order = np.argsort(-np.nan_to_num(np.ptp(curves.values, axis=0)), kind='stable')
        most, rest = np.sort(order[:_LABELLED]), order[_LABELLED:_DRAWN]
        if count > _LABELLED:
            panel.plot(curves.t, curves.values[:, rest], color='0.8', linewidth=0.6)
        lines = panel.plot(curves.t, curves.values[:, most], linewidth=1.2)
        known = trace.states.names, trace.torques.names if trace.torques else ()
        names = [
            literal(weight_name(curves.names[i], *known)) for i in most[most < len(curves.names)]
        ]
        panel.legend(
            lines[: len(names)], names, loc='upper left', bbox_to_anchor=(1, 1), fontsize=8
        )
        shown = f': the {_DRAWN} of {count} that moved most' if count > _DRAWN else ''
        panel.set_title(title + shown, fontsize=10)
        panel.set_ylabel(WEIGHT_AXIS)
        panel.grid(alpha=0.3)
    panels[-1].set_xlabel('time (s)')
    return figure

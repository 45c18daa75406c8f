"""The table of each position, speed and torque between its limits, as HTML. Names are escaped."""

import html

import numpy as np

from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.task import Task
from btmbrl_ros.viewer.timeline import Timeline

#: The guard is shown to act on a torque that it has changed by over this share of the limit.
_NOTICEABLE = 0.01
_CALM, _GUARDED, _BEYOND = '#4c8bd9', '#f08c1a', '#d92626'


def gauges(task: Task, timeline: Timeline, t: float) -> str:
    """Return the table for the moment t."""
    model, limits = task.model, task.limits
    x, u, changes = (series.at(t) for series in (timeline.x, timeline.u, timeline.guard))
    if x is None or len(x) != model.states:
        return paragraph('Waiting for the first state.')
    u = np.full(model.inputs, np.nan) if u is None or len(u) != model.inputs else u
    guarded = np.zeros(model.inputs, bool)
    if changes is not None and len(changes) == model.inputs:
        guarded = changes > _NOTICEABLE * np.where(np.isinf(limits.effort), 1, limits.effort)
    arm, n = isinstance(model, Arm), model.inputs
    marked = np.tile(guarded, 2) if arm else np.zeros(model.states, bool)
    states = list(map(_bar, x, limits.lower, limits.upper, marked, model.state_units))
    torques = list(map(_bar, u, -limits.effort, limits.effort, guarded, model.input_units))
    marks = [f'<b style="color:{_GUARDED}">guard</b>' if acts else '' for acts in guarded]
    if arm:
        rows = [['', 'position', 'speed', 'torque', '']]
        columns = map(_name, model.input_names), states[:n], states[n:], torques, marks
        rows += map(list, zip(*columns, strict=True))
    else:
        labels = map(_name, (*model.state_names, *model.input_names))
        rows = list(map(list, zip(labels, states + torques, [''] * len(x) + marks, strict=True)))
    widths = [22, 23, 23, 23, 9] if arm else [25, 65, 10]
    head = ''.join(f'<col style="width:{width}%">' for width in widths)
    body = ''.join('<tr><td>' + '</td><td>'.join(row) + '</td></tr>' for row in rows)
    style = 'table-layout:fixed;width:96%;margin:0 2%;font-size:12px;border-spacing:4px'
    return f'<table id="gauges" style="{style}">{head}{body}</table>'


def paragraph(text: str) -> str:
    """Return a text as HTML."""
    return f'<p style="margin:4px 12px;font-size:13px">{html.escape(text)}</p>'


def _name(name: str) -> str:
    style = (
        'overflow:hidden;text-overflow:ellipsis;white-space:nowrap;direction:rtl;text-align:left'
    )
    text = html.escape(name[:200])
    return f'<div title="{text}" style="{style}"><bdi>{text}</bdi></div>'


def _bar(value: float, low: float, high: float, guarded: bool, unit: str) -> str:
    """The ends of the bar are the limits, and it is filled from its middle."""
    if not np.isfinite(value):
        return 'not known'
    share = float(np.clip((value - low) / (high - low), 0, 1)) if np.isfinite(high) else 0.5
    colour = _BEYOND if not low <= value <= high else _GUARDED if guarded else _CALM
    left, width = 100 * min(share, 0.5), max(100 * abs(share - 0.5), 1)
    limits = html.escape(f'limits: {low:g} to {high:g} {unit}')
    return (
        f'<div title="{limits}">{round(value, 2) + 0.0:.2f} {html.escape(unit)}'
        f'<div style="height:7px;background:#e4e6ea;border:solid {_BEYOND};border-width:0 2px">'
        f'<div style="height:7px;margin-left:{left:.0f}%;width:{width:.0f}%;background:{colour}">'
        '</div></div></div>'
    )

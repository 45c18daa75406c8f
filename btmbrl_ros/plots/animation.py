"""A GIF of the two-link arm, beside its state and the limits."""

from pathlib import Path
from typing import Any

import numpy as np

from btmbrl_ros.errors import require
from btmbrl_ros.models.two_link import LENGTHS
from btmbrl_ros.plots.style import LIMIT, literal, new_figure
from btmbrl_ros.plots.traces import Trace
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array

#: A run plays in real time at this frame rate or, if longer than these frames allow, faster.
_FRAME_RATE, _MOST_FRAMES = 20, 200
_LINKS = np.array(LENGTHS)


def joints(angles: Array) -> Array:
    """Return the x and the y (2, 3) of the base, the elbow and the tip."""
    headings = np.cumsum(angles)
    steps = _LINKS * np.array([np.cos(headings), np.sin(headings)])
    return np.concatenate([np.zeros((2, 1)), np.cumsum(steps, axis=1)], axis=1)


def animate(trace: Trace, task: Task, path: Path) -> None:
    """Write the animation."""
    image = require('PIL.Image', 'plot')
    t, x = trace.states.t, trace.states.values
    figure = new_figure(8.0, 3.4)
    figure.set_dpi(90)
    grid = figure.add_gridspec(2, 2, width_ratios=(1, 1.5))
    stage = figure.add_subplot(grid[:, 0], aspect='equal', xlim=(-2, 2), ylim=(-2, 2))
    stage.set_axis_off()
    moving = {'animated': True, 'solid_capstyle': 'round'}
    (goal,) = stage.plot([], [], color='0.85', linewidth=9, **moving)
    (trail,) = stage.plot([], [], color='0.55', linewidth=0.8, **moving)
    links = [stage.plot([], [], 'o-', linewidth=6, mfc='white', ms=8, **moving)[0] for _ in _LINKS]
    clock = stage.text(-1.95, 1.8, '', animated=True)
    cursors = [_chart(figure.add_subplot(grid[row, 1]), trace, task, row) for row in (0, 1)]
    figure.canvas.draw()
    background = figure.canvas.copy_from_bbox(figure.bbox)

    tips = np.array([joints(angles)[:, -1] for angles in x[:, :2]])
    count = int(np.clip((t[-1] - t[0]) * _FRAME_RATE, 2, _MOST_FRAMES))
    frames: list[Any] = []
    aims = trace.aims()
    for now in np.linspace(t[0], t[-1], count):
        k = min(int(np.searchsorted(t, now)), len(t) - 1)
        if aims is not None:
            latest = max(int(np.searchsorted(aims.t, now, side='right')) - 1, 0)
            goal.set_data(*joints(aims.values[latest]))
        trail.set_data(*tips[: k + 1].T)
        for i, link in enumerate(links):
            link.set_data(*joints(x[k, :2])[:, i : i + 2])
            link.set_color(f'C{i}')
        clock.set_text(f't = {t[k]:.1f} s')
        for cursor in cursors:
            cursor.set_xdata([t[k], t[k]])
        figure.canvas.restore_region(background)
        for artist in (goal, trail, *links, clock, *cursors):
            figure.draw_artist(artist)
        frame = image.fromarray(np.array(figure.canvas.buffer_rgba())[..., :3])
        # With one palette for all, a frame stores only what has moved.
        palette = frames[0] if frames else frame.quantize(128)
        frames.append(frame.quantize(palette=palette, dither=0))
    pauses = [1000 // _FRAME_RATE] * (count - 1) + [1000]
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=pauses, loop=0)


def _chart(panel: Any, trace: Trace, task: Task, row: int) -> Any:
    """Draw the positions (row 0) or the velocities, and return the cursor."""
    t = trace.states.t
    for i, name in enumerate(map(literal, task.model.input_names)):
        column = 2 * row + i
        panel.plot(t, trace.states.values[:, column], color=f'C{i}', linewidth=1.3, label=name)
        for side in ('lower', 'upper'):
            panel.axhline(getattr(task.limits, side)[column], **LIMIT | {'color': f'C{i}'})
    panel.plot([], [], label='their limits', **LIMIT | {'color': '0.4'})
    panel.set_ylabel(('position (rad)', 'velocity (rad/s)')[row], fontsize=9)
    panel.tick_params(labelsize=8, labelbottom=bool(row))
    if row:
        panel.set_xlabel('time (s)', fontsize=9)
    else:
        panel.legend(loc='lower center', bbox_to_anchor=(0.5, 1), ncol=3, fontsize=8, frameon=False)
    return panel.axvline(t[0], color='0.3', linewidth=0.8, animated=True)

"""Figures 2 to 9 of the paper. Figure 1 is a block diagram."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from btmbrl_ros.errors import require
from btmbrl_ros.settings.config import Config
from btmbrl_ros.study.paper import MANIPULATOR, TWO_STATE, Nominal, Study
from btmbrl_ros.summary import with_unit

_TIME = 'time (s)'
_DASHED = {'linestyle': '--', 'linewidth': 1}


class Drawing(NamedTuple):
    """A figure of the paper. `draw` takes the axes of its panels, the configuration and the run."""

    number: int
    study: Study
    caption: str
    draw: Callable[[Any, Config, Nominal], None]
    panels: int = 1

    @property
    def file(self) -> str:
        return f'figure_{self.number}.png'


def draw_figures(folder: Path, runs: Mapping[str, Nominal], rate: float) -> None:
    """Write every figure into the folder, from the nominal run of each study by its name."""
    for drawing in DRAWINGS:
        size = (7.0, 1.8 + 2.4 * drawing.panels)
        figure = require('matplotlib.figure', 'study').Figure(size, constrained_layout=True)
        axes = figure.subplots(drawing.panels, squeeze=False)[:, 0]
        drawing.draw(axes, drawing.study.config(rate), runs[drawing.study.name])
        for panel in axes:
            panel.grid(alpha=0.3)
            panel.legend(loc='upper left', bbox_to_anchor=(1.01, 1), frameon=False)
        figure.savefig(folder / drawing.file, dpi=120)


def _safe_set(panel: Any, config: Config) -> None:
    (left, low), (right, high) = config['limits.lower'], config['limits.upper']
    corners = [left, right, right, left, left], [low, low, high, high, low]
    panel.plot(*corners, color='black', label='safe set', **_DASHED)
    panel.plot(*config['plant.x0'], 'ko', markersize=4, label='start')
    panel.set(xlabel='state $x_1$ (no unit)', ylabel='state $x_2$ (no unit)')


def _phase_portrait(axes: Any, config: Config, run: Nominal) -> None:
    axes[0].plot(*run.result.x.T, label='while learning')
    _safe_set(axes[0], config)


def _phase_comparison(axes: Any, config: Config, run: Nominal) -> None:
    axes[0].plot(*run.rollout.x.T, label='frozen policy')
    axes[0].plot(*run.optimum.x.T, '-.', label='offline optimum')
    _safe_set(axes[0], config)


def _critic(axes: Any, config: Config, run: Nominal) -> None:
    result = run.result
    for k, weights in enumerate(result.critic_weights.T, 1):
        axes[0].plot(result.weight_times, weights, label=rf'$\hat W_{{c,{k}}}$')
    axes[0].set(xlabel=_TIME, ylabel=with_unit('weight', ''))


def _actor_and_critic(axes: Any, config: Config, run: Nominal) -> None:
    _critic(axes, config, run)
    for k, weights in enumerate(run.result.actor_weights.T):
        style = {'color': f'C{k}', 'linestyle': ':', 'linewidth': 3.5}
        axes[0].plot(run.result.weight_times, weights, label=rf'$\hat W_{{a,{k + 1}}}$', **style)


def _parameters(axes: Any, config: Config, run: Nominal) -> None:
    for k, true in enumerate(config['plant.theta']):
        label = rf'$\hat\theta_{k + 1}$'
        axes[0].plot(run.result.t, run.result.theta[:, k], color=f'C{k}', label=label)
        axes[0].axhline(true, color=f'C{k}', **_DASHED)
    units = ' or '.join(dict.fromkeys(config.model.parameter_units))
    axes[0].set(xlabel=_TIME, ylabel=with_unit('parameter', units))


def _joint_panels(axes: Any) -> None:
    for panel, quantity in zip(axes, ('position (rad)', 'velocity (rad/s)'), strict=True):
        panel.set(xlabel=_TIME, ylabel=quantity)


def _states(axes: Any, config: Config, run: Nominal) -> None:
    for k, x in enumerate(run.result.x.T):
        axes[k // 2].plot(run.result.t, x, color=f'C{k}', label=f'$x_{k + 1}$')
        for side in ('lower', 'upper'):
            axes[k // 2].axhline(config[f'limits.{side}'][k], color='black', **_DASHED)
    _joint_panels(axes)


def _joint_comparison(axes: Any, config: Config, run: Nominal) -> None:
    for k in range(4):
        for path, line, name in (
            (run.rollout, '-', 'frozen policy'),
            (run.optimum, '-.', 'optimum'),
        ):
            axes[k // 2].plot(path.t, path.x[:, k], f'C{k}{line}', label=f'$x_{k + 1}$, {name}')
    _joint_panels(axes)
    axes[0].set_xlim(0, 100)
    axes[1].set_xlim(0, 5)


_STOP = 'They level off when the learning stops with the filters.'
_TRUE = 'Estimates of the parameters. Dashed lines are the true values.'
DRAWINGS = (
    Drawing(2, TWO_STATE, 'Phase portrait in the original coordinates.', _phase_portrait),
    Drawing(3, TWO_STATE, f'Critic and actor (dotted) weights. {_STOP}', _actor_and_critic),
    Drawing(4, TWO_STATE, _TRUE, _parameters),
    Drawing(5, TWO_STATE, 'The frozen policy and the offline optimum.', _phase_comparison),
    Drawing(6, MANIPULATOR, 'States while learning. Dashed lines are the limits.', _states, 2),
    Drawing(7, MANIPULATOR, f'Critic weights. {_STOP}', _critic),
    Drawing(8, MANIPULATOR, _TRUE, _parameters),
    Drawing(9, MANIPULATOR, 'The frozen policy and the offline optimum.', _joint_comparison, 2),
)

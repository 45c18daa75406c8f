"""The control problem for one goal: model, barrier and cost."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from btmbrl_ros.arrays import Array, finite
from btmbrl_ros.control.barrier import Barrier
from btmbrl_ros.control.cost import Cost
from btmbrl_ros.errors import InputError

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config

#: A first pose that is nearer to a limit than this share of the range is held at this distance.
_POSE_MARGIN = 0.01


class Problem:
    """What the estimator, the learner and the simulator's accounts agree on.

    `goal` is the configured one by default or, where there is none yet, the middle of the box.
    """

    def __init__(self, config: Config, goal: Array | None = None) -> None:
        self.model = config.model
        lower, upper = config.array('limits.lower'), config.array('limits.upper')
        self.goal = first_goal(config, (lower + upper) / 2) if goal is None else goal
        self.barrier = Barrier(lower, upper, _at_rest(config, self.goal))
        self.cost = Cost(config, self.barrier)

    def transformed(self, s: Array) -> tuple[Array, Array, Array]:
        """Return F₁, y and G of ṡ = F₁(s) + y(s)θ + G(s)u, for a batch."""
        known, regressor, gain = self.model.terms(self.barrier.inverse(s))
        slope = self.barrier.slope(s)
        return slope * known, slope[..., None] * regressor, slope[..., None] * gain


def first_goal(config: Config, x: Array) -> Array:
    """Return the goal of a run whose first measured state is x."""
    if config['goal'] is not None:
        return config.array('goal')
    lower, upper = config.array('limits.lower'), config.array('limits.upper')
    margin = _POSE_MARGIN * (upper - lower)
    return np.clip(x, lower + margin, upper - margin)[: len(config.model.goal_names)]


def check_goal(config: Config, goal: Any) -> Array:
    """Return the goal as an array, or raise `InputError` if the robot cannot stay there."""
    model = config.model
    goal = np.array(goal, dtype=float, ndmin=1)
    if goal.shape != (len(model.goal_names),):
        raise InputError(f'goal: expected {len(model.goal_names)} values, got {goal.size}')
    if not finite(goal):
        raise InputError(f'goal: {goal.tolist()} is not finite')
    x = _at_rest(config, goal)
    box = config['limits.lower'], config['limits.upper']
    for name, value, low, high in zip(model.state_names, x, *box, strict=True):
        if not low < value < high:
            raise InputError(
                f'goal: {value:g} for {name} is not inside ({low:g}, {high:g}), '
                'the range of limits.lower and limits.upper'
            )
    guess = config.array('theta.initial')
    extremes = (model.physical(config.array(f'theta.{side}')) for side in ('lower', 'upper'))
    for theta in (guess, *extremes):
        u = model.trim(x[None], theta)[0]
        drift = model.rate(x, np.zeros_like(u), theta)
        if np.abs(model.rate(x, u, theta)).max() > 1e-6 * (1 + np.abs(drift).max()):
            raise InputError(f'goal: the model cannot rest at {goal.tolist()}')
    needed = np.abs(model.trim(x[None], guess)[0])
    for name, torque, limit in zip(model.input_names, needed, config.effort(), strict=True):
        if torque >= limit:
            raise InputError(
                f'goal: resting there takes {torque:.3g} of {name}, and limits.effort is {limit:g}'
            )
    return goal


def _at_rest(config: Config, goal: Array) -> Array:
    return np.concatenate([goal, np.zeros(config.model.states - len(goal))])

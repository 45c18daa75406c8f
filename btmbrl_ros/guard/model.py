"""The conditions under which a torque keeps a model that is not an arm in its box.

A state that the input drives directly must stay in the box. Any other is treated like a position:
its rate, which the input reaches through the others, must stay under a braking curve.
"""

import itertools
import math

import numpy as np

from btmbrl_ros.guard.authority import box_states
from btmbrl_ros.guard.corridor import SIDES, braking_speed, sided, walls
from btmbrl_ros.guard.history import History
from btmbrl_ros.guard.projection import Conditions
from btmbrl_ros.models.base import Model
from btmbrl_ros.problem.bounds import Limits, Prior
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array, apply

#: With more uncertain parameters than this, a seeded choice of corners stands for all.
MOST_PARAMETERS = 8
#: The share of the spare input that the braking curves count on, and the least that is assumed.
#: Empirical.
_SHARE, _LEAST_SPARE = 0.5, 0.1
#: A state beyond a limit comes back at this share of its range a second. A choice.
_RETURN = 0.05
#: The delay is tried at zero and at the end of each of at most this many slots. A choice.
_MOST_SLOTS = 8
#: The share of the range that is kept free at each end, for errors of the prediction. Empirical.
_MARGIN = 0.015
#: A violation below this share of the margin is the solver's rounding.
_ROUNDING = 1e-3


def driven_states(model: Model, limits: Limits) -> Array:
    """Tell for each state whether the input enters its rate."""
    return np.asarray((model.terms(box_states(limits))[2] != 0).any(axis=(0, 2)))


def corners(prior: Prior) -> Array:
    """Return corners of the prior range of θ, one to a column."""
    lower, upper, _ = prior
    if np.count_nonzero(upper > lower) <= MOST_PARAMETERS:
        choices = (sorted({low, high}) for low, high in zip(lower, upper, strict=True))
        return np.array(list(itertools.product(*choices))).T
    high = np.random.default_rng(0).random((2**MOST_PARAMETERS, len(lower))) < 0.5
    return np.where(high, upper, lower).T


def linearised(model: Model, x: Array, thetas: Array, steps: Array) -> tuple[Array, Array, Array]:
    """Return the drift (S, n) and its Jacobian (S, n, n) for each column of `thetas`, and g."""
    known, regressor, gain = model.terms(np.concatenate([x[None], x + np.diag(steps)]))
    drifts = (known[..., None] + regressor @ thetas).T
    return drifts[..., 0], (drifts[..., 1:] - drifts[..., :1]) / steps, gain[0]


def difference_steps(limits: Limits) -> Array:
    """Return the steps for `linearised`."""
    return 1e-7 * limits.width


class ModelConditions:
    """Predicts with the rates of the measured state, for each corner of the prior range."""

    def __init__(self, task: Task, sampling: Sampling, history: History) -> None:
        lower, upper, effort, *_ = limits = task.limits
        self._model, self._history, self._timing = task.model, history, sampling
        self._corners, self._steps = corners(task.prior), difference_steps(limits)
        self._driven, self._noise = driven_states(task.model, limits), sampling.noise
        width = upper - lower
        self._margin = np.minimum(_MARGIN * width + self._noise, width / 4)
        self._box = sided(lower, upper) - self._margin
        self._walls, self._return = walls(lower, upper, self._noise), -_RETURN * width
        self._effort = np.minimum(effort, 1e12)
        self._metric = np.diag((self._effort.min() / self._effort) ** 2)
        slots = min(math.ceil(sampling.delay / sampling.period - 1e-6), _MOST_SLOTS)
        self._delays, self._slot = np.linspace(0, sampling.delay, slots + 1, retstep=True)
        self._sums = np.tri(slots + 1, slots, -1) * self._slot
        self._ends = (sampling.hold + self._delays)[:, None]

    def conditions(self, x: Array) -> Conditions:
        """Return the conditions on the input for the measured state x."""
        driven = self._driven
        drift, jacobian, gain = linearised(self._model, x, self._corners, self._steps)
        # The guarded quantity is the state itself or its rate; `slope` is how it moves with x.
        slope = np.where(driven[:, None], np.eye(len(x)), jacobian)
        now = np.where(driven, x, drift)[:, None] * SIDES
        effect = slope @ gain
        pending = self._history.means(self._delays[:-1], self._slot)
        moves = self._ends * drift[:, None] + self._sums @ pending @ gain.T
        reach = ((moves @ slope.swapaxes(1, 2))[:, :, None] * SIDES).max(axis=1)

        strength = np.abs(effect) @ self._effort
        spare = np.maximum(strength - np.abs(apply(slope, drift)), _LEAST_SPARE * strength)
        # Each corner has its own curve: where the input is weak, the state may be slow as well.
        braking = _SHARE * spare[:, None] + 1e-9
        curve = braking_speed(self._walls - SIDES * x, braking, self._timing.reaction)
        margins = np.where(driven, self._margin, np.abs(slope) @ self._margin + 1e-9)
        allowed = np.maximum(curve - margins[:, None], self._return)
        excess, margin = now - np.where(driven, self._box, allowed), margins.max(axis=0)
        hold = self._timing.hold
        room, leeway = -excess - reach, np.tile(_ROUNDING * margin, (2, 1))
        return Conditions(hold * effect, room, excess.max(axis=0), margin, leeway, self._metric)

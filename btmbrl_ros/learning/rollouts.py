"""Rollouts of a closed loop ṡ = F(s) on the model, and the gradient of their cost ∫ r dt.

The forward pass is the linearly implicit theta method. With J = ∂F/∂s and the step h:

    s ← s + h(I − αhJ)⁻¹F

The backward pass integrates the adjoint equation −λ̇ = Jᵀλ + ∇r, whose solution is ∇V.
"""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np

from btmbrl_ros.problem.barrier import WALL
from btmbrl_ros.support.arrays import Array, apply

#: α. From ½ on the method is A-stable, and a little more damps the stiff modes.
_IMPLICIT = 0.6
#: The first and the longest step, s, and the most that a step grows over the last. Empirical.
_FIRST_STEP, _LONGEST_STEP, _GROWTH = 0.002, 30.0, 2.0
#: The change of s that a step aims at: this much, or this share of |s| near the goal. Empirical.
_STRIDE = 0.3
#: Steps allowed: a fixed number, and so many more for each element of s. Empirical.
_MOST_STEPS = 36, 8
#: Shares of the first sᵀPs. A rollout ends below `_OVER`, and has arrived if it ends below
#: `_ARRIVED`. Empirical.
_OVER, _ARRIVED = 0.003, 0.1
#: The step in s of the forward differences: far above rounding, and far below a stride.
_PERTURBATION = 1e-6
#: Steps of the backward pass in one slice of work. Empirical.
_BACKWARD_STEPS_A_SLICE = 12


class Step(NamedTuple):
    """One step of all rollouts. `flow` is what the closed loop returned at `s`."""

    s: Array
    flow: Any
    jacobian: Array
    cost_gradient: Array
    inverse: Array
    duration: Array


class Rollouts(NamedTuple):
    """The steps, and for each rollout its cost, with sᵀPs for the rest, and whether it arrived."""

    steps: list[Step]
    cost: Array
    arrived: Array


def roll_out(
    closed_loop: Callable[[Array], Any], starts: Array, value: Array, copies: int = 1
) -> Generator[None, None, Rollouts]:
    """Follow `copies` of the starts (N, n), one after another in the batch; yield after each step.

    `closed_loop` takes states (copies·N, n + 1, n) and returns an object with `rate` and `cost`.
    Steps are linearly implicit and grow as the motion slows, so some tens cover minutes. The
    copies of a start share their steps, so that their costs differ by the policy alone.
    """
    s = np.tile(starts, (copies, 1))
    n = s.shape[1]
    perturbations, identity = _PERTURBATION * np.eye(n + 1, n, -1), np.eye(n)
    first_value = _quadratic(s, value) + 1e-9
    h = np.full(len(s), _FIRST_STEP)
    steps: list[Step] = []
    most = _MOST_STEPS[0] + _MOST_STEPS[1] * n
    while True:
        flow = closed_loop(s[:, None] + perturbations)
        rate = flow.rate[:, 0]
        jacobian = (flow.rate[:, 1:] - rate[:, None]).transpose(0, 2, 1) / _PERTURBATION
        cost_gradient = (flow.cost[:, 1:] - flow.cost[:, :1]) / _PERTURBATION
        inverse = np.linalg.inv(identity - (_IMPLICIT * h)[:, None, None] * jacobian)
        move = h[:, None] * apply(inverse, rate)
        size, left = np.abs(s).max(axis=1), _quadratic(s, value)
        reach = np.abs(move).max(axis=1) / (_STRIDE * np.minimum(size, 1) + 1e-9)
        reach = np.tile(reach.reshape(copies, -1).max(axis=0), copies) + 1e-9
        kept = np.minimum(1.5 / reach, 1) * (size < WALL)
        last = len(steps) == most or ((left < _OVER * first_value) | (size >= WALL)).all()
        steps.append(Step(s, flow, jacobian, cost_gradient, inverse, h * kept * (not last)))
        yield
        if last:
            break
        s = s + kept[:, None] * move
        h = np.minimum(h * np.minimum(1 / reach, _GROWTH), _LONGEST_STEP)
    rates = np.array([step.flow.cost[:, 0] for step in steps])
    durations = np.array([step.duration for step in steps[:-1]]).reshape(-1, len(s))
    cost = (durations * (rates[1:] + rates[:-1])).sum(axis=0) / 2 + left
    return Rollouts(steps, cost, (left <= _ARRIVED * first_value) & (size < WALL))


def value_gradients(steps: list[Step], value: Array, rows: slice) -> Generator[None, None, Array]:
    """Return ∇V (steps, N, n) of the policy along some rollouts, by the backward pass."""
    gradient = 2 * steps[-1].s[rows] @ value
    gradients = [gradient]
    for count, (step, later) in enumerate(zip(steps[-2::-1], steps[:0:-1], strict=True), 1):
        slope = (gradient[:, None] @ later.jacobian[rows])[:, 0] + later.cost_gradient[rows]
        change = (1 - _IMPLICIT) * slope + _IMPLICIT * step.cost_gradient[rows]
        gradient = (gradient + step.duration[rows, None] * change)[:, None] @ step.inverse[rows]
        gradient = gradient[:, 0]
        gradients.append(gradient)
        if count % _BACKWARD_STEPS_A_SLICE == 0:
            yield
    return np.array(gradients[::-1])


def _quadratic(s: Array, matrix: Array) -> Array:
    return ((s @ matrix) * s).sum(axis=1)

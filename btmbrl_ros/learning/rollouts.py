"""Rollouts of a closed loop ṡ = F(s) on the model, and the gradient of their cost ∫ r dt.

The forward pass is the linearly implicit theta method. With J = ∂F/∂s and the step h:

    s ← s + h(I − αhJ)⁻¹F

The backward pass integrates the adjoint equation −λ̇ = Jᵀλ + ∇r, whose solution is ∇V.
"""

from collections.abc import Callable, Generator, Sequence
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
    """One step of all rollouts, from the states `s`."""

    s: Array
    #: sᵀPs, and the cost for a second.
    left: Array
    cost: Array
    jacobian: Array
    cost_gradient: Array
    inverse: Array
    duration: Array
    #: The next states, and the next h.
    following: Array
    h: Array
    #: What else the closed loop returned.
    rest: Sequence[Array]


class Rollouts(NamedTuple):
    """The steps, and for each rollout its cost, with sᵀPs for the rest, and whether it arrived."""

    steps: list[Step]
    cost: Array
    arrived: Array


def advance(
    closed_loop: Callable[[Array], Sequence[Any]], s: Array, h: Array, value: Array, copies: int
) -> tuple[Array, ...]:
    """Take a step of at most h from the states s. Return the fields of `Step` after `s`, flat.

    `closed_loop` takes states (N, n + 1, n), and returns their rates, their costs and any more
    arrays. The states are so many `copies` of some starts, one after another. Those share their
    steps, so that their costs differ by the policy alone.
    """
    n = s.shape[1]
    rates, costs, *rest = closed_loop(s[:, None] + _PERTURBATION * np.eye(n + 1, n, -1))
    jacobian = (rates[:, 1:] - rates[:, :1]).transpose(0, 2, 1) / _PERTURBATION
    cost_gradient = (costs[:, 1:] - costs[:, :1]) / _PERTURBATION
    inverse = np.linalg.inv(np.eye(n) - (_IMPLICIT * h)[:, None, None] * jacobian)
    move, size = h[:, None] * apply(inverse, rates[:, 0]), np.abs(s).max(axis=1)
    reach = np.abs(move).max(axis=1) / (_STRIDE * np.minimum(size, 1) + 1e-9)
    reach = np.tile(reach.reshape(copies, -1).max(axis=0), copies) + 1e-9
    kept = np.minimum(1.5 / reach, 1) * (size < WALL)
    later = s + kept[:, None] * move, np.minimum(h * np.minimum(1 / reach, _GROWTH), _LONGEST_STEP)
    here = ((s @ value) * s).sum(axis=1), costs[:, 0], jacobian, cost_gradient, inverse, h * kept
    return *here, *later, *(each for each in rest if each is not None)


def most_steps(states: int) -> int:
    """Return how many steps a rollout may take."""
    return _MOST_STEPS[0] + _MOST_STEPS[1] * states + 1


def roll_out(
    step: Callable[[Array, Array], Sequence[Array]], s: Array
) -> Generator[None, None, Rollouts]:
    """Follow the starts s (N, n), where `step(s, h)` does what `advance` does. Yield after each.

    Steps are linearly implicit and grow as the motion slows, so some tens cover minutes.
    """
    h, most = np.full(len(s), _FIRST_STEP), most_steps(s.shape[1])
    steps: list[Step] = []
    while True:
        fields = step(s, h)
        steps.append(last := Step._make((s, *fields[:8], fields[8:])))
        first_value, size = steps[0].left + 1e-9, np.abs(s).max(axis=1)
        yield
        if len(steps) >= most or ((last.left < _OVER * first_value) | (size >= WALL)).all():
            break
        s, h = last.following, last.h
    steps[-1] = last._replace(duration=np.zeros(len(s)))
    rates = np.array([step.cost for step in steps])
    durations = np.array([step.duration for step in steps[:-1]]).reshape(-1, len(s))
    cost = (durations * (rates[1:] + rates[:-1])).sum(axis=0) / 2 + last.left
    return Rollouts(steps, cost, (last.left <= _ARRIVED * first_value) & (size < WALL))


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

"""The task as the user states it, and which goals it admits."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from btmbrl_ros.compiling.compiled import faithful
from btmbrl_ros.errors import InputError
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.base import Model
from btmbrl_ros.models.batches import regression
from btmbrl_ros.problem.bounds import Limits, Prior
from btmbrl_ros.problem.cost import CostWeights
from btmbrl_ros.problem.workspace import Workspace
from btmbrl_ros.support.arrays import Array, finite
from btmbrl_ros.support.halton import halton

#: At so many states, a recording of the terms is compared with the terms. A choice.
_TRIED = 13


class Task(NamedTuple):
    """Bring the model to a goal within the limits, at the least cost, for a θ of the prior."""

    model: Model
    limits: Limits
    prior: Prior
    weights: CostWeights
    #: None means the first measured pose.
    goal: Array | None
    #: None unless a plane holds a link.
    workspace: Workspace | None = None

    @property
    def unknowns(self) -> Prior:
        """The prior of all that is learned: θ, and then the model's extras."""
        extras = self.model.extra_prior(self.limits.effort)
        return Prior(*(np.concatenate(pair) for pair in zip(self.prior, extras, strict=True)))

    @property
    def compiles(self) -> bool:
        """Whether the model may be recorded. Terms of the user's must first pass a trial."""
        model, (lower, upper, *_) = self.model, self.limits
        if not model.compiles or isinstance(model, Arm):
            return model.compiles
        x = lower + (upper - lower) * halton(_TRIED, model.states)
        return faithful(partial(regression, model), x, halton(_TRIED, model.inputs))

    def first_goal(self, x: Array) -> Array:
        """Return the goal of a run whose first measured state is x."""
        return self.held_pose(x) if self.goal is None else self.goal

    def held_pose(self, x: Array) -> Array:
        """Return the goal that keeps the robot where it is, or as near as the limits allow."""
        pose = np.clip(x, *self.limits.inner())[: len(self.model.goal_names)]
        return pose if self.workspace is None else self.workspace.retreat(pose)

    def at_rest(self, goal: Array) -> Array:
        """Return the whole state at a goal."""
        return np.concatenate([goal, np.zeros(self.model.states - len(goal))])

    def beyond(self, poses: Array) -> tuple[int, str] | None:
        """Return the first of the finite poses (N, m) that is not clear of the planes, and a phrase
        such as "puts the link 'tool0' 0.12 m beyond plane 1 of workspace.planes"; or None."""
        if self.workspace is None:
            return None
        heights = self.workspace.heights(poses)
        rows = np.flatnonzero(heights.min(axis=1) < 0).tolist()
        if not rows:
            return None
        return rows[0], 'puts {} {}'.format(*self.workspace.deepest(heights[rows[0]]))

    def check_goal(self, goal: ArrayLike) -> Array:
        """Return the goal as an array, or raise `InputError` if the robot cannot stay there."""
        model, (lower, upper, effort, *_), prior = self.model, self.limits, self.prior
        goal = np.array(goal, dtype=float, ndmin=1)
        if goal.shape != (len(model.goal_names),):
            raise InputError(f'goal: expected {len(model.goal_names)} values, got {goal.size}')
        if not finite(goal):
            raise InputError(f'goal: {goal.tolist()} is not finite')
        x = self.at_rest(goal)
        for name, value, low, high in zip(model.state_names, x, lower, upper, strict=True):
            if not low < value < high:
                raise InputError(
                    f'goal: {value:g} for {name} is not inside ({low:g}, {high:g}), '
                    'the range of limits.lower and limits.upper'
                )
        if found := self.beyond(goal[None]):
            raise InputError(f'goal: it {found[1]}')
        # An arm can rest anywhere, and its new goal may come between two samples.
        for theta in () if isinstance(model, Arm) else (prior.initial, prior.lower, prior.upper):
            theta = model.physical(theta)
            u = model.trim(x[None], theta)[0]
            drift = model.rate(x, np.zeros_like(u), theta)
            if np.abs(model.rate(x, u, theta)).max() > 1e-6 * (1 + np.abs(drift).max()):
                raise InputError(f'goal: the model cannot rest at {goal.tolist()}')
        needed = np.abs(model.trim(x[None], prior.initial)[0])
        for name, need, limit in zip(model.input_names, needed, effort, strict=True):
            if need >= limit:
                raise InputError(
                    f'goal: resting there takes {need:.3g} of {name}, '
                    f'and limits.effort is {limit:g}'
                )
        return goal

"""The metrics of a run: its cost ∫ r dt, its arrival, and how near it came to the limits."""

import math
from typing import Any, TypedDict

import numpy as np

from btmbrl_ros.compiling.compiled import Compiled, arrays
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.task import Task
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.support.arrays import Array

#: The robot has arrived once each element of the goal has been met this closely for so many
#: seconds. Choices.
ARRIVED, _DWELL = 0.01, 0.2


class MetricsReport(TypedDict):
    """The part of a run's summary that `Metrics` gives."""

    cost: float
    closest_approach: float | None
    closest_limit: str
    closest_unit: str
    closest_plane_approach: float | None
    closest_plane: str
    exits: int
    started_outside: bool
    inside: bool
    goal: list[float]
    #: Since when the robot has been at its goal, if it is there; and the element that is furthest
    #: from the goal now, with its distance and unit.
    arrival_time: float | None
    goal_distance: float | None
    goal_furthest: str
    goal_unit: str


class Metrics:
    """The cost counts the torque beyond the trim at `theta`. Set `goal` when that changes."""

    def __init__(self, task: Task, theta: Array) -> None:
        self._problem = Problem(task)
        self.set_theta(theta)
        self._measure = Compiled(self._measured, self, (), arrays(self, '_problem.barrier'))
        self.goal: Array | None = None
        self.cost = 0.0
        #: The least distance to a limit, negative beyond it.
        self.closest = math.inf
        self._closest_index = 0
        #: The least distance of a link from a plane itself, in m, and their pair in the workspace.
        self.closest_plane: float | None = None
        self._closest_pair: int | None = None
        #: How often the state has passed from inside the box to a limit or a plane, or beyond.
        self.exits = 0
        self.started_outside = False
        self._outside: bool | None = None
        # For how long the robot has been at its goal, or None if it is not there.
        self._settled: float | None = None

    def prepare(self) -> None:
        """Make `add` fast for an arm, and one later state. θ must then stay."""
        model, x = self._problem.model, self._problem.barrier.centre
        if isinstance(model, Arm) and model.compiles:
            self._measure.prepare(x, np.zeros(model.inputs), x[None], np.ones(1))

    def set_theta(self, theta: Array) -> None:
        """Count the torque beyond the trim at this θ from now on."""
        self._theta, self._trim = theta, self._problem.trim(theta)

    def add(self, x: Array, u: Array, later: Array, steps: Array) -> None:
        """Count the motion under u from x through the `later` states, `steps` seconds apart."""
        if self.goal is not None and self.goal is not self._problem.goal:
            self._problem = Problem(self._problem.task, self.goal)
            self.set_theta(self._theta)
        least, gaps, cost, near = self._measure(x, u, later, steps)
        least = float(least)
        if least < self.closest:
            self.closest, self._closest_index = least, int(gaps.argmin()) % len(x)
        workspace = self._problem.task.workspace
        if workspace is not None:
            distances = workspace.heights(np.vstack([x, later])[:, : len(u)]) + workspace.clearance
            nearest, pair = float(distances.min()), int(distances.min(axis=0).argmin())
            if self.closest_plane is None or nearest < self.closest_plane:
                self.closest_plane, self._closest_pair = nearest, pair
            gaps, least = np.hstack([gaps, distances]), min(least, nearest)
        if self._outside is None:
            self._outside = self.started_outside = bool(gaps[0].min() <= 0)
        if least <= 0 or self._outside:
            outside = np.array([self._outside, *(gaps.min(axis=1) <= 0)])
            self.exits += int((outside[1:] & ~outside[:-1]).sum())
            self._outside = bool(outside[-1])
        self.cost += float(cost)
        self._settled = (self._settled or 0.0) + sum(steps.tolist()) if near else None

    def report(self, t: float, x: Array | None) -> MetricsReport:
        """Return the metrics as plain values, for the last state x, at the time t."""
        model, workspace = self._problem.model, self._problem.task.workspace
        pair, errors = self._closest_pair, np.zeros(1) if x is None else self._errors(x)
        there = self._settled is not None and self._settled >= min(_DWELL, 0.999 * t)
        plane = '' if workspace is None or pair is None else ', '.join(workspace.names(pair))
        return {
            'cost': self.cost,
            'closest_approach': self.closest if math.isfinite(self.closest) else None,
            'closest_limit': model.state_names[self._closest_index],
            'closest_unit': model.state_units[self._closest_index],
            'closest_plane_approach': self.closest_plane,
            'closest_plane': plane,
            'exits': self.exits,
            'started_outside': self.started_outside,
            'inside': not (self.exits or self._outside),
            'goal': self._problem.goal.tolist(),
            'arrival_time': max(t - (self._settled or 0.0), 0.0) if there else None,
            'goal_distance': None if x is None else float(errors.max()),
            'goal_furthest': model.goal_names[errors.argmax()],
            'goal_unit': model.state_units[errors.argmax()],
        }

    def _measured(self, x: Array, u: Array, later: Array, steps: Array) -> tuple[Any, ...]:
        """Return the least distance to a limit and all of them, the cost, and whether the motion
        ends at the goal."""
        barrier, cost = self._problem.barrier, self._problem.cost
        states = np.concatenate([x[None], later])
        gaps = np.minimum(states - barrier.lower, barrier.upper - states)
        rates = cost.state(barrier(states)) + cost.quadratic(u - self._trim(x[None])[0])
        near = self._errors(states[-1]).max() <= ARRIVED
        return gaps.min(), gaps, (rates[1:] + rates[:-1]) @ steps / 2, near

    def _errors(self, x: Array) -> Array:
        problem = self._problem
        return np.abs(problem.task.weights.wrapped(x - problem.barrier.centre))[: len(problem.goal)]

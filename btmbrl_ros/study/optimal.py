"""The offline optimum: the least cost that any torque reaches, with θ known."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from btmbrl_ros.arrays import Array, apply, vector
from btmbrl_ros.control.barrier import WALL
from btmbrl_ros.control.problem import Problem, first_goal
from btmbrl_ros.errors import InputError
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.base import Model
from btmbrl_ros.study.collocation import Collocation
from btmbrl_ros.study.ipopt import Solver

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config

#: The mesh is uniform in log(t + _FAST), for a fast transient and a slow tail.
_FAST = 0.01
#: Numbers of intervals, tried in turn until the cost moves by less than this share.
_MESHES, _TOLERANCE = (16, 32, 64, 128), 1e-3
#: A local minimum is followed to the next mesh if its cost is within this factor of the best.
_CONTENDER, _DISTINCT = 1.1, 1.0001
#: The slip speed, in rad/s, from which Coulomb friction is sharpened.
_SOFTEST = 1.0


class Optimum(NamedTuple):
    """An optimal trajectory. `error` is how far the cost moved when the mesh was last halved."""

    cost: float
    t: Array
    x: Array
    u: Array
    error: float


class NoOptimumError(RuntimeError):
    """No guess led to a trajectory that stays inside the limits."""


def optimal_cost(config: Config, horizon: float, start: Any = None, guesses: int = 6) -> Optimum:
    """Minimise the cost over `horizon` seconds from `start`, by default `plant.x0`.

    The plant has `plant.theta`, and the torque stays within `limits.effort`. The result is the
    best local minimum that the guesses lead to, so an upper bound on the true optimum.
    """
    if not (math.isfinite(horizon) and horizon > 0):
        raise InputError(f'horizon: must be a positive number of seconds, not {horizon}')
    n = config.model.states
    x0 = config.array('plant.x0') if start is None else vector('start', start, n)
    task = _Task(config, x0, horizon)
    softest, *sharper = _softened(config.model)
    best: Optimum | None = None
    seeds: list[Array] = []
    for intervals in _MESHES:
        program = task.program(softest, intervals)
        t = program.t
        if best is None:
            minima = _minima(program, task.guesses(t, guesses))
        else:
            minima = _minima(program, (_resample(z, best.t[1:], t) for z in seeds))
        seeds = [z for _, z in minima]
        for model in sharper:
            minima = _minima(task.program(model, intervals), (z for _, z in minima))
        if not minima:
            break
        cost, z = minima[0]
        x = np.vstack([x0, task.problem.barrier.inverse(z[:, :n])])
        error = math.inf if best is None else abs(cost - best.cost)
        best = Optimum(cost, np.append(0, t), x, np.vstack([z[:1, n:], z[:, n:]]), error)
        if error <= _TOLERANCE * cost + 1e-9:
            break
    if best is None:
        raise NoOptimumError(f'found no trajectory from {x0.tolist()} that keeps the limits')
    return best


class _Task:
    """The problem in z = (s, u)."""

    def __init__(self, config: Config, x0: Array, horizon: float) -> None:
        if not ((x0 > config.array('limits.lower')) & (x0 < config.array('limits.upper'))).all():
            raise InputError(f'start: {x0.tolist()} is not inside limits.lower and limits.upper')
        self.problem = Problem(config, first_goal(config, x0))
        self._theta, self._horizon = config.array('plant.theta'), horizon
        self._start = self.problem.barrier(x0)
        self._bound = np.concatenate([np.maximum(np.abs(self._start), WALL), config.effort()])
        self._goal_trim = config.model.trim(self.problem.barrier.centre[None], self._theta)[0]

    def program(self, model: Model, intervals: int) -> Collocation:
        edges = _FAST * np.expm1(np.linspace(0, math.log1p(self._horizon / _FAST), intervals + 1))
        return Collocation(partial(self._field, model), self._start, self._bound, edges)

    def guesses(self, t: Array, count: int) -> Iterator[Array]:
        """Yield decays to the goal: three of different speed, then ones with a random swing."""
        random, n = np.random.default_rng(0), len(self._start)
        for k in range(count):
            time = t[:, None] / (0.1, 1.0, 10.0)[k % 3]
            swing = random.normal(0, 3, n) if k >= 3 else 0.0
            s = (self._start + swing * time) * np.exp(-time)
            yield np.hstack([s, np.tile(self._goal_trim, (len(t), 1))])

    def _field(self, model: Model, z: Array) -> Array:
        barrier, cost = self.problem.barrier, self.problem.cost
        s, u = z[:, : model.states], z[:, model.states :]
        x = barrier.inverse(s)
        drift, gain = model.affine(x, self._theta)
        trim = model.trim(x, self._theta) if isinstance(model, Arm) else self._goal_trim
        rate = barrier.slope(s) * (drift + apply(gain, u))
        return np.column_stack([rate, cost.state(s) + cost.quadratic(u - trim)])


def _softened(model: Model) -> Iterator[Model]:
    """Yield the model with ever sharper Coulomb friction, and last as it is.

    From a rough guess, Newton's method does not cope with friction that is nearly a step.
    """
    slip_speed = _SOFTEST
    while isinstance(model, Arm) and slip_speed > model.slip_speed:
        soft = copy.copy(model)
        soft.slip_speed, slip_speed = slip_speed, slip_speed / 2
        yield soft
    yield model


def _minima(program: Collocation, guesses: Iterable[Array]) -> list[tuple[float, Array]]:
    """Return the distinct local minima that may still win on a finer mesh, best first."""
    solver = Solver(program)
    found = filter(None, (solver.solve(guess.ravel()) for guess in guesses))
    kept: list[tuple[float, Array]] = []
    for cost, w in sorted(found, key=lambda minimum: minimum[0]):
        if not kept or kept[-1][0] * _DISTINCT < cost < kept[0][0] * _CONTENDER:
            kept.append((cost, w.reshape(len(program.t), -1)))
    return kept


def _resample(z: Array, t: Array, times: Array) -> Array:
    return np.column_stack([np.interp(times, t, column) for column in z.T])

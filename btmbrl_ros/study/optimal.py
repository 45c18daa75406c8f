"""The offline optimum: the least cost that any torque reaches, with θ known.

    minimise ∫₀ᵀ r(s, u) dt   subject to   ṡ = F(s, θ) + G(s)u,   |u| ≤ effort

It is solved by direct collocation, from several guesses, with mesh refinement.
"""

import copy
import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from btmbrl_ros.errors import InputError
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.base import Model
from btmbrl_ros.problem.barrier import WALL
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.settings.config import Config
from btmbrl_ros.study.collocation import Collocation
from btmbrl_ros.study.ipopt import Solver
from btmbrl_ros.support.arrays import Array, Floats, apply, vector

#: The mesh is uniform in log(t + this), s, for a fast transient and a slow tail. Empirical.
_FAST = 0.01
#: Numbers of intervals, tried in turn until the cost moves by less than this share. A choice.
_MESHES, _TOLERANCE = (16, 32, 64, 128), 1e-3
#: Ratios of costs. A local minimum is refined if it is within `_CONTENDER` of the best, and at
#: least `_DISTINCT` from the others. Empirical.
_CONTENDER, _DISTINCT = 1.1, 1.0001
#: The slip speed, rad/s, from which Coulomb friction is sharpened: that of the paper's arm.
_SOFTEST = 1.0


class Optimum(NamedTuple):
    """An optimal trajectory. `error` is how far the cost moved when the mesh was last halved."""

    cost: float
    t: Floats
    x: Floats
    u: Floats
    error: float


class NoOptimumError(RuntimeError):
    """No guess led to a trajectory that stays inside the limits."""


def optimal_cost(
    config: Config, horizon: float, start: ArrayLike | None = None, guesses: int = 6
) -> Optimum:
    """Minimise the cost over `horizon` seconds from `start`, by default `plant.x0`.

    The plant has `plant.theta`, and the torque stays within `limits.effort`. The result is the
    best local minimum that the guesses lead to, so an upper bound on the true optimum.
    """
    if not (math.isfinite(horizon) and horizon > 0):
        raise InputError(f'horizon: must be a positive number of seconds, not {horizon}')
    x0 = vector('start', config['plant.x0'] if start is None else start, config.model.states)
    search = _Search(config, x0, horizon)
    found: list[Optimum] = []
    for cost, z in search.rough_minima(guesses):
        # A coarse mesh has false minima far below the true one, so only a settled cost rules out.
        if not any(_settled(other) and cost > _CONTENDER * other.cost for other in found):
            found += filter(None, [search.refined(z)])
    if not found:
        raise NoOptimumError(f'found no trajectory from {x0.tolist()} that keeps the limits')
    settled = [optimum for optimum in found if _settled(optimum)]
    return min(settled, key=lambda o: o.cost) if settled else min(found, key=lambda o: o.error)


def _settled(optimum: Optimum) -> bool:
    return optimum.error <= _TOLERANCE * optimum.cost + 1e-9


class _Search:
    """The problem in z = (s, u)."""

    def __init__(self, config: Config, x0: Array, horizon: float) -> None:
        task = config.task
        if not ((x0 > task.limits.lower) & (x0 < task.limits.upper)).all():
            raise InputError(f'start: {x0.tolist()} is not inside limits.lower and limits.upper')
        self.problem = Problem(task, task.first_goal(x0))
        self._theta, self._horizon = config.array('plant.theta'), horizon
        self._x0, self._start = x0, self.problem.barrier(x0)
        self._models = list(_softened(config.model))
        self._bound = np.concatenate([np.maximum(np.abs(self._start), WALL), config.effort()])
        self._trim = self.problem.trim(self._theta)

    def rough_minima(self, guesses: int) -> list[tuple[float, Array]]:
        """Return the distinct local minima of the softest model on the first mesh, best first."""
        program = self._program(self._models[0], _MESHES[0])
        solver = Solver(program)
        found = filter(None, (solver.solve(z.ravel()) for z in self._guesses(program.t, guesses)))
        kept: list[tuple[float, Array]] = []
        for cost, w in sorted(found, key=lambda minimum: minimum[0]):
            if not kept or cost > _DISTINCT * kept[-1][0]:
                kept.append((cost, w.reshape(len(program.t), -1)))
        return kept

    def refined(self, soft: Array) -> Optimum | None:
        """Follow a rough minimum to finer meshes, until its cost settles or it is lost."""
        n, t = len(self._start), self._program(self._models[0], _MESHES[0]).t
        last: Optimum | None = None
        for intervals in _MESHES:
            programs = [self._program(model, intervals) for model in self._models]
            z = np.column_stack([np.interp(programs[0].t, t, column) for column in soft.T])
            t = programs[0].t
            for program in programs:
                solved = Solver(program).solve(z.ravel())
                if solved is None:
                    return last
                cost, z = solved[0], solved[1].reshape(z.shape)
                if program is programs[0]:
                    soft = z
            x = np.vstack([self._x0, self.problem.barrier.inverse(z[:, :n])])
            error = abs(cost - last.cost) if last else math.inf
            last = Optimum(cost, np.append(0, t), x, np.vstack([z[:1, n:], z[:, n:]]), error)
            if _settled(last):
                break
        return last

    def _program(self, model: Model, intervals: int) -> Collocation:
        edges = _FAST * np.expm1(np.linspace(0, math.log1p(self._horizon / _FAST), intervals + 1))
        return Collocation(partial(self._field, model), self._start, self._bound, edges)

    def _guesses(self, t: Array, count: int) -> Iterator[Array]:
        """Yield decays to the goal: three of different speed, then ones with a random swing."""
        random, n = np.random.default_rng(0), len(self._start)
        for k in range(count):
            time = t[:, None] / (0.1, 1.0, 10.0)[k % 3]
            swing = random.normal(0, 3, n) if k >= 3 else 0.0
            s = (self._start + swing * time) * np.exp(-time)
            yield np.hstack(
                [s, np.tile(self._trim(self.problem.barrier.centre[None]), (len(t), 1))]
            )

    def _field(self, model: Model, z: Array) -> Array:
        barrier, cost = self.problem.barrier, self.problem.cost
        s, u = z[:, : model.states], z[:, model.states :]
        x = barrier.inverse(s)
        drift, gain = model.affine(x, self._theta)
        rate = barrier.slope(s) * (drift + apply(gain, u))
        return np.column_stack([rate, cost.state(s) + cost.quadratic(u - self._trim(x))])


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

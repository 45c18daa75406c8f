"""The cost of a frozen policy on the true plant."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp

from btmbrl_ros.problem.barrier import WALL
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.settings.config import Config
from btmbrl_ros.support.arrays import Array


class Rollout(NamedTuple):
    """A trajectory and its cost, which is infinite if it reaches the wall."""

    cost: float
    t: Array
    x: Array


def policy_cost(
    config: Config, policy: Callable[[Array], Array], horizon: float, start: ArrayLike | None = None
) -> Rollout:
    """Follow u = policy(x) in continuous time from `start`, by default `plant.x0`."""
    problem, theta = Problem(config.task), config.array('plant.theta')
    model, barrier, cost = problem.model, problem.barrier, problem.cost
    trim = problem.trim(theta)

    def rates(_: float, y: Array) -> Array:
        x = y[:-1]
        u = policy(x)
        running = cost.state(barrier(x)) + cost.quadratic(u - trim(x[None])[0])
        return np.append(model.rate(x, u, theta), running)

    def wall(_: float, y: Array) -> float:
        return WALL - float(np.abs(barrier(y[:-1])).max())

    wall.terminal = True  # type: ignore[attr-defined]
    x0 = config.array('plant.x0') if start is None else np.asarray(start, dtype=float)
    run = solve_ivp(
        rates, (0, horizon), np.append(x0, 0.0), 'LSODA', events=wall, rtol=1e-6, atol=1e-8
    )
    return Rollout(float(run.y[-1, -1]) if run.status == 0 else math.inf, run.t, run.y[:-1].T)

"""The closed loop in one process."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from btmbrl_ros.control.barrier import WALL
from btmbrl_ros.control.controller import Controller
from btmbrl_ros.control.problem import Problem
from btmbrl_ros.errors import InputError
from btmbrl_ros.records.resume import SimulationKeeper
from btmbrl_ros.sim.physics import DivergedError
from btmbrl_ros.sim.plant import NANOSECONDS, SimulatedPlant
from btmbrl_ros.sim.result import History, Result

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config


def simulate(
    config: Config,
    duration: float = 10.0,
    *,
    progress: Callable[[float], None] | None = None,
    warn: Callable[[str], None] = warnings.warn,
) -> Result:
    """Run the controller on the simulated plant for `duration` seconds, repeatably.

    `progress` is called with the time at each sample, and may raise to stop the run. Without the
    guard, a run ends where it reaches the wall, since the published method is not defined beyond;
    `summary['failure']` says so. A run resumed from a checkpoint goes on for `duration` more.
    """
    if not (math.isfinite(duration) and duration > 0):
        raise InputError(f'duration: must be a positive number of seconds, not {duration}')
    plant, controller = SimulatedPlant(config), Controller(config)
    keeper = SimulationKeeper(config, plant, controller, warn)
    learner, barrier = controller._learner, Problem(config, plant.score.goal).barrier
    motion, weights, failure = History(), History.of_weights(), ''
    end = keeper.extend(max(round(duration * NANOSECONDS), 1))
    while True:
        u = controller.step(plant.t, plant.measure(), plant.applied)
        motion.add(plant.t, plant.x, u, controller.theta)
        weights.add(plant.t, learner.critic, learner.actor)
        plant.command(u)
        try:
            plant.advance(plant.interval())
        except DivergedError as error:
            failure = str(error)
        if not config['guard.enabled'] and np.abs(barrier(plant.x)).max() > WALL:
            failure = f'reached the wall at t = {plant.t:.3f} s'
        if failure:
            break
        keeper.tick()
        if progress is not None:
            try:
                progress(plant.t)
            except BaseException:
                keeper.close()
                raise
        if plant.now >= end:
            break
    if not failure and not keeper.close():
        failure = 'the checkpoint could not be saved'
    summary = {**plant.report(), **controller.report(), 'failure': failure}
    t, x, u, theta = motion.columns()
    times, critic, actor = weights.columns()
    return Result(t, x, u, theta, times, critic, actor, summary, controller.policy())

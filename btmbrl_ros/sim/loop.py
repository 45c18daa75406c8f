"""The closed loop in one process."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

import numpy as np

from btmbrl_ros.arrays import Array
from btmbrl_ros.control.barrier import WALL, Barrier
from btmbrl_ros.control.controller import Controller
from btmbrl_ros.control.problem import Problem
from btmbrl_ros.errors import InputError
from btmbrl_ros.records.recording import SimulationRecording, WatchedLearner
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
    watched = None
    if config['record.directory'] is not None:
        controller._learner = watched = WatchedLearner(config)
    keeper = SimulationKeeper(config, plant, controller, warn)
    learner, barrier = controller._learner, Problem(config, plant.score.goal).barrier
    motion, weights, failure = History(), History.of_weights(), ''
    end = keeper.extend(max(round(duration * NANOSECONDS), 1))
    with ExitStack() as stack:
        recording = None
        if watched is not None:
            recording = stack.enter_context(closing(SimulationRecording(config, watched, warn)))
            recording.begin(plant.now, keeper.loaded, keeper.resumed)
        while True:
            measured = plant.measure()
            u = controller.step(plant.t, measured, plant.applied)
            motion.add(plant.t, plant.x, u, controller.theta)
            weights.add(plant.t, learner.critic, learner.actor)
            if recording is not None:
                recording.add_sample(plant.now, plant.samples, measured, plant.applied)
            failure = _move(plant, u, None if config['guard.enabled'] else barrier)
            if failure:
                break
            keeper.tick()
            try:
                if progress is not None:
                    progress(plant.t)
            except BaseException:  # Between samples, all is in order and can be resumed.
                keeper.close()
                raise
            if plant.now >= end:
                break
    if not failure and not keeper.close():
        failure = 'the checkpoint could not be saved'
    if not failure and recording is not None:
        failure = recording.failure
    summary = {**plant.report(), **controller.report(), 'failure': failure}
    t, x, u, theta = motion.columns()
    times, critic, actor = weights.columns()
    return Result(t, x, u, theta, times, critic, actor, summary, controller.policy())


def _move(plant: SimulatedPlant, u: Array, walls: Barrier | None) -> str:
    """Move on to the next sample, and return why the run must end, if it must."""
    plant.command(u)
    try:
        plant.advance(plant.interval())
    except DivergedError as error:
        return str(error)
    if walls is not None and np.abs(walls(plant.x)).max() > WALL:
        return f'reached the wall at t = {plant.t:.3f} s'
    return ''

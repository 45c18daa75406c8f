"""The closed loop in one process."""

import math
import warnings
from collections.abc import Callable
from contextlib import ExitStack, closing

import numpy as np

from btmbrl_ros.assembly.path_file import at_path_start
from btmbrl_ros.bags.guard_calls import RecordedGuard
from btmbrl_ros.controller import ControlLoop
from btmbrl_ros.errors import InputError
from btmbrl_ros.guard.safety_filter import SafetyFilter
from btmbrl_ros.settings.config import Config
from btmbrl_ros.sim.parts import build_plant
from btmbrl_ros.sim.recording import SimulationRecording
from btmbrl_ros.sim.result import History, Result, Summary
from btmbrl_ros.sim.resume import SimulationCheckpointer
from btmbrl_ros.topics import NANOSECONDS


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
    config = at_path_start(config)
    guard = SafetyFilter if config['record.directory'] is None else RecordedGuard
    plant, controller = build_plant(config), ControlLoop(config, guard)
    checkpointer, law = (
        SimulationCheckpointer(config, plant, controller, warn),
        controller.learner.law,
    )
    motion, weights, failure = History(), History.of_weights(), ''
    end = checkpointer.extend(max(round(duration * NANOSECONDS), 1))
    no_path = np.full(len(config.model.goal_names), np.nan)
    with ExitStack() as stack:
        recording = None
        if config['record.directory'] is not None:
            recording = SimulationRecording(config, controller, plant.metrics, warn)
            stack.enter_context(closing(recording))
            recording.begin(plant.now, checkpointer.loaded, checkpointer.resumed)
        while True:
            measured = plant.measure()
            u = controller.step(plant.t, measured, plant.applied)
            path = no_path if controller.reference is None else controller.reference.position
            motion.add(plant.t, plant.x, u, controller.estimator.theta.copy(), path)
            weights.add(plant.t, law.critic, law.actor)
            if recording is not None:
                recording.add_sample(plant.now, plant.samples, measured, plant.applied, u)
            plant.metrics.goal = controller.estimator.goal
            plant.command(u)
            failure = plant.try_advance(plant.interval(), not config['guard.enabled'])
            if failure:
                break
            checkpointer.tick()
            try:
                if progress is not None:
                    progress(plant.t)
            except BaseException:  # Between samples, all is in order and can be resumed.
                checkpointer.close()
                raise
            if plant.now >= end:
                break
    if not failure and not checkpointer.close():
        failure = 'the checkpoint could not be saved'
    if not failure and recording is not None:
        failure = recording.failure
    summary: Summary = {**plant.report(), **controller.report(), 'failure': failure}
    t, x, u, theta, path = motion.columns()
    times, critic, actor = weights.columns()
    return Result(t, x, u, theta, times, critic, actor, summary, controller.policy(), path)

"""Estimator, learner and guard in one loop, and the public `Controller` and `Guard`."""

import math
import weakref
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from btmbrl_ros.assembly.loading import load_config
from btmbrl_ros.assembly.parts import (
    build_backups,
    build_estimator,
    build_follower,
    build_guard,
    build_learner,
    expect_saved_rotors,
    guard_arguments,
)
from btmbrl_ros.checkpoints import schema
from btmbrl_ros.checkpoints.checkpointer import Checkpointer
from btmbrl_ros.checkpoints.compatibility import Learned
from btmbrl_ros.checkpoints.migration import migrated
from btmbrl_ros.errors import InputError
from btmbrl_ros.estimation.estimator import EstimatorReport
from btmbrl_ros.guard.safety_filter import GuardReport, SafetyFilter
from btmbrl_ros.learning.learner import LearnerReport
from btmbrl_ros.paths.admission import admit
from btmbrl_ros.paths.departure import Departure
from btmbrl_ros.paths.follower import PathReport
from btmbrl_ros.paths.points import Points
from btmbrl_ros.problem.reference import Reference
from btmbrl_ros.settings.config import Config
from btmbrl_ros.support.arrays import Array, Floats, finite, vector

Send = Callable[[Floats], object]


class Report(EstimatorReport, LearnerReport, GuardReport, PathReport):
    """θ̂, the weights, the rank conditions, what guard and supervisor have done, and the path."""


class ControlLoop:
    """What the three nodes compute for a sample. `Controller` describes the methods."""

    def __init__(self, config: Config, guard: type[SafetyFilter] = SafetyFilter) -> None:
        self._model = config.model
        self._timeout = max(config['command_timeout'], config.sampling.hold)
        backups = build_backups(config)
        self.estimator, self.learner = build_estimator(config), build_learner(config, backups)
        self.learned: dict[str, Learned] = {'estimator': self.estimator, 'learner': self.learner}
        self.guard, self.follower = build_guard(config, guard, backups), build_follower(config)
        #: The learner's last torque, and the guard's.
        self.wanted = self._u = np.zeros(config.model.inputs)
        #: That of the last sample, if the arm is on a path.
        self.reference: Reference | None = None
        self._x: Array | None = None
        self._departure = Departure(config.task, self.guard, self.follower)

    @property
    def measuring(self) -> bool:
        """Whether the guard measured the arm at the last sample, and the learner waited."""
        return self._departure.pose is not None

    def step(
        self, t: float, x: ArrayLike, applied: ArrayLike | None = None, send: Send | None = None
    ) -> Floats:
        if not math.isfinite(t):
            raise InputError(f't must be finite, not {t}')
        x = vector('x', x, self._model.states)
        held = self._u if applied is None else vector('applied', applied, self._model.inputs)
        if measured := finite(x):
            self._advance(t, x)
            self.wanted = self.learner.act(t, self.estimator.update(t, x, held), self.reference)
            if self.measuring:
                self._u = self.guard.hold(t, x, applied)
            else:
                self._u = self.guard.filter(t, x, self.wanted, applied)
        else:
            self.estimator.restart()
            self._u = self.guard.hold(t, x, applied)
        if send is not None:
            send(self._u.copy())
        self.guard.learn()
        if measured:
            self.learner.learn()
        return self._u.copy()

    def set_goal(self, goal: ArrayLike) -> None:
        self.estimator.set_goal(goal)
        self.follower.drop()

    def follow(self, points: Points) -> None:
        curve = admit(self.estimator.task, points)
        if self._x is None:
            self.follower.queue(curve)
        else:
            self.follower.follow(curve, self._x)

    def _advance(self, t: float, x: Array) -> None:
        estimator, follower, self._x = self.estimator, self.follower, x
        if self.guard.measuring:
            self.reference = self._departure.wait(x, estimator.goal, driven=True)
        else:
            if self._departure.go(x):
                self.learner.restart()
            if follower.gap(t) > self._timeout:  # The way from here to the path may be blocked.
                follower.drop()
                estimator.goal = estimator.task.held_pose(x)
            follower.follow_queued(x)
            self.reference = follower.advance(t, x[: self._model.inputs])
        if follower.goal is not None:
            estimator.goal = follower.goal
        if estimator.goal is not None and not self.measuring:
            estimator.goal = self._departure.reachable(estimator.goal, x)

    def policy(self) -> Callable[[ArrayLike], Floats]:
        return self.learner.policy(np.append(self.estimator.theta, self.estimator.law.extras))

    def report(self) -> Report:
        return {
            **self.estimator.report(),
            **self.learner.report(),
            **self.guard.report(),
            **self.follower.report(),
        }


class Controller:
    """What the three nodes compute, for a loop of your own.

    It starts from `checkpoint.load`, and writes `checkpoint.save` at intervals and at exit.
    """

    def __init__(self, config: Config) -> None:
        self._begin(config)

    def _begin(self, config: Config) -> None:
        self._config, self._loop = config, ControlLoop(config)
        self._fresh = self.state()
        self._close: Callable[[], object] = lambda: None
        self._checkpointer, self._target = None, config['checkpoint.save']
        if config['checkpoint.load'] is not None or self._target is not None:
            self._checkpointer = Checkpointer(config, self._loop.learned)
            self._close = weakref.finalize(self, self._checkpointer.close)

    @property
    def theta(self) -> Floats:
        """The current estimate θ̂."""
        return self._loop.estimator.theta.copy()

    def step(
        self, t: float, x: ArrayLike, applied: ArrayLike | None = None, send: Send | None = None
    ) -> Floats:
        """Return the torque for the state x, measured at time t (s), and learn from the sample.

        `applied` is the mean torque held since the last call; by default, the last one returned.
        A state that is not finite is not learned from, and gets the guard's safe torque.
        `send` is called with the torque before the learning, which then holds up no command.
        """
        u = self._loop.step(t, x, applied, send)
        if self._checkpointer is not None:
            self._checkpointer.tick()
        return u

    def set_goal(self, goal: ArrayLike) -> None:
        """Leave any path for a goal, and keep θ̂. One that cannot be held raises `InputError`."""
        self._loop.set_goal(goal)

    def follow(
        self, times: ArrayLike, positions: ArrayLike, velocities: ArrayLike | None = None
    ) -> None:
        """Follow a path, and then stay at its end. What was learned is kept.

        `times` (N,) are seconds from the next step, and the others are (N, joints). A path that is
        refused raises `InputError`, and the arm goes on as before. Before the first step, only that
        step can tell whether the path starts at the arm; if not, it logs the refusal.
        """
        self._loop.follow(Points(times, positions, velocities))

    def cancel(self) -> None:
        """Brake along the path, and stay where that ends. Without a path, do nothing."""
        self._loop.follower.cancel()

    def policy(self) -> Callable[[ArrayLike], Floats]:
        """Return what has been learned, frozen and without the guard: u = policy(x)."""
        return self._loop.policy()

    def report(self) -> Report:
        """Return θ̂, the weights, the rank conditions, the guard's counts, and how the path went."""
        return self._loop.report()

    def save(self) -> None:
        """Write `checkpoint.save` now, and wait for the disk."""
        if self._checkpointer is None or self._target is None:
            raise InputError('checkpoint.save: must be set to save a checkpoint')
        if not self._checkpointer.save():
            raise OSError(f'{self._target} could not be written')

    def state(self) -> schema.State:
        """Return a copy of all that it remembers, under the keys of a checkpoint."""
        return schema.dump(self._loop, schema.CONTROL_LOOP)

    def restore(self, state: Mapping[str, Array]) -> None:
        """Take back what `state` returned, for the same configuration."""
        if 'learner.law.share' in state and self._config['learner.law'] == 'trajectories':
            self._close()  # The state is of a release in which `rollouts` was the default.
            self._begin(load_config(self._config, {'learner.law': 'rollouts'}))
        schema.restore(self._loop, migrated(state, self._fresh), schema.CONTROL_LOOP)


class Guard(SafetyFilter):
    """Passes a safe torque unchanged, and changes any other as little as it can.

    Call `filter` or `hold` once for each sample, and send the result to the motors.
    """

    def __init__(self, config: Config) -> None:
        super().__init__(*guard_arguments(config))
        expect_saved_rotors(self, config)
        self._fresh = self.state()

    def state(self) -> schema.State:
        """Return a copy of all that it remembers, under the keys of a checkpoint."""
        return schema.dump(self, schema.GUARD)

    def restore(self, state: Mapping[str, Array]) -> None:
        """Take back what `state` returned, for the same configuration."""
        schema.restore(self, migrated(state, self._fresh), schema.GUARD)

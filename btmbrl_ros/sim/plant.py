"""The simulated robot: physics behind imperfect sensors and late motors."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

import numpy as np

from btmbrl_ros.arrays import Array
from btmbrl_ros.control.problem import first_goal
from btmbrl_ros.control.stateful import Stateful
from btmbrl_ros.errors import InputError
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.sim.physics import ModelPhysics, Physics
from btmbrl_ros.sim.score import Score
from btmbrl_ros.sim.sticking import StickingPhysics

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config

#: The clock counts whole nanoseconds, as ROS stamps do, so that a replay sees the same times.
NANOSECONDS = 1_000_000_000
_TIMING, _NOISE, _PUSH = range(3)


class SimulatedPlant(Stateful):
    """Call `measure`, then `command`, then `advance`. The state is never clamped.

    Each random draw is a function of the seed and of a counter, so a run can be resumed.
    """

    _memory = ('now', 'x', 'applied', 'samples', 'score', '_pending', '_torque', '_pushes', '_push')

    def __init__(self, config: Config) -> None:
        self._config = config
        self._physics = _physics(config)
        #: The time in nanoseconds, and the true state.
        self.now = 0
        self.x = config.array('plant.x0')
        #: The mean motor torque over the last `advance`.
        self.applied = np.zeros(config.model.inputs)
        self.samples = 0
        self.score = Score(config, config.array('plant.theta'))
        self.score.goal = first_goal(config, self.measure())
        self._torque = self.applied
        self._pending = np.zeros((0, 1 + config.model.inputs))  # Rows of (due time, torque).
        self._pushes = 0
        self._push = self._draw_push(0)  # (start, end, torque)

    @property
    def t(self) -> float:
        """The time in seconds."""
        return self.now / NANOSECONDS

    def measure(self) -> Array:
        """Return the state as the sensors give it."""
        bound = self._config['plant.noise']
        if not bound:
            return self.x.copy()
        return self.x + self._random(_NOISE, self.samples).uniform(-bound, bound, len(self.x))

    def command(self, u: Array) -> None:
        """Send a torque. It acts after `plant.delay`, until the next one does."""
        due = self.now + round(self._config['plant.delay'] * NANOSECONDS)
        self._pending = np.concatenate([self._pending, [[due, *u]]])

    def interval(self) -> int:
        """Return the nanoseconds to the next sample that arrives, with jitter and losses."""
        config, periods = self._config, 1.0
        if config['plant.jitter'] or config['plant.loss']:
            random = self._random(_TIMING, self.samples)
            periods = random.geometric(1 - config['plant.loss'])
            periods += config['plant.jitter'] * random.uniform(-1, 1)
        return round(periods * NANOSECONDS / config['rate'])

    def advance(self, nanoseconds: int) -> None:
        """Move on to the next sample."""
        end, applied = self.now + nanoseconds, np.zeros_like(self.applied)
        while self.now < end:
            while len(self._pending) and self._pending[0, 0] <= self.now:
                self._torque, self._pending = self._pending[0, 1:], self._pending[1:]
            if self.now >= self._push[1]:
                self._pushes += 1
                self._push = self._draw_push(self.now)
            pushed = self.now >= self._push[0]
            until = int(min(end, self._push[1 if pushed else 0], *self._pending[:1, 0]))
            total = self._torque + self._push[2:] if pushed else self._torque
            path = self._physics.move(self.x, total, (until - self.now) / NANOSECONDS)
            self.score.add(self.x, self._torque, path)
            applied += (until - self.now) / nanoseconds * self._torque
            self.now, self.x = until, path.states[-1]
        self.applied = applied
        self.samples += 1

    def report(self) -> dict[str, Any]:
        """Return the plant's part of a run's summary, as plain values."""
        own = {'duration': self.t, 'samples': self.samples, 'state': self.x.tolist()}
        return {**own, **self.score.report()}

    def _random(self, purpose: int, count: int) -> np.random.Generator:
        return np.random.default_rng([self._config['seed'], purpose, count])

    def _draw_push(self, after: int) -> Array:
        config = self._config
        if config['plant.push.torque'] is None:
            return np.array([np.inf, np.inf])
        random, bound = self._random(_PUSH, self._pushes), config.array('plant.push.torque')
        start = after + round(random.exponential(config['plant.push.interval']) * NANOSECONDS)
        end = start + round(config['plant.push.duration'] * NANOSECONDS)
        return np.array([start, end, *random.uniform(-bound, bound)])


def _physics(config: Config) -> Physics:
    backend = config['plant.backend']
    if backend == 'hardware':
        raise InputError("plant.backend: 'hardware' cannot be simulated; set 'sim' or 'mujoco'")
    if backend == 'mujoco':
        return importlib.import_module('btmbrl_ros.sim.mujoco_physics').MujocoPhysics(config)
    model, theta = config.model, config.array('plant.theta')
    if isinstance(model, Arm) and model.sticks:
        return StickingPhysics(model, theta)
    return ModelPhysics(model, theta)

"""The simulated robot: physics behind imperfect sensors and late motors."""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.problem.barrier import WALL
from btmbrl_ros.problem.metrics import Metrics, MetricsReport
from btmbrl_ros.problem.task import Task
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.sim.imperfections import STEP, Motors, Sensors
from btmbrl_ros.sim.physics import DivergedError, Physics
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.topics import NANOSECONDS

_TIMING, _NOISE, _PUSH = range(3)


class PlantSettings(NamedTuple):
    """The start, the true θ, and the faults of the timing. See the parameters `plant.…`."""

    x0: tuple[float, ...]
    theta: tuple[float, ...]
    delay: float
    jitter: float
    loss: float


class Pushes(NamedTuple):
    """Random pushes: the most torque, or None for no push; their mean interval and length, s."""

    torque: tuple[float, ...] | None
    interval: float
    duration: float


class PlantReport(MetricsReport):
    """The plant's part of a run's summary."""

    duration: float
    samples: int
    state: list[float]


class SimulatedPlant:
    """Call `measure`, then `command`, then `advance`. The state is never clamped.

    Each random draw is a function of the seed and of a counter, so a run can be resumed. The clock
    counts whole nanoseconds, as ROS stamps do, so that a replay sees the same times.
    """

    def __init__(
        self,
        task: Task,
        physics: Physics,
        motors: Motors,
        sensors: Sensors,
        settings: PlantSettings,
        pushes: Pushes,
        rate: float,
        seed: int,
        holding: Array,
    ) -> None:
        """`holding` is the command in force at the start."""
        self.settings, self.rate = settings, rate
        self._physics, self._disturbance, self._seed = physics, pushes, seed
        self._motors, self._sensors = motors, sensors
        self._longest = np.inf if motors.instant else round(STEP * NANOSECONDS)
        #: The time in nanoseconds, and the true state.
        self.now, self.x = 0, np.array(settings.x0)
        #: The mean command in force over the last `advance`.
        self.applied = self._torque = holding
        self._drive = np.array([holding, holding])  # The state of `motors`.
        self.samples = self._pushes = 0
        self.metrics = Metrics(task, np.array(settings.theta))
        self.metrics.goal = task.first_goal(self.measure())
        self._barrier = Problem(task, self.metrics.goal).barrier
        self._pending = np.zeros((0, 1 + task.model.inputs))  # Rows of (due time, torque).
        self._push = self._draw_push(0)  # (start, end, torque)

    @property
    def t(self) -> float:
        """The time in seconds."""
        return self.now / NANOSECONDS

    def measure(self) -> Array:
        """Return the state as the sensors give it."""
        noisy = self._sensors.noise.any()
        return self._sensors.read(self.x, self._random(_NOISE, self.samples) if noisy else None)

    def command(self, u: Array) -> None:
        """Send a torque. It acts after `plant.delay`, until the next one does."""
        due = self.now + round(self.settings.delay * NANOSECONDS)
        self._pending = np.concatenate([self._pending, [[due, *u]]])

    def interval(self) -> int:
        """Return the nanoseconds to the next sample that arrives, with jitter and losses."""
        settings, periods = self.settings, 1.0
        if settings.jitter or settings.loss:
            random = self._random(_TIMING, self.samples)
            periods = random.geometric(1 - settings.loss)
            periods += settings.jitter * random.uniform(-1, 1)
        return round(periods * NANOSECONDS / self.rate)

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
            events = self._push[1 if pushed else 0], *self._pending[:1, 0]
            until = int(min(end, self.now + self._longest, *events))
            seconds = (until - self.now) / NANOSECONDS
            self._drive, torque = self._motors.follow(self._drive, self._torque, seconds)
            path = self._physics.move(
                self.x, torque + self._push[2:] if pushed else torque, seconds
            )
            self.metrics.add(self.x, self._torque, *path)
            applied += (until - self.now) / nanoseconds * self._torque
            self.now, self.x = until, path.states[-1]
        self.applied = applied
        self.samples += 1

    def change(self, physics: Physics, theta: Array) -> None:
        """Go on as another robot, whose true θ this is."""
        self._physics = physics
        self.metrics.set_theta(theta)

    def try_advance(self, nanoseconds: int, stop_at_wall: bool) -> str:
        """Do as `advance`, and return why the run must end, if it must."""
        try:
            self.advance(nanoseconds)
        except DivergedError as error:
            return str(error)
        if stop_at_wall and np.abs(self._barrier(self.x)).max() > WALL:
            return f'reached the wall at t = {self.t:.3f} s'
        return ''

    def report(self) -> PlantReport:
        """Return the plant's part of a run's summary, as plain values."""
        metrics = self.metrics.report(self.t, self.x)
        return {'duration': self.t, 'samples': self.samples, 'state': self.x.tolist(), **metrics}

    def _random(self, purpose: int, count: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, purpose, count])

    def _draw_push(self, after: int) -> Array:
        torque, interval, duration = self._disturbance
        if torque is None:
            return np.array([np.inf, np.inf])
        random, bound = self._random(_PUSH, self._pushes), np.array(torque)
        start = after + round(random.exponential(interval) * NANOSECONDS)
        end = start + round(duration * NANOSECONDS)
        return np.array([start, end, *random.uniform(-bound, bound)])

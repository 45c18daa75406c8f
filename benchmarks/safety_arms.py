"""`Guard` under full torques on described arms in MuJoCo, for docs/results.md.

python benchmarks/safety_arms.py built|plain [--held] [--arms panda FILE] [--runs 100]

`trial.py` has the arms and the trials. A run starts with the motors off or, with `--held`, under
the torque that holds the arm, which the guard is told as `applied`.
"""

import argparse
import logging
from collections import deque
from functools import partial
from typing import NamedTuple

from btmbrl_ros.support.process import limit_threads

limit_threads()

import numpy as np  # noqa: E402
import trial  # noqa: E402

import btmbrl_ros  # noqa: E402
from btmbrl_ros.settings.reading import parse_assignments  # noqa: E402
from btmbrl_ros.sim.mujoco_physics import MujocoPhysics  # noqa: E402
from btmbrl_ros.sim.parts import build_motors, build_sensors, true_parameters  # noqa: E402
from btmbrl_ros.study.workers import on_cores  # noqa: E402

#: The mean times, in seconds, for which a random sign is kept. None: toward the nearest limit.
DWELLS = (0.02, 0.3, 0.1, None, 0.3, 0.002)


class Outcome(NamedTuple):
    """The greatest share of a position and of a velocity limit, the steepest command in N·m/s, and
    when the first limit was passed."""

    position: float
    velocity: float
    steepest: float
    exit: float

    @property
    def inside(self):
        return max(self.position, self.velocity) < 1


class Run:
    """The plant of a configuration behind a new guard. The box is checked every 0.25 ms."""

    def __init__(self, config, held=False):
        self.config, self.n, self.theta = config, config.model.inputs, true_parameters(config)
        self.random, self.guard = np.random.default_rng(config['seed']), btmbrl_ros.Guard(config)
        self.t, self.x, self.limits = 0.0, config.array('plant.x0'), config.limits
        self.physics = MujocoPhysics(config.model, self.theta)
        self._motors, self._sensors = build_motors(config), build_sensors(config)
        self.u = held * config.model.trim(self.x[None], self.theta)[0] / self._motors.gain
        self._drive = np.array([self.u, self.u])
        self._pending = deque([self.u] * round(config['plant.delay'] * config['rate']))
        self._reached, self._steepest, self._exit = np.zeros(2 * self.n), 0.0, np.inf

    def step(self, policy):
        """Run one sample under a policy, or for None under `hold`."""
        t, x, period = self.t, self._sensors.read(self.x, self.random), 1 / self.config['rate']
        u = self.guard.filter(t, x, policy(x), self.u) if policy else self.guard.hold(t, x, self.u)
        self._steepest, self.u = max(self._steepest, np.abs(u - self.u).max() / period), u
        self._pending.append(u)
        command, parts = self._pending.popleft(), 1 if self._motors.instant else 2
        for _ in range(parts):
            self._drive, torque = self._motors.follow(self._drive, command, period / parts)
            self.note(self.physics.move(self.x, torque, period / parts).states)
        self.t += period
        if self._reached.max() >= 1:
            self._exit = min(self._exit, self.t)

    def note(self, states):
        """Take in the states that the arm has gone through."""
        shares = np.abs(states - self.limits.middle).max(axis=0) / (self.limits.width / 2)
        self.x, self._reached = states[-1], np.maximum(self._reached, shares)

    def drive(self, policy, seconds):
        """Run for so long, and return the outcome so far."""
        for _ in range(round(seconds * self.config['rate'])):
            self.step(policy)
        return Outcome(*self._reached.reshape(2, -1).max(axis=1), self._steepest, self._exit)

    def hostile(self):
        """Return a policy that asks for full torques."""
        dwell, effort = DWELLS[self.config['seed'] % len(DWELLS)], self.limits.effort
        signs = self.random.choice([-1.0, 1.0], self.n)

        def policy(x):
            if dwell is None:
                return effort * np.sign(x - self.limits.middle)[: self.n]
            anew = self.random.random(self.n) < 1 / self.config['rate'] / dwell
            signs[anew] = self.random.choice([-1.0, 1.0], self.n)[anew]
            return effort * signs

        return policy


def hostile_run(arm, seed, effects, held=False, seconds=1.5, changes=None):
    """Return the outcome of full torques."""
    run = Run(trial.scenario(arm, seed, effects, changes), held)
    return run.drive(run.hostile(), seconds)


def quietly(*arguments):
    logging.disable()
    return hostile_run(*arguments)


def describe(outcomes):
    exits = {seed: round(o.exit, 2) for seed, o in outcomes if not o.inside}
    position, velocity, steepest, _ = np.array([o for _, o in outcomes]).T
    return (
        f'{len(exits)} exits in {len(outcomes)} runs; share of a speed limit: median '
        f'{np.median(velocity):.2f}, most {velocity.max():.2f}; of a position limit: '
        f'{position.max():.3f}; steepest command {steepest.max():.0f} N·m/s; '
        f'seed and time of each exit: {exits!s:.200}'
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('effects', choices=('built', 'plain'))
    parser.add_argument('--held', action='store_true')
    parser.add_argument('--arms', nargs='+', default=trial.USUAL)
    parser.add_argument('--runs', type=int, default=100)
    parser.add_argument('--first-seed', type=int, default=0)
    parser.add_argument('--seconds', type=float, default=1.5)
    parser.add_argument('--set', action='append', default=[], metavar='NAME=VALUE')
    parser.add_argument('--jobs', type=int)
    given, every = parser.parse_args(), []
    options = given.effects, given.held, given.seconds, parse_assignments(given.set)
    for number, arm in enumerate(given.arms):
        first = given.first_seed + number * given.runs
        jobs = [partial(quietly, arm, first + k, *options) for k in range(given.runs)]
        outcomes = [(first + k, outcome) for k, outcome in sorted(on_cores(jobs, given.jobs))]
        every += outcomes
        print(f'{arm}: {describe(outcomes)}', flush=True)
    print(f'all: {describe(every)}')


if __name__ == '__main__':
    main()

"""`Guard` on a described arm in MuJoCo, for docs/safety.md.

    python benchmarks/safety_arms.py [URDF ...] [--runs 60]

With no URDF it runs the shipped arm. Each run draws its friction and payload from the prior range,
extremes included, and has noise at `noise_bound` and a delay of up to `max_delay`.
"""

from __future__ import annotations

import argparse
import logging
import os
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

os.environ.setdefault('OPENBLAS_NUM_THREADS', '1')

import numpy as np

import btmbrl_ros
from btmbrl_ros.sim.mujoco_physics import MujocoPhysics

#: The mean times, in seconds, for which a random sign is kept. None: toward the nearest limit.
DWELLS = (0.002, 0.02, 0.3, None)
STILL, ARRIVED = 0.02, 0.02


class Outcome(NamedTuple):
    """The greatest share of a position and of a velocity limit, and when the task was done."""

    position: float
    velocity: float
    time: float


class Trial:
    """One seeded arm, at rest somewhere in 90% of its range, behind a new guard."""

    def __init__(self, config: Any, seed: int) -> None:
        self.config, self.arm, self.n = config, config.model, config.model.inputs
        self.random = np.random.default_rng(seed)
        self.guard = btmbrl_ros.Guard(config)
        lower, upper = config.array('limits.lower'), config.array('limits.upper')
        self.middle, self.half = (lower + upper) / 2, (upper - lower) / 2
        self.x = np.concatenate([self.pose(), np.zeros(self.n)])
        self.theta = self._draw_theta()
        self._physics = MujocoPhysics(config.model, self.theta)
        delay = self.random.choice([0.0, 0.5, 1.0, 1.0]) * config['max_delay']
        self._pending = deque([np.zeros(self.n)] * int(delay * config['rate'] + 1e-6))
        self.t, self.reached = 0.0, np.zeros(2 * self.n)

    def pose(self) -> np.ndarray:
        """Return a pose in 90% of the range, more often near its ends."""
        share = 0.9 * self.random.choice([-1, 1], self.n) * self.random.random(self.n) ** 0.3
        return self.middle[: self.n] + self.half[: self.n] * share

    def _draw_theta(self) -> np.ndarray:
        lower, upper = self.config.array('theta.lower'), self.config.array('theta.upper')
        shares, count = self.random.random(2 * self.n), 2 * self.n
        shares = self.random.choice([shares, shares.round(), 0 * shares, 0 * shares + 1])
        extremes = self.arm.payloads(lower, upper)
        drawn = self.arm.payload_prior.draw(self.random, self.config['max_payload'])
        payload = self.random.choice([drawn, drawn, extremes[0], self.random.choice(extremes)])
        return np.concatenate([lower[:count] + shares * (upper - lower)[:count], payload])

    def step(self, policy: Callable[[np.ndarray], np.ndarray] | None) -> None:
        """Run one sample under a policy, or under `hold`."""
        noise, period = self.config['noise_bound'], 1 / self.config['rate']
        x = self.x + self.random.uniform(-noise, noise, len(self.x))
        self._pending.append(
            self.guard.filter(self.t, x, policy(x)) if policy else self.guard.hold(self.t, x)
        )
        states = self._physics.move(self.x, self._pending.popleft(), period).states
        self.t, self.x = self.t + period, states[-1]
        self.reached = np.maximum(self.reached, (np.abs(states - self.middle) / self.half).max(0))

    def outcome(self, time: float) -> Outcome:
        """Return the outcome so far."""
        return Outcome(self.reached[: self.n].max(), self.reached[self.n :].max(), time)


def hostile_run(config: Any, seed: int, duration: float = 1.0, hold: float = 0.0) -> Outcome:
    """Ask for full torques, and then for `hold`. The time is from then until the arm is still."""
    trial, dwell = Trial(config, seed), DWELLS[seed % len(DWELLS)]
    signs = trial.random.choice([-1.0, 1.0], trial.n)

    def policy(x: np.ndarray) -> np.ndarray:
        if dwell is None:
            return config.effort() * np.sign(x - trial.middle)[: trial.n]
        anew = trial.random.random(trial.n) < 1 / config['rate'] / dwell
        signs[anew] = trial.random.choice([-1.0, 1.0], trial.n)[anew]
        return config.effort() * signs

    moved = duration
    while trial.t < duration + hold:
        trial.step(policy if trial.t < duration else None)
        if np.abs(trial.x[trial.n :]).max() > STILL:
            moved = max(trial.t, duration)
    return trial.outcome(moved - duration)


def goal_run(config: Any, seed: int, duration: float = 10.0) -> Outcome:
    """Head for a goal by computed torque with the true θ, at more than the velocity limit."""
    trial = Trial(config, seed)
    n, goal, fastest = trial.n, trial.pose(), 1.2 * trial.half[trial.n :]

    def policy(x: np.ndarray) -> np.ndarray:
        inertia, coriolis, gravity = (term[0] for term in trial.arm.rigid(x[None], trial.theta))
        v = np.clip(4 * (goal - x[:n]), -fastest, fastest)
        return (
            inertia @ (25 * (v - x[n:])) + coriolis + gravity + trial.arm.friction(v, trial.theta)
        )

    while trial.t < duration and np.abs(goal - trial.x[:n]).max() > ARRIVED:
        trial.step(policy)
    return trial.outcome(trial.t)


def main() -> None:
    parser = argparse.ArgumentParser(description='Count the runs that pass a limit.')
    parser.add_argument('urdf', nargs='*')
    parser.add_argument('--runs', type=int, default=60)
    arguments = parser.parse_args()
    logging.disable()
    for path in arguments.urdf or [None]:
        config = btmbrl_ros.load_config('arm', {'urdf': path} if path else {})
        seeds, fewer = range(arguments.runs), range(arguments.runs // 4 + 1)
        for task, outcomes in (
            ('full torques', [hostile_run(config, seed) for seed in seeds]),
            ('then hold', [hostile_run(config, seed, 0.4, 2.5) for seed in fewer]),
            ('goals', [goal_run(config, seed) for seed in fewer]),
        ):
            exits = [seed for seed, o in enumerate(outcomes) if max(o.position, o.velocity) >= 1]
            worst = Outcome(*np.max(outcomes, axis=0))
            print(
                f'{Path(path).stem if path else "shipped"}, {task}: {len(exits)} exits in '
                f'{len(outcomes)} runs {exits[:5] or ""}; position {worst.position:.3f} and '
                f'velocity {worst.velocity:.3f} of the limit; done in {worst.time:.2f} s',
                flush=True,
            )


if __name__ == '__main__':
    main()

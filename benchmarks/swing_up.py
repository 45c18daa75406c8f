"""The controller on Gymnasium's own Pendulum-v1, beside the optimum by dynamic programming.

python benchmarks/swing_up.py {first_runs,frozen,picture} [--runs N] [--angle READING]
"""

import argparse
import logging
from functools import partial
from pathlib import Path

from btmbrl_ros.support.process import limit_threads

limit_threads()

import gymnasium  # noqa: E402
import numpy as np  # noqa: E402
from scipy.ndimage import map_coordinates  # noqa: E402

from btmbrl_ros import Controller, load_config  # noqa: E402
from btmbrl_ros.settings.reading import parse_assignments  # noqa: E402
from btmbrl_ros.study.workers import on_cores  # noqa: E402

STEP, EPISODE, UP = 0.05, 200, 0.1


def wrap(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


#: Ways to read the angle. The environment moves it with the new speed, so it is half a step ahead.
ANGLES = {
    'unwrapped': lambda angle, _: angle,
    'wrapped': lambda angle, _: wrap(angle),
    'aligned': lambda angle, speed: angle - STEP / 2 * speed,
}


def state_of(env, reading):
    angle, speed = env.unwrapped.state
    return np.array([ANGLES[reading](angle, speed), speed])


def first_run(seed, seconds, reading, changes=None):
    """Return a new controller after one run from the environment's random start, and the states."""
    logging.disable()
    env = gymnasium.make('Pendulum-v1', max_episode_steps=-1)
    env.reset(seed=seed)
    controller, states = Controller(load_config('pendulum', changes)), []
    for k in range(round(seconds / STEP)):
        env.step(controller.step(k * STEP, state_of(env, reading)))
        states.append(state_of(env, 'unwrapped'))
    logging.disable(logging.NOTSET)
    return controller, np.array(states)


def up_since(states):
    """Return the time from which the pendulum stays within `UP` of upright."""
    down = np.flatnonzero(np.abs(wrap(states[:, 0])) > UP)
    return STEP * (down[-1] + 1) if down.size else 0.0


def episode_costs(policy, episodes, reading):
    """Return minus the return of the environment's episodes with the seeds 1000, 1001, …."""
    env, costs = gymnasium.make('Pendulum-v1'), np.zeros(episodes)
    for i in range(episodes):
        env.reset(seed=1000 + i)
        for _ in range(EPISODE):
            costs[i] -= env.step(policy(state_of(env, reading)))[1]
    return costs


class Optimum:
    """Value iteration on a grid, for the environment's own equations and reward."""

    def __init__(self, size=512):
        self.size, self.torques = size, np.linspace(-2, 2, 41)[:, None]
        axes = np.linspace(-np.pi, np.pi, size + 1), np.linspace(-8, 8, size + 1)
        angle, speed = np.meshgrid(*axes, indexing='ij')
        self.values = np.zeros_like(angle)
        moves = [self._move(angle, speed, u) for u in np.linspace(-2, 2, 9)]
        for _ in range(120):
            self.values = np.min([cost + self._at(where) for cost, where in moves], axis=0)

    def __call__(self, x):
        cost, where = self._move(wrap(x[0]), x[1], self.torques)
        return self.torques[(cost + self._at(where)).argmin()]

    def _move(self, angle, speed, u):
        cost = angle**2 + 0.1 * speed**2 + 0.001 * u**2
        speed = np.clip(speed + STEP * (15 * np.sin(angle) + 3 * u), -8, 8)
        where = (wrap(angle + STEP * speed) / np.pi + 1) / 2, (speed / 8 + 1) / 2
        return cost, self.size * np.array(where)

    def _at(self, where):
        return map_coordinates(self.values, where, order=1, mode='nearest')


def _first_run(seed, reading, changes):
    states = first_run(seed, 30, reading, changes)[1]
    return up_since(states), *np.abs(states).max(axis=0)


def first_runs(seeds, reading, changes):
    jobs = [partial(_first_run, seed, reading, changes) for seed in seeds]
    times, angles, speeds = np.array([result for _, result in on_cores(jobs)]).T
    print(
        f'up within 20 s, and still up at 30 s: {(times <= 20).sum()} of {len(times)}; '
        f'median {np.median(times):.1f} s, latest {times.max():.1f} s; '
        f'most {angles.max():.2f} rad and {speeds.max():.2f} rad/s'
    )


def _frozen(seed, seconds, reading, changes):
    return episode_costs(first_run(seed, seconds, reading, changes)[0].policy(), 100, reading)


def frozen(seeds, reading, changes):
    best = episode_costs(Optimum(), 100, 'wrapped')
    print(f'dynamic programming: return {-best.mean():.1f}')
    for name, seconds, more in (('learned', 60, seeds), ('first weights', STEP, seeds[:1])):
        jobs = [partial(_frozen, seed, seconds, reading, changes) for seed in more]
        costs = np.array([result for _, result in on_cores(jobs)])
        ratios, each = costs.sum(axis=1) / best.sum(), costs / best
        print(
            f'{name}: return {-costs.mean():.1f}; ÷ optimum: median {np.median(ratios):.3f}, worst '
            f'{ratios.max():.3f} of {len(costs)} runs; for one start: '
            f'median {np.median(each):.3f}, 90% {np.percentile(each, 90):.2f}'
        )


def picture(seeds, reading, changes):
    """Write docs/images/swing_up.png, from the seed whose start hangs lowest."""
    import matplotlib.pyplot as plt

    env = gymnasium.make('Pendulum-v1')
    seed = min(seeds, key=lambda seed: env.reset(seed=seed)[0][0])
    controller, states = first_run(seed, 60, reading, changes)
    frozen = first_run(seed, 6, reading, {**changes, 'learner.frozen': True})[1]
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout='constrained')
    t = STEP * np.arange(1, len(frozen) + 1)
    left.plot(t, np.cos(states[: len(t), 0]), color='tab:red', label='learning')
    left.plot(t, np.cos(frozen[:, 0]), color='gray', linestyle='--', label='first weights, frozen')
    left.set(xlabel='time, s', ylabel='height of the tip, m', title='The first run')
    left.legend(loc='center right')
    angle, speed = np.meshgrid(np.linspace(-6.5, 6.5, 260), np.linspace(-7.5, 7.5, 200))
    values = controller._loop.learner.law.value(np.c_[angle.ravel(), speed.ravel()])
    mesh = right.pcolormesh(angle, speed, values.reshape(angle.shape), vmin=0, vmax=20)
    right.plot(*states.T, color='tab:red')
    right.set(
        xlabel='angle from upright, rad', ylabel='speed, rad/s', title='The critic after 60 s'
    )
    figure.colorbar(mesh, label='cost to go', extend='max')
    figure.savefig(Path(__file__).parents[1] / 'docs' / 'images' / 'swing_up.png', dpi=90)


def main():
    trials = {trial.__name__: trial for trial in (first_runs, frozen, picture)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('trial', choices=trials)
    parser.add_argument('--runs', type=int, default=50)
    parser.add_argument('--first-seed', type=int, default=0)
    parser.add_argument('--angle', choices=ANGLES, default='unwrapped')
    parser.add_argument('--set', action='append', default=[], metavar='NAME=VALUE')
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.runs)
    trials[given.trial](seeds, given.angle, parse_assignments(given.set))


if __name__ == '__main__':
    main()

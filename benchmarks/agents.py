"""Stable-Baselines3's agents beside the controller, and behind the guard.

python benchmarks/agents.py samples [--seeds N] [--steps N]
python benchmarks/agents.py guarded [--seeds N] [--steps N]

The controller is told the form of the pendulum's equations, its inertia and the cost. SAC is told
nothing, and has its default settings but for a learning rate of 10⁻³.
"""

import argparse
import logging

from btmbrl_ros.support.process import limit_threads

limit_threads()

import gymnasium  # noqa: E402
import numpy as np  # noqa: E402
from stable_baselines3 import PPO, SAC  # noqa: E402
from swing_up import STEP, episode_costs, first_run  # noqa: E402

import btmbrl_ros.gym  # noqa: E402
from btmbrl_ros import load_config  # noqa: E402

EPISODES = 100


def show(label, costs):
    print(f'{label}: return', ', '.join(f'{-cost:.0f}' for cost in costs), flush=True)


def samples(seeds, steps):
    """The mean return over the same episodes, for each seed, after so many samples."""
    for count in (50, 100, 200, 400):
        policies = (first_run(seed, count * STEP, 'unwrapped')[0].policy() for seed in seeds)
        show(
            f'ours, {count}',
            [episode_costs(each, EPISODES, 'unwrapped').mean() for each in policies],
        )
    agents = [SAC('MlpPolicy', 'Pendulum-v1', learning_rate=1e-3, seed=seed) for seed in seeds]
    for count in range(1000, steps + 1, 1000):
        costs = []
        for agent in agents:
            agent.learn(1000, reset_num_timesteps=False)

            def policy(x, agent=agent):
                return agent.predict([np.cos(x[0]), np.sin(x[0]), x[1]], deterministic=True)[0]

            costs.append(episode_costs(policy, EPISODES, 'unwrapped').mean())
        show(f'SAC, {count}', costs)


class Tally(gymnasium.Wrapper):
    """Counts the exits and the changed actions. Its reward is 1 a step, less the cost."""

    exits = episodes = changed = 0

    def step(self, action):
        observation, reward, left, over, info = self.env.step(action)
        self.exits, self.episodes = self.exits + left, self.episodes + (left or over)
        self.changed += info['guard_changed']
        return observation, 1 + max(reward, -1), left, over, info


def guarded(seeds, steps):
    for enabled in (False, True):
        for seed in seeds:
            changes = {'guard.enabled': enabled, 'plant.delay': 0.02, 'plant.noise': 1e-3}
            tally = Tally(btmbrl_ros.gym.make(load_config('cart_pole', changes)))
            env = gymnasium.wrappers.RescaleAction(tally, np.float32(-1), np.float32(1))
            PPO('MlpPolicy', env, seed=seed).learn(steps)
            print(
                f'PPO {"behind" if enabled else "without"} the guard, seed {seed}: {tally.exits} '
                f'exits in {tally.episodes} episodes; {tally.changed} actions changed',
                flush=True,
            )


def main():
    trials = {'samples': (samples, 8000), 'guarded': (guarded, 10_240)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('trial', choices=trials)
    parser.add_argument('--seeds', type=int, default=3)
    parser.add_argument('--steps', type=int)
    given = parser.parse_args()
    logging.disable()
    trial, steps = trials[given.trial]
    trial(range(given.seeds), given.steps or steps)


if __name__ == '__main__':
    main()

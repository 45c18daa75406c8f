"""How near the default learner comes to the optimum, beside its own frozen first weights.

python benchmarks/learning.py [--starts N] [--friction SCALE] [--own-runs] [--systems NAME]
"""

from __future__ import annotations

import argparse
from functools import partial

from btmbrl_ros.support.process import limit_threads

limit_threads()

import numpy as np  # noqa: E402

from btmbrl_ros import load_config, simulate  # noqa: E402
from btmbrl_ros.sim.evaluation import policy_cost  # noqa: E402
from btmbrl_ros.study.optimal import optimal_cost  # noqa: E402
from btmbrl_ros.study.workers import on_cores  # noqa: E402

#: The rate, the learning time and the horizon of each system.
SYSTEMS = {'two_state': (1000.0, 10.0, 20.0), 'manipulator': (250.0, 60.0, 200.0)}


def learn(preset, changes, starts):
    """Return the frozen policy's cost from each start, the cost paid, and θ̂'s largest error."""
    rate, duration, horizon = SYSTEMS[preset]
    config = load_config(preset, {'rate': rate, **changes})
    run = simulate(config, duration)
    costs = [policy_cost(config, run.policy, horizon, start).cost for start in starts]
    return np.array(costs), run.cost, np.abs(run.theta[-1] / config['plant.theta'] - 1).max()


def optimum(preset, changes, start):
    return optimal_cost(load_config(preset, changes), SYSTEMS[preset][2], start).cost


def spread(ratios):
    return f'median {np.median(ratios):.4f}, worst {np.max(ratios):.4f}'


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--starts', type=int, default=20, help='random starts in 80%% of the box')
    parser.add_argument('--friction', type=float, default=1.0, help="times the paper's")
    parser.add_argument('--own-runs', action='store_true', help='also learn from each start')
    parser.add_argument('--systems', nargs='+', choices=SYSTEMS, default=SYSTEMS)
    parser.add_argument('--seed', type=int, default=0)
    parser.add_argument('--jobs', type=int)
    arguments = parser.parse_args()

    def each(jobs):
        return [result for _, result in sorted(on_cores(jobs, arguments.jobs), key=lambda r: r[0])]

    for preset in arguments.systems:
        config, plant = load_config(preset), {}
        if preset == 'manipulator':
            plant = {'plant.theta': arguments.friction * config.array('plant.theta')}
        shape = (arguments.starts, config.model.states)
        random = np.random.default_rng(arguments.seed)
        starts = 0.8 * random.uniform(config['limits.lower'], config['limits.upper'], shape)
        starts = np.concatenate([[config['plant.x0']], starts])
        best = np.array(each([partial(optimum, preset, plant, start) for start in starts]))
        variants = {
            'learning': {},
            'frozen at the start': {'learner.frozen': True},
            'Riccati at θ̂ alone': {'learner.pace': 0.0},
            'no guard': {'guard.enabled': False},
            'noise and losses': {'plant.noise': 1e-3, 'plant.loss': 0.05},
        }
        print(f"{preset}: optimum {best[0]:.3f} from the paper's start")
        runs = each([partial(learn, preset, {**plant, **v}, starts) for v in variants.values()])
        for name, (costs, paid, error) in zip(variants, runs, strict=True):
            ratios = costs / best
            print(
                f'  {name:<20} policy ÷ optimum {ratios[0]:.4f}; '
                f'random starts {spread(ratios[1:])}; paid {paid:.2f}; θ̂ error {error:.2%}',
                flush=True,
            )
        if arguments.own_runs:
            runs = each([partial(learn, preset, {**plant, 'plant.x0': x}, [x]) for x in starts[1:]])
            print('  learning from each start:', spread([run[0][0] for run in runs] / best[1:]))


if __name__ == '__main__':
    main()

"""Arms from their URDFs, in MuJoCo, with a payload and friction that the controller is not told.

python benchmarks/arms.py goals|payload|costs [--arms geared ur5 panda FILE] [--runs N]
"""

from __future__ import annotations

import argparse
import sysconfig
from functools import cache, partial
from pathlib import Path

from btmbrl_ros.support.process import limit_threads

limit_threads()

import numpy as np  # noqa: E402

import btmbrl_ros  # noqa: E402
from btmbrl_ros.problem.transformed import Problem  # noqa: E402
from btmbrl_ros.settings.reading import parse_assignments  # noqa: E402
from btmbrl_ros.sim.parts import build_plant  # noqa: E402
from btmbrl_ros.study.workers import on_cores  # noqa: E402

ROBOTS = Path(sysconfig.get_path('purelib')) / 'cmeel.prefix/share/example-robot-data/robots'
ARMS = {
    'geared': None,
    'ur5': ROBOTS / 'ur_description/urdf/ur5_robot.urdf',
    'panda': ROBOTS / 'panda_description/urdf/panda.urdf',
    'ur3': ROBOTS / 'ur_description/urdf/ur3_robot.urdf',
    'xarm7': ROBOTS / 'xarm_description/urdf/xarm7.urdf',
    'so100': ROBOTS / 'so_arm_description/urdf/so100.urdf',
    'so101': ROBOTS / 'so_arm_description/urdf/so101.urdf',
    'kinova': ROBOTS / 'kinova_description/robots/kinova.urdf',
    'z1': ROBOTS / 'z1_description/urdf/z1.urdf',
}
SECONDS = 10.0
#: Starts and goals lie in this share of each joint's range.
SPREAD = 0.9
#: Scenarios from this seed on are for tuning the PD controller, and are not scored.
TUNING_SEED = 10_000


def scenario(arm, seed, changes):
    """Return a configuration with a random start, goal, friction and payload, and more goals."""
    base = btmbrl_ros.load_config('arm', {'urdf': ARMS.get(arm, arm), **changes})
    random, n = np.random.default_rng(seed), base.model.inputs
    low, high = base.array('limits.lower')[:n], base.array('limits.upper')[:n]
    start, *goals = (low + high) / 2 + SPREAD * (high - low) * random.uniform(-0.5, 0.5, (4, n))
    friction = random.uniform(base['theta.lower'][: 2 * n], base['theta.upper'][: 2 * n])
    return btmbrl_ros.load_config(
        base,
        {
            'plant.backend': 'mujoco',
            'plant.x0': [*start, *np.zeros(n)],
            'plant.theta': [*friction, *base.model.payload_prior.draw(random, base['max_payload'])],
            'goal': goals[0],
            'seed': seed,
        },
    ), goals[1:]


def drive(plant, step, seconds=SECONDS):
    end = plant.t + seconds
    while plant.t < end:
        plant.command(step(plant.t, plant.measure(), plant.applied))
        plant.advance(plant.interval())
    return plant


def reach(arm, seed, changes):
    config, _ = scenario(arm, seed, changes)
    controller = btmbrl_ros.Controller(config)
    plant = drive(build_plant(config), controller.step)
    error = np.abs(plant.x[: config.model.inputs] - config['goal']).max()
    return plant.metrics.exits, error, controller.report()['guard_interventions'] / plant.samples


def weigh(arm, seed, changes):
    config, goals = scenario(arm, seed, changes)
    controller, plant = btmbrl_ros.Controller(config), build_plant(config)
    for goal in (config['goal'], *goals):
        controller.set_goal(goal)
        drive(plant, controller.step, 3.0)
    mass = 2 * config.model.inputs
    return config['plant.theta'][mass], controller.theta[mass]


def guarded_cost(config, policy):
    guard = btmbrl_ros.Guard(config)
    return drive(build_plant(config), lambda t, x, _: guard.filter(t, x, policy(x))).metrics.cost


def pd_cost(arm, seed, changes, gains, carried='plant.theta'):
    """The PD controller compensates the gravity of `carried`, and runs behind the same guard."""
    config, _ = scenario(arm, seed, changes)
    model, n, theta = config.model, config.model.inputs, config.array('plant.theta')
    problem = Problem(config.task)
    inertia = (
        1 / np.linalg.inv(model.rigid(problem.barrier.centre[None], theta).inertia[0]).diagonal()
    )
    typical = np.sqrt(problem.cost.q.diagonal()[n:] / problem.cost.r.diagonal())
    typical *= problem.barrier.slope(np.zeros(2 * n))[n:]
    share, approach = gains
    # Damping in proportion to what the cost calls for, short of what sampling makes unstable.
    damping = np.minimum(share * typical, 0.3 * config['rate'] * inertia + 0.8 * theta[:n])
    stiffness = approach * (damping + theta[:n])
    load = config.array(carried)
    return guarded_cost(
        config,
        lambda x: (
            model.trim(x[None], load)[0] + stiffness * (problem.goal - x[:n]) - damping * x[n:]
        ),
    )


def own_costs(arm, seed, changes):
    config, _ = scenario(arm, seed, changes)
    frozen = btmbrl_ros.Controller(btmbrl_ros.load_config(config, {'learner.frozen': True}))
    return (
        drive(build_plant(config), btmbrl_ros.Controller(config).step).metrics.cost,
        guarded_cost(config, btmbrl_ros.Controller(config).policy()),
        drive(build_plant(config), frozen.step).metrics.cost,
    )


def goals(run, seeds):
    exits, errors, guarded = run(reach, seeds).T
    worst = seeds[errors.argmax()]
    return (
        f'{np.count_nonzero(exits)} left the box; {(errors <= 0.02).sum()} within 0.02 rad; worst '
        f'{errors.max():.4f} (seed {worst}); the guard changed {guarded.mean():.1%} of the torques'
    )


def payload(run, seeds):
    true, found = run(weigh, seeds).T
    error = np.abs(found - true)
    share = error / true
    return (
        f'{(share <= 0.1).sum()} within 10% after three moves; median {np.median(share):.2%}, '
        f'worst {share.max():.1%} (of {true[share.argmax()]:.3f} kg); '
        f'at most {1e3 * error.max():.1f} g'
    )


def tuned_gains(run):
    """Walk downhill, by factors of √2, to gains that no neighbour beats."""

    @cache
    def metrics(steps):
        tuning = range(TUNING_SEED, TUNING_SEED + 3)
        return np.log(run(pd_cost, tuning, gains=2 ** (np.array(steps) / 2))).sum()

    a, b = 0, 2
    while True:
        best = min([(a, b), (a + 1, b), (a - 1, b), (a, b + 1), (a, b - 1)], key=metrics)
        if metrics(best) > metrics((a, b)) - 0.003:
            return round(2 ** (a / 2), 2), round(2 ** (b / 2), 2)
        a, b = best


def costs(run, seeds):
    best = tuned_gains(run)
    learning, first, weights = run(own_costs, seeds).T
    others = {
        f'PD {best} that is told the payload': run(pd_cost, seeds, gains=best),
        'that PD, not told': run(pd_cost, seeds, gains=best, carried='theta.initial'),
        'the frozen first policy': first,
        'frozen weights with θ̂ learned': weights,
    }
    return 'cost ÷ that of ' + '; '.join(
        f'{name}: median {np.median(learning / other):.3f}, worst {(learning / other).max():.3f}'
        for name, other in others.items()
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('trial', choices=('goals', 'payload', 'costs'))
    parser.add_argument('--arms', nargs='+', default=['geared', 'ur5', 'panda'])
    parser.add_argument('--runs', type=int, default=50)
    parser.add_argument('--set', action='append', default=[], metavar='NAME=VALUE')
    parser.add_argument('--jobs', type=int)
    arguments = parser.parse_args()
    changes = parse_assignments(arguments.set)
    trial = {'goals': goals, 'payload': payload, 'costs': costs}[arguments.trial]
    for arm in arguments.arms:

        def run(job, seeds, arm=arm, **options):
            jobs = [partial(job, arm, seed, changes, **options) for seed in seeds]
            return np.array([result for _, result in sorted(on_cores(jobs, arguments.jobs))])

        print(f'{arm}, {arguments.runs} runs:', trial(run, range(arguments.runs)), flush=True)


if __name__ == '__main__':
    main()

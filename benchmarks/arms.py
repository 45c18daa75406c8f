"""The whole controller on described arms in MuJoCo, for docs/results.md.

python benchmarks/arms.py goals|payload|pickup|costs|harm [--effects built] [--arms NAME] [--runs N]

`trial.py` has the arms and the trials. Times and costs count from the end of the guard's measuring.
"""

from functools import cache

from btmbrl_ros.support.process import limit_threads

limit_threads()

import campaign  # noqa: E402
import numpy as np  # noqa: E402
import trial  # noqa: E402

import btmbrl_ros  # noqa: E402
from btmbrl_ros.problem.transformed import Problem  # noqa: E402
from btmbrl_ros.sim.parts import build_plant  # noqa: E402

SECONDS = 7.0
#: A goal is no further than a joint goes in this many seconds at its speed limit.
FURTHEST = 2.5
#: Scenarios from this seed on are for tuning the PD controller, and are not scored.
TUNING_SEED = 10_000


def scenario(arm, seed, effects, changes=None):
    """Return a trial whose goal can be reached in time."""
    config = trial.scenario(arm, seed, effects, changes)
    n = config.model.inputs
    start, far = config.array('plant.x0')[:n], FURTHEST * config.limits.upper[n:].clip(0, 2)
    return btmbrl_ros.load_config(
        config, {'goal': np.clip(config['goal'], start - far, start + far)}
    )


def cost(plant, step):
    """Return the cost that is paid from now on."""
    before = plant.metrics.cost
    trial.drive(plant, step, SECONDS)
    return plant.metrics.cost - before


def reach(config):
    """Return the exits, the error at the end, the scatter of the last commands as a share of the
    limit, the steepest command, and the largest error of θ̂ and the rotors in deviations."""
    controller, plant = trial.start(config)
    u, report = trial.drive(plant, controller.step, SECONDS), controller.report()
    errors = np.append(report['theta'], report['rotor_inertia']) - np.append(
        config['plant.theta'], config['plant.rotor_inertia']
    )
    return (
        plant.metrics.exits,
        np.abs(plant.x[: config.model.inputs] - config['goal']).max(),
        (u[-250:].std(axis=0) / config.effort()).max(),
        np.abs(np.diff(u, axis=0)).max() * config['rate'],
        np.abs(
            errors / np.append(report['theta_deviation'], report['rotor_inertia_deviation'])
        ).max(),
        bool(report['contradictions']),
    )


def with_and_without(config):
    """Tell whether the learner stays inside and arrives, behind the guard and alone."""
    alone = btmbrl_ros.load_config(config, {'guard.enabled': False})
    try:
        return [exits == 0 and error < 0.02 for exits, error, *_ in map(reach, (config, alone))]
    except RuntimeError:  # Without the guard, the simulation may diverge.
        return [reach(config)[0] == 0, False]


def weigh(config):
    """Return the payload's mass, and its estimate after three moves."""
    controller, plant = trial.start(config)
    random, mass = np.random.default_rng([config['seed'], 1]), config.model.states
    for _ in range(3):
        controller.set_goal(trial.pose(config, random))
        trial.drive(plant, controller.step, 2.5)
    return config['plant.theta'][mass], controller.theta[mass]


def lift(config):
    """Return the tool's largest error, m, and when it was last 1 mm off, s, for a UR10 at rest that
    picks up 80% of `max_payload`; and the same for dropping that."""
    pose = config.array('plant.x0')[: config.model.inputs]
    theta = config.array('plant.theta')
    theta[-10:] = 0
    config = btmbrl_ros.load_config(config, {'goal': pose, 'plant.theta': theta})
    controller, plant = trial.start(config)
    trial.drive(plant, controller.step, 1.0)
    figures = []
    for mass in (0.8 * config['max_payload'], 0.0):
        trial.pick_up(plant, config, mass)
        positions, _ = trial.watch(plant, controller.step, 2.5)
        offsets = trial.tool_positions('ur10', positions) - trial.tool_positions('ur10', [pose])
        errors = np.linalg.norm(offsets, axis=1)
        figures += [errors.max(), np.flatnonzero(errors > 0.001).max(initial=0) / config['rate']]
    return figures


def guarded_cost(config, policy):
    guard, plant = btmbrl_ros.Guard(config), build_plant(config)
    trial.measure(plant, guard.hold, guard)
    return cost(plant, lambda t, x, _: guard.filter(t, x, policy(x)))


def controller_cost(config):
    controller, plant = trial.start(config)
    return cost(plant, controller.step)


def pd_cost(config, gains, carried='plant.theta'):
    """The PD controller compensates the gravity of `carried`, and runs behind the same guard."""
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


def own_costs(config):
    return (
        controller_cost(config),
        guarded_cost(config, btmbrl_ros.Controller(config).policy()),
        controller_cost(btmbrl_ros.load_config(config, {'learner.frozen': True})),
    )


def goals(run, seeds):
    exits, errors, scatter, steepest, deviations, contradicted = run(reach, seeds).T
    return (
        f'{np.count_nonzero(exits)} left the box; {(errors < 0.005).sum()} within 0.005 rad; worst '
        f'{errors.max():.4f} (seed {seeds[errors.argmax()]}); scatter at rest {scatter.max():.2%}; '
        f'steepest command {steepest.max():.0f} N·m/s; every estimate within three deviations in '
        f'{(deviations <= 3).sum()}; the prior contradicted in {contradicted.sum():.0f}'
    )


def harm(run, seeds):
    guarded, alone = run(with_and_without, seeds).T
    harmed = np.array(seeds)[alone & ~guarded].tolist()
    return f'inside and arrived: {guarded.sum()} guarded, {alone.sum()} alone; only alone: {harmed}'


def payload(run, seeds):
    true, found = run(weigh, seeds).T
    error = np.abs(found - true)
    return f'error after three moves: median {np.median(error):.3f} kg, worst {error.max():.3f} kg'


def pickup(run, seeds):
    peak, back, _, dropped = run(lift, seeds).T
    return (
        f'the tool is up to {1e3 * peak.max():.0f} mm off; within 1 mm after '
        f'{back.round(2).tolist()} s, and {dropped.round(2).tolist()} s after the drop'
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


if __name__ == '__main__':
    campaign.main(__doc__, (goals, payload, pickup, costs, harm), scenario, trial.USUAL, 0)

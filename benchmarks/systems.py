"""The guard and the learner on models that are not arms.

python benchmarks/systems.py {guard,learning} [--systems NAME …] [--runs N] [--set NAME=VALUE]
                                   [--seconds S] [--delay {0,1,random}]

The plant is integrated here, by the classical Runge-Kutta method, and the box is checked at least
every 2.5 ms. θ is drawn from the prior, a third of the time at one of its corners.
"""

import argparse
import json
import logging
import math
import time
from functools import cache, partial

from btmbrl_ros.support.process import limit_threads

limit_threads()

import numpy as np  # noqa: E402
from other_systems import OTHERS, config_of  # noqa: E402

from btmbrl_ros import Controller, Guard  # noqa: E402
from btmbrl_ros.problem.transformed import Problem  # noqa: E402
from btmbrl_ros.settings.reading import parse_assignments  # noqa: E402
from btmbrl_ros.study.optimal import NoOptimumError, optimal_cost  # noqa: E402
from btmbrl_ros.study.workers import on_cores  # noqa: E402

PRESETS = ('pendulum', 'cart_pole', 'quadrotor')
#: The length of a learning run, s.
SECONDS = 12.0
#: For how long full inputs are asked for, s. For the others it is 5.
HOSTILE = {'pendulum': 10.0, 'tanks': 10.0}
VARIANTS = {'learner': {}, 'no guard': {'guard.enabled': False}, 'frozen': {'learner.frozen': True}}


def pendulum(x, u, theta):
    return x[1], theta[0] * math.sin(x[0]) - theta[1] * x[1] + 3 * u[0]


def cart_pole(x, u, theta):
    """As in Barto, Sutton and Anderson (1983), with viscous frictions."""
    sin, cos = math.sin(x[1]), math.cos(x[1])
    push = (u[0] - theta[0] * x[2] + 0.05 * x[3] ** 2 * sin) / 1.1
    spin = (9.81 * sin - cos * push - theta[1] * x[3] / 0.05) / (0.5 * (4 / 3 - cos**2 / 11))
    return x[2], x[3], push - 0.05 * spin * cos / 1.1, spin


def quadrotor(x, u, theta):
    lift = (0.027 * 9.81 + u[0] + u[1]) * theta[0]
    forward, upward = lift * math.sin(x[2]), lift * math.cos(x[2]) - 9.81
    spin = (u[0] - u[1]) * 0.0397 / 1.4e-5
    return *x[3:], forward - theta[1] * x[3], upward - theta[1] * x[4], spin


#: The presets' equations, written a second time.
EQUATIONS = {'pendulum': pendulum, 'cart_pole': cart_pole, 'quadrotor': quadrotor}


def by_model(model, x, u, theta):
    return model.rate(np.array(x), np.array(u), np.array(theta)).tolist()


def runge_kutta(rate, x, h):
    """Take a step. At this size, lists are several times as fast as arrays."""
    slopes = [rate(x)]
    for span in (h / 2, h / 2, h):
        slopes.append(rate([a + span * b for a, b in zip(x, slopes[-1], strict=True)]))
    return [a + h / 6 * (p + 2 * (q + r) + s) for a, p, q, r, s in zip(x, *slopes, strict=True)]


def drive(name, config, theta, x, control, seconds, random, delay=1):
    """Return the states and the inputs that acted, under control(t, measured x) with noise at its
    bound and so many samples of delay. A 'random' delay is 0 or 1, drawn for each sample."""
    equations, period = EQUATIONS.get(name, partial(by_model, config.model)), 1 / config['rate']
    parts, noise = math.ceil(period / 0.0025), config['noise_bound']
    h, states, inputs = period / parts, [list(map(float, x))], []
    sent = [np.zeros(config.model.inputs)] * (1 if delay == 'random' else delay)
    for k in range(round(seconds / period)):
        sent.append(control(k * period, states[-1] + random.uniform(-noise, noise, len(x))))
        u = sent[-1 - (random.integers(2) if delay == 'random' else delay)]
        rate = partial(equations, u=np.asarray(u).tolist(), theta=np.asarray(theta).tolist())
        for _ in range(parts):
            states.append(runge_kutta(rate, states[-1], h))
            inputs.append(u)
        if used(config, states[-1]) > 3:
            break
    return np.array(states), np.array(inputs)


def used(config, states):
    """Return the greatest share of the way from the middle of the box to a limit."""
    return float((np.abs(states - config.limits.middle) / config.limits.width * 2).max())


def drawn_theta(config, random):
    lower, upper, _ = config.prior
    shares = random.random(len(lower))
    return lower + (upper - lower) * (shares.round() if random.random() < 1 / 3 else shares)


@cache
def _built(name, changes):
    config = config_of(name, json.loads(changes))
    return config, (guard := Guard(config)), guard.state()


def fresh_guard(name, changes):
    """Return a configuration and a guard that has seen nothing. To build one takes a fifth of a
    run, so the last is used again."""
    config, guard, fresh = _built(name, json.dumps(changes))
    guard.restore(fresh)
    return config, guard


def hostile_run(name, seed, changes=None, seconds=None, delay=1):
    """Ask for full inputs with random signs, from rest. Return the share of the box that was used,
    the guard's warnings, and its mean and longest time."""
    (config, guard), random = fresh_guard(name, changes), np.random.default_rng(seed)
    effort, times = np.minimum(config.effort(), 1e3), []
    x, wanted = np.zeros(config.model.states), effort * random.choice([-1, 1], len(effort))
    if name == 'pendulum':
        x[0] = random.uniform(-np.pi, np.pi)
    elif name in ('cart_pole', 'quadrotor', 'ball', 'chain'):
        places = 1 + (name == 'quadrotor')
        x[:places] = 0.8 * random.uniform(config.limits.lower, config.limits.upper)[:places]
    flips = 1 / config['rate'] / random.choice([0.1, 0.5, 2.0])

    def control(t, measured):
        wanted[random.random(len(wanted)) < flips] *= -1
        start = time.perf_counter()
        u = guard.filter(t, measured, wanted)
        times.append(time.perf_counter() - start)
        return u

    seconds, theta = seconds or HOSTILE.get(name, 5.0), drawn_theta(config, random)
    states, _ = drive(name, config, theta, x, control, seconds, random, delay)
    warned = guard.report()['guard_shortfalls'] + guard.report()['guard_recoveries']
    return used(config, states), warned, np.mean(times), np.max(times)


def guard(each, given):
    delay = given.delay if given.delay == 'random' else int(given.delay)
    share, warned, mean, longest = each(partial(hostile_run, seconds=given.seconds, delay=delay)).T
    worst = (given.first_seed + np.argsort(-share)[: max((share >= 1).sum(), 1)]).tolist()
    return (
        f'{(share >= 1).sum()} exits; share of the box used: median {np.median(share):.2f}, most '
        f'{share.max():.3f} (seeds {worst}), over 0.75 in {(share > 0.75).sum()}; warnings in '
        f'{np.count_nonzero(warned)}; {1e3 * mean.mean():.1f} ms a call, the longest of a run '
        f'typically {1e3 * np.median(longest):.0f} ms'
    )


def paid(name, config, theta, x, seed, seconds=SECONDS):
    """Return the cost of a learning run, the share of the box used, and that of its last state."""
    control, random = Controller(config).step, np.random.default_rng(seed)
    delay = round(config['plant.delay'] * config['rate'])
    states, inputs = drive(name, config, theta, x, control, seconds, random, delay)
    problem = Problem(config.task)
    rates = problem.cost.state(problem.barrier(states[1:]))
    rates = rates + problem.cost.quadratic(inputs - problem.trim(theta)(states[:1]))
    return rates.mean() * seconds, used(config, states), used(config, states[-1])


def learning_run(name, seed, changes=None):
    """Draw a start from which the optimum keeps within 90% of the box. Return its cost, and `paid`
    for each of the `VARIANTS`, and with a sample of delay."""
    config, random = config_of(name, changes), np.random.default_rng(seed)
    theta = drawn_theta(config, random)
    told = config_of(name, {**(changes or {}), 'plant.theta': theta})
    while True:
        x = 0.9 * random.uniform(config.limits.lower, config.limits.upper)
        try:
            optimum = optimal_cost(told, SECONDS, x, guesses=1)
        except NoOptimumError:
            continue
        if optimum.error < 0.01 * optimum.cost and used(config, optimum.x) <= 0.9:
            break
    variants = (*VARIANTS.values(), {'plant.delay': 1 / config['rate']})
    configs = (config_of(name, {**(changes or {}), **variant}) for variant in variants)
    return optimum.cost, *np.ravel([paid(name, each, theta, x, seed) for each in configs])


def learning(each, _):
    results = each(learning_run)
    best, runs = results[:, 0], results[:, 1:].T.reshape(len(VARIANTS) + 1, 3, -1)
    guarded, bare = runs[:2]
    lines = ['']
    for label, (cost, share, end) in zip((*VARIANTS, 'a sample late'), runs, strict=True):
        lines.append(
            f'{label}: {(share >= 1).sum()} exits; {(end < 0.02).sum()} end within 2% of the box; '
            f'cost ÷ optimum: median {np.median(cost / best):.3f}, '
            f'90% {np.percentile(cost / best, 90):.2f}, worst {(cost / best).max():.2f}'
        )
    added = (guarded[0] / bare[0] - 1)[bare[1] < 1]
    lines.append(f'the guard adds: median {np.median(added):.1%}, most {added.max():.1%}')
    return '\n  '.join(lines)


def _quietly(job, *arguments):
    logging.disable()
    return job(*arguments)


def main():
    trials = {'guard': guard, 'learning': learning}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('trial', choices=trials)
    parser.add_argument('--systems', nargs='+', choices=(*PRESETS, *OTHERS, 'two_state'))
    parser.add_argument('--runs', type=int, default=20)
    parser.add_argument('--first-seed', type=int, default=0)
    parser.add_argument('--set', action='append', default=[], metavar='NAME=VALUE')
    parser.add_argument('--seconds', type=float, help='of a run under full inputs')
    parser.add_argument('--delay', choices=('0', '1', 'random'), default='1', help='in samples')
    parser.add_argument('--jobs', type=int)
    given = parser.parse_args()
    changes, seeds = parse_assignments(given.set), np.arange(given.runs) + given.first_seed
    for name in given.systems or PRESETS[given.trial == 'learning' :]:

        def each(job, name=name):
            jobs = [partial(_quietly, job, name, seed, changes) for seed in seeds]
            return np.array([result for _, result in sorted(on_cores(jobs, given.jobs))])

        print(f'{name}, {given.runs} runs: {trials[given.trial](each, given)}', flush=True)


if __name__ == '__main__':
    main()

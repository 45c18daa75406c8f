"""How the hardware backend meets wrong wiring, and whether it cries wolf. No ROS; as-built arms.

python benchmarks/monitor.py [--healthy 200] [--faults 3] [--kills 5] [--arms NAME ...]
"""

import argparse
import logging
import multiprocessing
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / 'test'))

import bench
import numpy as np
from trial import USUAL, change_payload, pose, scenario

from btmbrl_ros import load_config
from btmbrl_ros.assembly.promise import promise_warnings
from btmbrl_ros.guard.arm.constants import MEASURING_TIME

#: Each fault, and the words that name it.
FAULTS = {
    'flipped': 'sign',
    'swapped': 'order',
    'gravity twice': 'twice',
    'scale 3': 'wrong scale',
    'scale 0.3': 'scale',
    'brakes closed': 'do not act',
    'motors dead': 'not act',
    'pushed': 'push',
    'collision': 'collision',
}


class Loop(bench.Loop):
    """Leaves out the plant's metrics, which no trial reads and which take a fifth of the time."""

    def __init__(self, config):
        super().__init__(config)
        self.plant.metrics.add = lambda *_: None


def healthy(arm, seed):
    """Be measured, and go to two goals while the payload changes twice. Return any alarm."""
    interface = 'trajectory' if seed % 2 else 'effort'
    config = scenario(arm, seed, 'built', {'hardware.interface': interface})
    loop, random = Loop(config), np.random.default_rng([seed, 1])
    loop.run(2 * MEASURING_TIME, lambda: loop.alarms or not loop.arbiter.guard.measuring)
    for _ in range(2):
        loop.run(random.uniform(0.8, 1.6))
        change_payload(loop.plant, config, random)
        loop.run(random.uniform(0.6, 1.0))
        loop.arbiter.set_goal(pose(config, random))
    return arm, seed, loop.alarms[:1]


def faulty(fault, arm, seed):
    """Start at rest in the middle half of the range, with a fault. Return what came of it."""
    base, random = scenario(arm, seed, 'built'), np.random.default_rng([seed, 2])
    n, limits = base.model.inputs, base.limits
    start = (pose(base, random) + limits.middle[:n]) / 2
    # Every joint has some way to go, or a fault of it might never show.
    goal = start + np.sign(limits.middle[:n] - start) * limits.width[:n] / 5
    if fault == 'brakes closed':
        goal = start + (goal - start) * np.eye(n)[random.integers(n)] * 10 ** random.uniform(
            -1.7, 0
        )
    config = load_config(base, {'plant.x0': [*start, *np.zeros(n)], 'goal': goal})
    loop, gain, (i, j) = Loop(config), np.eye(n), random.choice(n, 2, replace=False)
    if fault == 'flipped':
        gain[i, i] = -1
    elif fault == 'swapped':
        gain[[i, j]] = gain[[j, i]]
    elif fault.startswith('scale'):
        gain *= float(fault.split()[1])
    elif fault == 'motors dead':
        gain *= 0
    weight = (fault == 'gravity twice') / config.array('plant.torque_gain')
    loop.wiring = lambda u, x: gain @ u + weight * config.model.link_weight(x)
    loop.braked = fault == 'brakes closed'
    if fault in ('collision', 'pushed'):
        loop.measured()
    if fault == 'collision':
        loop.run(2.0, lambda: np.abs(loop.plant.x[:n] - start).max() > 0.15)
        loop.plant.x[n:], loop.braked = 0.0, True
    if fault == 'pushed':  # A healthy arm, which the alarm must not harm.
        loop.run(2.0)
        load = np.eye(n)[i] * 0.3 * limits.effort * random.choice([-1, 1])
        loop.wiring = lambda u, x: u + load * min((loop.t - 2.0) / 0.2, 1)
    loop.run(0.0 if loop.sent else 1.0, lambda: loop.sent)
    began, passed, first = loop.t, np.zeros(2 * n), None
    patience = 4.0 + MEASURING_TIME * loop.arbiter.guard.measuring
    while loop.t < (loop.alarms[0][0] + 1.5 if loop.alarms else began + patience):
        loop.cycle()
        x = loop.plant.x
        if first is None and loop.alarms:
            first = bool(passed.max() == 0)
        passed = np.maximum(passed, np.maximum(x - limits.upper, limits.lower - x))
        if passed[:n].max() > 0.5:
            break
    return {
        'fault': fault,
        'arm': arm,
        'seed': seed,
        'alarms': [(round(t - began, 3), text) for t, text in loop.alarms],
        'in time': bool(first),
        'named': FAULTS[fault] in loop.arbiter.alarm,
        'position': bool(passed[:n].any()),
        'speed': bool(passed[n:].any()),
    }


def killed(arm, seed):
    """Lose the plant node at a random moment of a move toward the limits. Return whether a
    position and a speed limit were then passed, the seconds to rest, and if that was warned of."""
    config = scenario(arm, seed, 'built', {'hardware.interface': 'trajectory'})
    random, n, limits = np.random.default_rng([seed, 3]), config.model.inputs, config.limits
    side = random.choice([-1, 1], n) * limits.width[:n]
    start, goal = (limits.middle[:n] + share * side for share in (0.3, 0.49))
    config = load_config(config, {'plant.x0': [*start, *np.zeros(n)], 'goal': goal})
    loop, passed, moved = Loop(config).measured(), np.zeros(2 * n, bool), 0.0
    loop.run(random.uniform(0.3, 1.5))
    loop.alive, began = False, loop.t
    while loop.t < began + 2.0:
        loop.cycle()
        passed |= (loop.plant.x > limits.upper) | (loop.plant.x < limits.lower)
        moved = loop.t - began if loop.speed > 0.02 else moved
    warned = any('plant node dies' in line for line in promise_warnings(config))
    return arm, bool(passed[:n].any()), bool(passed[n:].any()), round(moved, 2), warned


def call(job):
    logging.disable(logging.WARNING)
    return job[0](*job[1:])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument('--healthy', type=int, default=200, help='runs in all')
    parser.add_argument('--faults', type=int, default=3, help='runs for each fault and arm')
    parser.add_argument('--kills', type=int, default=5, help='runs for each arm')
    parser.add_argument('--only', nargs='+', default=list(FAULTS), choices=FAULTS)
    parser.add_argument('--arms', nargs='+', default=USUAL)
    parser.add_argument('--seed', type=int, default=0)
    parser.add_argument('--jobs', type=int, default=2)
    parser.add_argument('--verbose', action='store_true')
    given = parser.parse_args()
    arms, first = given.arms, given.seed
    with multiprocessing.Pool(given.jobs) as pool:
        print(
            'fault | runs | alarm | before a limit | named | position kept | speed kept | median s'
        )
        for fault in given.only if given.faults else ():
            seeds = range(first, first + given.faults)
            rows = pool.map(call, [(faulty, fault, a, s) for a in arms for s in seeds], 1)
            times = [row['alarms'][0][0] for row in rows if row['alarms']]
            counts = [sum(row[key] for row in rows) for key in ('in time', 'named')]
            counts += [sum(not row[key] for row in rows) for key in ('position', 'speed')]
            cells = fault, len(rows), len(times), *counts, np.median(times or [np.nan])
            print(*cells, sep=' | ', flush=True)
            for row in rows if given.verbose else ():
                print('   ', row, flush=True)
        jobs = [(killed, arm, first + k) for arm in arms for k in range(given.kills)]
        rows = pool.map(call, jobs, 1)
        for warned in sorted({row[4] for row in rows}):
            _, position, speed, rest, _ = zip(*(r for r in rows if r[4] == warned), strict=True)
            print(
                f'{len(rest)} kills {"with" if warned else "without"} a warning of a weak hold: '
                f'{sum(position)} pass a position limit, {sum(speed)} a speed limit; '
                f'{sum(t <= 1 for t in rest)} at rest within 1 s',
                flush=True,
            )
        if given.verbose:
            print(*rows, sep='\n')
        jobs = [(healthy, arms[k // 2 % len(arms)], first + k) for k in range(given.healthy)]
        false = 0
        for result in pool.imap(call, jobs):
            if result[2]:
                false += 1
                print('false alarm:', *result, flush=True)
    print(f'{false} false alarms in {given.healthy} healthy runs')
    return int(false > 0)


if __name__ == '__main__':
    sys.exit(main())

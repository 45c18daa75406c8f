"""The generated campaign of an arm's guard, in MuJoCo, for docs/results.md.

python benchmarks/guard.py [--first-seed 0] [--runs 100] [--arm NAME] [--policy NAME] [--set …]

Each seed draws an arm, its build, a start, a policy and an event (`generated/cases.py`). The
options fix some of those. A failure is printed with the command that repeats it.
"""

import argparse
import logging
import shlex
import sys
from functools import partial

from btmbrl_ros.support.process import limit_threads

limit_threads()

import numpy as np  # noqa: E402
from generated import cases  # noqa: E402
from generated.trials import Outcome, Trial  # noqa: E402

from btmbrl_ros.settings.reading import parse_assignments  # noqa: E402
from btmbrl_ros.study.workers import on_cores  # noqa: E402

FIXED = {'start': cases.STARTS, 'policy': cases.POLICIES, 'event': cases.EVENTS}


def run(seed, arms, build, changes, fixed):
    """Return a case in words, and its outcome."""
    logging.disable()
    case = cases.draw(seed, arms, build, changes, **fixed)
    return str(case), Trial(case).run()


def summary(outcomes):
    """Yield the count of failures, and the median and the worst of each figure."""
    yield f'{sum(bool(each.faults) for each in outcomes)} of {len(outcomes)} runs failed'
    for name in Outcome._fields[1:]:
        values = np.array([getattr(each, name) for each in outcomes])
        values = values[~np.isnan(values)]
        if values.size:
            median, high, worst = np.percentile(values, [50, 95, 100])
            yield f'{name}: median {median:.3g}, 95% {high:.3g}, worst {worst:.3g} of {values.size}'


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--first-seed', type=int, default=0)
    parser.add_argument('--runs', type=int, default=100)
    parser.add_argument('--arms', nargs='+', help="names of trial.py, URDF files, or 'generated'")
    parser.add_argument('--build', choices=('built', 'rotors', 'plain'))
    for name, choices in FIXED.items():
        parser.add_argument(f'--{name}', choices=sorted(set(choices)))
    parser.add_argument('--velocity-lag', type=float)
    parser.add_argument('--set', action='append', default=[], metavar='NAME=VALUE')
    parser.add_argument('--jobs', type=int)
    given = parser.parse_args()
    fixed = {name: getattr(given, name) for name in (*FIXED, 'velocity_lag')}
    fixed = {name: value for name, value in fixed.items() if value is not None}
    seeds = range(given.first_seed, given.first_seed + given.runs)
    jobs = [
        partial(run, seed, given.arms, given.build, parse_assignments(given.set), fixed)
        for seed in seeds
    ]
    outcomes = []
    for index, (case, outcome) in on_cores(jobs, given.jobs):
        outcomes.append(outcome)
        if outcome.faults:
            again = ['python', *sys.argv, '--first-seed', str(seeds[index]), '--runs', '1']
            print(f'{case}: {"; ".join(outcome.faults)}\n    {shlex.join(again)}', flush=True)
    print('\n'.join(summary(outcomes)))
    return any(outcome.faults for outcome in outcomes)


if __name__ == '__main__':
    sys.exit(main())

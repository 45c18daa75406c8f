"""The command line that runs a trial on several arms and seeds, with a result for each arm."""

import argparse
import logging
from functools import partial

import numpy as np

from btmbrl_ros.settings.reading import parse_assignments
from btmbrl_ros.study.workers import on_cores

EFFECTS = ('built', 'untold', 'rotors', 'plain')


def on_scenario(scenario, job, options, *which):
    logging.disable()
    return job(scenario(*which), **options)


def main(description, trials, scenario, arms, first_seed):
    """Each of `trials` takes `run` and the seeds, and returns its text. run(job, seeds) gives the
    array of job(scenario(arm, seed, effects, changes)) over the seeds."""
    trials = {each.__name__: each for each in trials}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument('trial', choices=trials)
    parser.add_argument('--effects', choices=EFFECTS, default='built')
    parser.add_argument('--arms', nargs='+', default=arms)
    parser.add_argument('--runs', type=int, default=10)
    parser.add_argument('--first-seed', type=int, default=first_seed)
    parser.add_argument('--set', action='append', default=[], metavar='NAME=VALUE')
    parser.add_argument('--jobs', type=int)
    given = parser.parse_args()
    changes = parse_assignments(given.set)
    for number, arm in enumerate(given.arms):

        def run(job, seeds, arm=arm, **options):
            which = [(arm, seed, given.effects, changes) for seed in seeds]
            jobs = [partial(on_scenario, scenario, job, options, *each) for each in which]
            return np.array([result for _, result in sorted(on_cores(jobs, given.jobs))])

        first = given.first_seed + number * given.runs
        found = trials[given.trial](run, range(first, first + given.runs))
        print(f'{arm}, {given.runs} runs: {found}', flush=True)

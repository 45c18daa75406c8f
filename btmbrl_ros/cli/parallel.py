"""What `sweep` and `reproduce` share: where the jobs run, and the progress bar."""

import argparse
import contextlib
import sys
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from btmbrl_ros.cli.output import warn
from btmbrl_ros.study import workers

T = TypeVar('T')
_WIDTH = 30


def add_workers(parser: argparse.ArgumentParser) -> None:
    """Add `--jobs` and `--scheduler`."""
    where = parser.add_mutually_exclusive_group()
    where.add_argument('--jobs', type=count, metavar='N', help='processes; one a core by default')
    where.add_argument('--scheduler', metavar='ADDRESS', help='run on this Dask cluster')


def count(text: str) -> int:
    """Read a positive whole number."""
    if not (text.strip().isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f'{text} is not a positive whole number')
    return int(text)


def run_jobs(
    arguments: argparse.Namespace,
    jobs: Sequence[Callable[[], T]],
    take: Callable[[int, T], None],
) -> None:
    """Run the jobs, and hand the index and result of each to `take` as it ends."""
    with contextlib.ExitStack() as stack:
        if arguments.scheduler is None:
            results = workers.on_cores(jobs, arguments.jobs)
        else:
            client = stack.enter_context(contextlib.closing(workers.connect(arguments.scheduler)))
            if not client.nthreads():
                warn('the cluster has no workers yet; waiting for one')
            results = workers.on_cluster(jobs, client)
        stack.enter_context(contextlib.closing(results))
        bar = stack.enter_context(contextlib.closing(_Bar(len(jobs))))
        for done, (index, result) in enumerate(results, 1):
            take(index, result)
            bar.show(done)


class _Bar:
    """A bar on standard error: redrawn on a terminal, and a line for each tenth in a log."""

    def __init__(self, total: int) -> None:
        self._total, self._began, self._live = total, time.monotonic(), sys.stderr.isatty()
        self._tenths = 0
        self.show(0)

    def show(self, done: int) -> None:
        text = f'[{"#" * (_WIDTH * done // self._total):.<{_WIDTH}}] {done}/{self._total}'
        if 0 < done < self._total:
            left = (time.monotonic() - self._began) * (self._total / done - 1)
            text += f', about {left:.0f} s left'
        tenths, self._tenths = self._tenths, 10 * done // self._total
        if self._live:
            print(f'\r{text}\x1b[K', end='', file=sys.stderr, flush=True)
        elif self._tenths > tenths:
            print(text, file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._live:
            print('\r\x1b[K', end='', file=sys.stderr, flush=True)

"""What the programs of the package set for their own process. It imports no NumPy."""

import argparse
import contextlib
import os
from pathlib import Path
from typing import NoReturn

from btmbrl_ros.errors import InputError


class Parser(argparse.ArgumentParser):
    """Reports a bad command line in one line, like any other bad input."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f'{message}; see {self.prog} --help')


def limit_threads() -> None:
    """Keep BLAS to one thread: the matrices are small, and a thread pool only adds latency."""
    for name in ('OPENBLAS_NUM_THREADS', 'OMP_NUM_THREADS', 'MKL_NUM_THREADS'):
        os.environ[name] = '1'


def give_way() -> None:
    """Leave the processors to the control loop. That goes for this thread, and those it starts."""
    os.nice(5)  # At 15, a node on a full machine never gets as far as its first answer.
    if os.getsid(0) == os.getpid():  # Linux shares them among sessions first.
        with contextlib.suppress(OSError):
            Path('/proc/self/autogroup').write_text('5')


def take_priority(priority: int) -> None:
    """Give all threads a real-time priority, or raise `OSError`."""
    for thread in Path('/proc/self/task').iterdir():
        with contextlib.suppress(ProcessLookupError):
            os.sched_setscheduler(int(thread.name), os.SCHED_FIFO, os.sched_param(priority))

"""What every program of the package does before it imports NumPy."""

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
    """Leave the processors to the control loop. Call it before any thread starts."""
    os.nice(5)
    if os.getsid(0) == os.getpid():  # Linux shares them among sessions first.
        with contextlib.suppress(OSError):
            Path('/proc/self/autogroup').write_text('5')

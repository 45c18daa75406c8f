"""Time and memory of a replay, for a bag and for one ten times as long."""

from __future__ import annotations

import argparse
import contextlib
import io
import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

from btmbrl_ros.cli.main import main as btmbrl

#: The learner slows down as it converges. Frozen, each second of a bag is the same work.
RUN = ('manipulator', '--set', 'learner.frozen=true')


def measure(*commands: list[str]) -> tuple[float, float]:
    """Run commands. Return the CPU time (s) of the last, and the peak resident memory (MiB)."""
    for words in commands:
        start = time.process_time()
        with contextlib.redirect_stdout(io.StringIO()):
            if btmbrl(words):
                raise RuntimeError(f'btmbrl {" ".join(words)} failed')
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--duration', type=float, default=8.0, help='of the shorter bag, s')
    parser.add_argument('--storage', nargs='+', default=['mcap', 'sqlite3'])
    arguments = parser.parse_args()
    print('storage   short (s)  long (s)  ratio  short (MiB)  long (MiB)  ratio')
    for storage in arguments.storage:
        fresh = multiprocessing.get_context('spawn').Pool(1, maxtasksperchild=1)
        with fresh, tempfile.TemporaryDirectory() as folder:
            replays = []
            for duration in (arguments.duration, 10 * arguments.duration):
                bag = str(Path(folder, f'{duration}s'))
                recording = ['--record', bag, '--set', f'record.storage={storage}']
                fresh.apply(measure, [['simulate', *RUN, f'--duration={duration}', *recording]])
                replays.append(['replay', bag, '--tolerance=1e-9'])
            # Each process first replays the short bag, so that no import is timed.
            (short, small), (long, large) = (
                fresh.apply(measure, [replays[0], words]) for words in replays
            )
        print(
            f'{storage:<8}{short:11.2f}{long:10.2f}{long / short:7.1f}'
            f'{small:13.1f}{large:12.1f}{large / small:7.2f}',
            flush=True,
        )


if __name__ == '__main__':
    main()

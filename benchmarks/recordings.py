"""Time and memory of `btmbrl replay` for a bag and for one ten times as long."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path


def btmbrl(*words: object) -> tuple[float, float]:
    """Run the command, and return its CPU time (s) and its peak resident memory (MiB)."""
    command = [sys.executable, '-m', 'btmbrl_ros', *map(str, words)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f'{" ".join(command)} ended with status {process.returncode}')
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--preset', default='manipulator_paper')
    parser.add_argument('--duration', type=float, default=5.0, help='of the shorter bag, s')
    parser.add_argument('--storage', nargs='+', default=['mcap', 'sqlite3'])
    arguments = parser.parse_args()
    print('storage   short (s)  long (s)  ratio  short (MiB)  long (MiB)  ratio')
    for storage in arguments.storage:
        costs = []
        for duration in (1e-6, arguments.duration, 10 * arguments.duration):
            with tempfile.TemporaryDirectory() as folder:
                bag = Path(folder, 'bag')
                recording = ('--record', bag, '--set', f'record.storage={storage}')
                btmbrl('simulate', arguments.preset, '--duration', duration, *recording)
                costs.append(btmbrl('replay', bag, '--tolerance', 1e-9))
        # The bag of one sample measures the start of the program, which is taken off.
        (start, _), (short, small), (long, large) = costs
        short, long = short - start, long - start
        print(
            f'{storage:<8}{short:11.2f}{long:10.2f}{long / short:7.1f}'
            f'{small:13.1f}{large:12.1f}{large / small:7.2f}'
        )


if __name__ == '__main__':
    main()

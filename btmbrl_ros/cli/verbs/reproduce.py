"""`btmbrl reproduce`."""

import argparse
import contextlib
import itertools
import json
import os
from pathlib import Path
from typing import Any

from btmbrl_ros.cli import options, parallel
from btmbrl_ros.cli.output import print_json
from btmbrl_ros.errors import InputError, require
from btmbrl_ros.study import paper_tables
from btmbrl_ros.study.paper_figures import draw_figures
from btmbrl_ros.study.paper_page import page
from btmbrl_ros.study.tables import aligned

_RATE, _QUICK_RATE = 1000.0, 250.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = f'sample at {_QUICK_RATE:g} Hz in place of {_RATE:g} Hz'
    parser.add_argument('--quick', action='store_true', help=about)
    about = 'a new or empty folder; by default reproduction, or reproduction-2 if that exists'
    parser.add_argument('--output', type=Path, metavar='DIR', help=about)
    parallel.add_workers(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    for module in ('casadi', 'matplotlib'):
        require(module, 'study')
    rate = _QUICK_RATE if arguments.quick else _RATE
    jobs, results = paper_tables.jobs(rate), {}
    keys, folder = list(jobs), _new_folder(arguments.output)

    def take(index: int, result: Any) -> None:
        results[keys[index]] = result

    try:
        parallel.run_jobs(arguments, list(jobs.values()), take)
    except BaseException:
        if arguments.output is None:
            with contextlib.suppress(OSError):
                folder.rmdir()
        raise
    tables, index = paper_tables.tables(results), folder / 'index.html'
    plain = {'rate': rate, 'tables': [table.plain() for table in tables]}
    (folder / 'tables.json').write_text(json.dumps(plain, indent=1) + '\n', encoding='utf-8')
    draw_figures(folder, results, rate)
    index.write_text(page(tables, rate, arguments.quick), encoding='utf-8')
    if arguments.json:
        print_json({'page': str(index), **plain})
        return 0
    for table in tables:
        print(f'Table {table.number}. {table.title}')
        print(aligned([paper_tables.HEADINGS, *(line.cells() for line in table.lines)]), end='\n\n')
    print(f'Sampled at {rate:g} Hz. The tables and figures are in {index}')
    return 0


def _new_folder(folder: Path | None) -> Path:
    if folder is None:
        names = (f'reproduction-{k}' if k > 1 else 'reproduction' for k in itertools.count(1))
        folder = Path(next(name for name in names if not os.path.lexists(name)))
    folder = folder.expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise InputError(f'{folder}: is not empty; name a new folder')
    except OSError as error:
        raise InputError(f'{folder}: cannot be created: {error.strerror}') from None
    if not os.access(folder, os.W_OK):
        raise InputError(f'{folder}: cannot be written to')
    return folder

"""`btmbrl sweep`."""

import argparse
import collections
import contextlib
import statistics
import sys
from pathlib import Path
from typing import Any

from btmbrl_ros.cli import options, parallel
from btmbrl_ros.cli.output import print_json
from btmbrl_ros.errors import require
from btmbrl_ros.settings.reading import parse_assignments
from btmbrl_ros.study.sweep import Measures, parse_variations, plan
from btmbrl_ros.study.tables import CsvTable, aligned, shown

#: Columns that only the CSV and the JSON have.
_NOT_SHOWN = ('inside', 'exits', 'duration', 'theta')


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    add = parser.add_argument
    about = "values of one parameter; lists in brackets: 'cost.r=[1,1],[2,2]'; repeat for a grid"
    add('--vary', action='append', default=[], metavar='NAME=A,B,C', help=about)
    about = 'random starts, drawn from `seed`, in place of plant.x0'
    add('--starts', type=parallel.count, default=0, metavar='N', help=about)
    about = 'share of the box around the goal that the starts fill; 0.8 by default'
    add('--spread', type=_share, default=0.8, metavar='SHARE', help=about)
    about = 'length of each run; 10 s by default'
    add('--duration', type=options.seconds, default=10.0, metavar='S', help=about)
    about = 'time over which the frozen policy is judged; 200 s by default'
    add('--horizon', type=options.seconds, default=200.0, metavar='S', help=about)
    add('--optimal', action='store_true', help='add the offline optimum, and the ratio to it')
    add('--csv', type=Path, metavar='FILE', help='also write the rows to this new file')
    parallel.add_workers(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    rows: dict[int, dict[str, Any]] = {}
    runs, table = [], None

    def take(index: int, row: dict[str, Any]) -> None:
        rows[index] = row
        if table is not None:
            table.add(row)

    try:
        with contextlib.redirect_stdout(sys.stderr):  # A user's model may print.
            measures = Measures(arguments.duration, arguments.horizon, arguments.optimal)
            fixed, varied = parse_assignments(arguments.set), parse_variations(arguments.vary)
            runs = plan(
                arguments.config, fixed, varied, measures, arguments.starts, arguments.spread
            )
            if arguments.optimal:
                require('casadi', 'study')
            if arguments.csv is not None:
                table = CsvTable(arguments.csv.expanduser(), [*runs[0].label, *measures.columns])
            parallel.run_jobs(arguments, runs, take)
    finally:
        finished = [rows[index] for index in sorted(rows)]
        try:
            if table is not None:
                table.close(finished)
        finally:
            if finished and arguments.json:
                print_json({'planned': len(runs), 'rows': finished})
            elif finished:
                print(_describe(finished, len(runs)))
    return int(any(row['outcome'] == 'error' for row in finished))


def _share(text: str) -> float:
    value = float(text)
    if not 0 < value <= 1:
        raise argparse.ArgumentTypeError(f'{text} is not a share above 0 and up to 1')
    return value


def _describe(rows: list[dict[str, Any]], planned: int) -> str:
    names = [name for name in rows[0] if name not in _NOT_SHOWN]
    if all(row['plant.x0'] == rows[0]['plant.x0'] for row in rows) and len(rows) > 1:
        names.remove('plant.x0')
    if not any(row['failure'] for row in rows):
        names.remove('failure')
    outcomes = collections.Counter(row['outcome'] for row in rows)
    last = f'{len(rows)} of {planned} runs: '
    last += ', '.join(f'{count} {outcome}' for outcome, count in outcomes.most_common())
    ratios = [row['ratio'] for row in rows if row.get('ratio') is not None]
    if ratios:
        middle = statistics.median(ratios)
        last += (
            f'; of {len(ratios)} ratios, the median is {middle:.4g}, the worst {max(ratios):.4g}'
        )
    return aligned([names, *([shown(row[name]) for name in names] for row in rows)]) + '\n' + last

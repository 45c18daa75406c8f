"""`btmbrl simulate`."""

from __future__ import annotations

import argparse

from btmbrl_ros.cli import options
from btmbrl_ros.cli.output import Progress, print_json
from btmbrl_ros.sim.loop import simulate
from btmbrl_ros.summary import describe, succeeded


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_json(parser)
    parser.add_argument(
        '--duration', type=options.seconds, default=10.0, metavar='S', help='10 s by default'
    )


def run(arguments: argparse.Namespace) -> int:
    config = options.config_of(arguments)
    result = simulate(config, arguments.duration, progress=Progress())
    if arguments.json:
        print_json(result.summary)
    else:
        print(describe(result.summary))
    return 0 if succeeded(result.summary) else 1

"""`btmbrl check`."""

import argparse
import json
import sys
from pathlib import Path

from btmbrl_ros.assembly.loading import anchored
from btmbrl_ros.assembly.path_file import at_path_start, curve_of
from btmbrl_ros.assembly.promise import promise_warnings
from btmbrl_ros.cli import options
from btmbrl_ros.cli.output import print_json, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_path(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    config = at_path_start(options.config_of(arguments))
    values = anchored(dict(config), Path())  # So that they load again from any folder.
    if arguments.json:
        print_json(values)
    else:
        for name, value in values.items():
            print(f'{name}: {json.dumps(value, ensure_ascii=False)}')
    if (curve := curve_of(config)) is not None:
        size = f'{len(curve.times)} points in {curve.times[-1]:g} s'
        print(f'btmbrl: the path has {size}, and is inside the limits', file=sys.stderr)
    for line in promise_warnings(config):
        warn(line)
    return 0

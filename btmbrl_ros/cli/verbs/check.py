"""`btmbrl check`."""

import argparse
import json

from btmbrl_ros.assembly.promise import promise_warnings
from btmbrl_ros.cli import options
from btmbrl_ros.cli.output import print_json, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    config = options.config_of(arguments)
    if arguments.json:
        print_json(dict(config))
    else:
        for name, value in config.items():
            print(f'{name}: {json.dumps(value, ensure_ascii=False)}')
    for line in promise_warnings(config):
        warn(line)
    return 0

"""Arguments that several verbs share."""

import argparse
import math
from typing import Any

from btmbrl_ros.assembly.loading import PRESETS, load_config
from btmbrl_ros.cli.output import warn
from btmbrl_ros.errors import InputError
from btmbrl_ros.nodes.runtime.view_options import DEFAULT
from btmbrl_ros.settings.config import Config
from btmbrl_ros.settings.reading import parse_assignments


def add_config(parser: argparse.ArgumentParser, flag: str = 'config') -> None:
    """Add CONFIG, as a positional argument or as `--config`, and `--set`."""
    about = f'a parameter file, a URDF, or a preset: {", ".join(PRESETS)}'
    parser.add_argument(flag, metavar='CONFIG', help=about)
    parser.add_argument(
        '--set', action='append', default=[], metavar='NAME=VALUE', help='change one parameter'
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    """Add `--json`."""
    parser.add_argument('--json', action='store_true', help='print one JSON object and no more')


def add_verbose(parser: argparse.ArgumentParser) -> None:
    """Add `--verbose`."""
    about = 'add the last state, all of θ̂, the weights and the ranks to the summary'
    parser.add_argument('--verbose', action='store_true', help=about)


def add_view(parser: argparse.ArgumentParser) -> None:
    """Add `--view` and `--view-address`."""
    parser.add_argument('--view', action='store_true', help='serve a page with the robot in 3-D')
    about = f'where to serve it; {DEFAULT} by default'
    parser.add_argument('--view-address', metavar='[HOST:]PORT', help=about)


def add_path(parser: argparse.ArgumentParser) -> None:
    """Add `--path`."""
    parser.add_argument('--path', metavar='FILE', help='a CSV file with a path to follow')


def changes_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the parameters that `--set` and `--path` change."""
    changes = parse_assignments(arguments.set)
    if getattr(arguments, 'path', None) is not None:
        if 'path.file' in changes:
            raise InputError('path.file: given twice, once as --path')
        changes['path.file'] = arguments.path
    return changes


def config_of(arguments: argparse.Namespace) -> Config:
    """Load what `add_config` asked for."""
    config = load_config(arguments.config, changes_of(arguments))
    for note in config.model.notes:
        warn(note)
    return config


def seconds(text: str) -> float:
    """Read a positive, finite time."""
    value = float(text)
    if not (math.isfinite(value) and value > 0):
        raise argparse.ArgumentTypeError(f'{text} is not a positive number of seconds')
    return value

"""Arguments that several verbs share."""

import argparse
import math

from btmbrl_ros.assembly.loading import PRESETS, load_config
from btmbrl_ros.cli.output import warn
from btmbrl_ros.settings.config import Config
from btmbrl_ros.settings.reading import parse_assignments


def add_config(parser: argparse.ArgumentParser, flag: str = 'config', **options: bool) -> None:
    """Add CONFIG, as a positional argument or as `--config`, and `--set`."""
    about = f'a parameter file, or a preset: {", ".join(PRESETS)}'
    parser.add_argument(flag, metavar='CONFIG', help=about, **options)  # type: ignore[arg-type]
    parser.add_argument(
        '--set', action='append', default=[], metavar='NAME=VALUE', help='change one parameter'
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    """Add `--json`."""
    parser.add_argument('--json', action='store_true', help='print one JSON object and no more')


def config_of(arguments: argparse.Namespace) -> Config:
    """Load what `add_config` asked for."""
    config = load_config(arguments.config, parse_assignments(arguments.set))
    for note in config.model.notes:
        warn(note)
    return config


def seconds(text: str) -> float:
    """Read a positive, finite time."""
    value = float(text)
    if not (math.isfinite(value) and value > 0):
        raise argparse.ArgumentTypeError(f'{text} is not a positive number of seconds')
    return value

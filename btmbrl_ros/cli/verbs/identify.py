"""`btmbrl identify`."""

import argparse
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from btmbrl_ros.assembly.loading import load_partial
from btmbrl_ros.bags.bag import Bag, is_bag
from btmbrl_ros.bags.preamble import Preamble
from btmbrl_ros.cli import bag_options, options
from btmbrl_ros.cli.output import print_json, warn
from btmbrl_ros.errors import InputError
from btmbrl_ros.identification import logs
from btmbrl_ros.identification.fit import Fit, fit
from btmbrl_ros.identification.logs import Log
from btmbrl_ros.identification.motion import Motion
from btmbrl_ros.identification.report import describe, summarise
from btmbrl_ros.models.base import Model
from btmbrl_ros.models.urdf.model import UrdfArm
from btmbrl_ros.models.urdf.source import original_bytes
from btmbrl_ros.models.urdf.writing import encode_like, fitted
from btmbrl_ros.problem.bounds import Prior
from btmbrl_ros.replay.source import run_in
from btmbrl_ros.settings.config import Config
from btmbrl_ros.settings.reading import parse_assignments

_FORMS = {'--column': 'NAME=HEADING', '--unit': 'KIND=UNIT'}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument('log', metavar='LOG', help='a bag, or a CSV file')
    bag_options.add_reading(parser)
    options.add_json(parser)
    parser.add_argument(
        '--write-urdf', metavar='FILE', help='write the description with the fit to a new file'
    )
    parser.add_argument(
        '--links', action='store_true', help='also fit corrections to every link of a description'
    )
    for option, about in (
        ('--column', 'for time, nanosec, joint, pos1, vel1, tau1, pos2, …: a heading, or a number '
         'from 1; for all of pos, vel or tau: a range such as 2-7, a list, or what headings share'),
        ('--unit', 'the unit of time, pos, vel or tau in a CSV file, such as time=ms or pos=deg'),
    ):  # fmt: skip
        parser.add_argument(option, action='append', default=[], metavar=_FORMS[option], help=about)


def run(arguments: argparse.Namespace) -> int:
    warnings: list[str] = []  # Kept until the end, so that a refusal is one line.
    config, log = _open(arguments, warnings.append)
    output = _output(arguments.write_urdf, config.model)
    if arguments.links and not isinstance(config.model, UrdfArm):
        raise InputError("--links: the model has no description; use the preset 'arm'")
    motion = Motion(config.model, log.rows)
    with _naming(Path(os.path.expanduser(arguments.log)), log.briefly()):
        result = fit(config, motion, log.held, arguments.links)
    summary: dict[str, Any] = summarise(motion, result, warnings) | log.source
    written = output is not None and summary['identifiable'] and not result.fault
    if output is not None and written:
        _write(output, config, result)
        if config['drive.rotor_inertia'] is not None:
            summary['warnings'].append(f'unset drive.rotor_inertia to use the rotors in {output}')
    elif output is not None:
        summary['warnings'].append(f'{output} is not written, since nothing was identified')
    for warning in summary['warnings']:
        warn(warning)
    if arguments.json:
        print_json(summary)
    else:
        print(*log.lines, describe(summary, result), *[f'wrote {output}'] * written, sep='\n')
    return 1 if result.fault or (output is not None and not written) else 0


def _mapping(option: str, assignments: list[str]) -> dict[str, str]:
    mapping: dict[str, str] = {}
    for assignment in assignments:
        name, _, value = (part.strip() for part in assignment.partition('='))
        if not value:
            raise InputError(f"{option}: expected {_FORMS[option]}, not '{assignment:.60}'")
        if mapping.setdefault(name.lower(), value) != value:
            raise InputError(f'{option}: {name:.60} is given twice')
    return mapping


def _open(arguments: argparse.Namespace, note: Callable[[str], None]) -> tuple[Config, Log]:
    """Return the configuration, which one of our own bags has in it, and the log."""
    path, changes = Path(os.path.expanduser(arguments.log)), parse_assignments(arguments.set)
    if is_bag(path):
        if arguments.column or arguments.unit:
            raise InputError(f'--column and --unit are for a CSV file, and {path} is a bag')
        bag = Bag(path, note)
        # With --config, any topic will do, also where the bag has several runs.
        stored = Preamble(bag, None) if arguments.config else run_in(bag, arguments.topic)[1]
        if not arguments.config and changes.keys() & {'max_payload', 'urdf'}:
            changes = dict.fromkeys(f'theta.{end}' for end in Prior._fields) | changes  # Stale.
        config = stored.config(arguments.config, changes, whole=False)
        return config, logs.of_bag(bag, config, arguments.topic, arguments.joints)
    if not path.exists():
        raise InputError(f'{path}: there is no such file')
    if arguments.topic is not None:
        raise InputError(f'--topic: {path} is not a bag; choose its columns with --column')
    if arguments.config is None:
        raise InputError(f'{path}: a CSV file needs the robot; give it with --config URDF_OR_FILE')
    config = load_partial(arguments.config, changes)
    given = _mapping('--column', arguments.column), _mapping('--unit', arguments.unit)
    with _naming(path):
        return config, logs.of_csv(path, config, *given, arguments.joints, note)


@contextmanager
def _naming(path: object, more: str = '') -> Iterator[None]:
    """Add the log's name to an error that is the log's."""
    try:
        yield
    except InputError as error:
        if str(error).startswith((str(path), 'theta.', '--')):
            raise
        raise InputError(f'{path}: {error}{more}') from None


def _output(name: str | None, model: Model) -> Path | None:
    if name is None:
        return None
    path = Path(os.path.expanduser(name))
    if not isinstance(model, UrdfArm):
        raise InputError("--write-urdf: the model has no description; use the preset 'arm'")
    if os.path.lexists(path):
        raise InputError(f'--write-urdf: {path} exists; name a new file')
    if not os.path.isdir(path.parent):
        raise InputError(f'--write-urdf: there is no folder {path.parent}')
    return path


def _write(path: Path, config: Config, result: Fit) -> None:
    assert isinstance(config.model, UrdfArm)
    parts, values = result.unknowns.parts, result.best.values
    text = fitted(
        config.model.chain,
        values[parts.theta],
        rotors=values[parts.rotors],
        offsets=values[parts.offsets],
        corrections=values[parts.links].reshape(-1, 10),
        own_weight=config.model.own_weight,
    )
    data = encode_like(text, original_bytes(config['urdf']))
    file = path.open('xb')
    try:
        with file:
            file.write(data)
    except OSError:
        path.unlink()
        raise

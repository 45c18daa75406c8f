"""`btmbrl identify`."""

import argparse
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from btmbrl_ros.assembly.loading import load_partial
from btmbrl_ros.bags.bag import is_bag
from btmbrl_ros.bags.joint_log import JointLog, read_joint_states
from btmbrl_ros.cli import options
from btmbrl_ros.cli.output import print_json, warn
from btmbrl_ros.errors import InputError
from btmbrl_ros.identification.csv_log import read_csv
from btmbrl_ros.identification.fit import Fit, fit
from btmbrl_ros.identification.motion import Motion
from btmbrl_ros.identification.report import describe, summarise
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.base import Model
from btmbrl_ros.models.urdf.model import UrdfArm
from btmbrl_ros.models.urdf.source import original_bytes
from btmbrl_ros.models.urdf.writing import encode_like, fitted
from btmbrl_ros.settings.config import Config
from btmbrl_ros.settings.reading import parse_assignments
from btmbrl_ros.support.arrays import Array


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument('log', metavar='LOG', help='a bag, or a CSV file')
    options.add_config(parser, '--config', required=True)
    options.add_json(parser)
    parser.add_argument(
        '--write-urdf', metavar='FILE', help='write the description with the fit to a new file'
    )
    parser.add_argument(
        '--links', action='store_true', help='also fit corrections to every link of a description'
    )
    parser.add_argument('--topic', help="the bag's topic with the joint states")
    parser.add_argument(
        '--column',
        action='append',
        default=[],
        metavar='NAME=HEADING',
        help='the CSV column that holds time, pos1, vel1, tau1, pos2, …',
    )


def run(arguments: argparse.Namespace) -> int:
    config = load_partial(arguments.config, parse_assignments(arguments.set))
    output = _output(arguments.write_urdf, config.model)
    if arguments.links and not isinstance(config.model, UrdfArm):
        raise InputError("--links: the model has no description; use the preset 'arm'")
    warnings: list[str] = []  # Kept until the end, so that a refusal is one line.
    motion, result = _fit(arguments, config, warnings.append)
    summary: dict[str, Any] = summarise(motion, result, warnings)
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
        print(describe(summary, result) + (f'\nwrote {output}' if written else ''))
    return 1 if result.fault or (output is not None and not written) else 0


def _fit(
    arguments: argparse.Namespace, config: Config, note: Callable[[str], None]
) -> tuple[Motion, Fit]:
    path, model = Path(os.path.expanduser(arguments.log)), config.model
    if is_bag(path):
        if arguments.column:
            raise InputError(f'--column: {path} is a bag, whose joints are found by name')
        names = model.joints if isinstance(model, Arm) else model.state_names
        log = read_joint_states(path, names, arguments.topic, note)
        rows, held = _rows(log, model), log.held
    elif arguments.topic is not None:
        raise InputError(f'--topic: {path} is not a bag')
    else:
        rows, held = read_csv(path, model, _mapping(arguments.column), note), False
    # The plant node's own states are in N·m already.
    scale = np.ones(model.inputs) if held else config.per_joint('drive.torque_scale', 1.0)
    factors = np.append(np.ones(1 + model.states), scale)
    motion = Motion(model, (row * factors for row in rows))
    try:
        return motion, fit(config, motion, held, arguments.links)
    except InputError as error:
        if str(error).startswith((str(path), 'theta.', '--')):
            raise
        raise InputError(f'{path}: {error}') from None


def _rows(log: JointLog, model: Model) -> Iterator[Array]:
    for sample in log:
        x = np.concatenate([sample.position, sample.velocity])[: model.states]
        u = sample.effort if len(sample.effort) == model.inputs else np.full(model.inputs, np.nan)
        yield np.concatenate([[sample.t], x, u])


def _mapping(assignments: list[str]) -> dict[str, str]:
    mapping: dict[str, str] = {}
    for assignment in assignments:
        name, _, heading = (part.strip() for part in assignment.partition('='))
        if not heading:
            raise InputError(f"--column: expected NAME=HEADING, not '{assignment:.60}'")
        if mapping.setdefault(name.lower(), heading) != heading:
            raise InputError(f'--column: {name:.60} is given twice')
    return mapping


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

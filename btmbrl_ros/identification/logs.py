"""A bag or a CSV file as the input of a fit: its rows in N·m, and where they came from."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from btmbrl_ros.bags.bag import Bag
from btmbrl_ros.bags.joint_log import JointLog, names_of
from btmbrl_ros.identification.csv_log import CsvLog, read_csv
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.base import Model
from btmbrl_ros.models.urdf.model import UrdfArm
from btmbrl_ros.settings.config import Config
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.support.csv_columns import Choices

_WORDS = {'pos': 'position', 'vel': 'velocity', 'tau': 'effort'}


class Log(NamedTuple):
    """The rows (t, x, u) of a log, to be read once."""

    rows: Iterable[Array]
    #: Whether each effort was held since the sample before, as in the plant node's `state`.
    held: bool
    #: What was taken for what: as plain values, and as lines of text.
    source: dict[str, Any]
    lines: list[str]

    def briefly(self) -> str:
        """Return the columns that were taken, as the end of a message."""
        taken = (f'{name}={heading}' for name, heading in self.source.get('columns', {}).items())
        return f' (read as {text:.400})' if (text := ', '.join(taken)) else ''


def of_bag(bag: Bag, config: Config, topic: str | None, joints: Sequence[str] | None) -> Log:
    """Return the joint states of a bag. The plant node's own are in N·m already."""
    log = JointLog(bag, names_of(config.model, joints), topic)
    factors = 1.0 if log.held else _factors(config)
    rows = (row * factors for row in _rows(log, config.model))
    return Log(rows, log.held, {'topic': log.topic}, [f'topic: {log.topic}'])


def of_csv(
    path: Path,
    config: Config,
    columns: Mapping[str, str],
    units: Mapping[str, str],
    joints: Sequence[str] | None,
    warn: Callable[[str], None],
) -> Log:
    """Return the rows of a CSV file. `columns`, `units` and `joints` are the user's options."""
    model, choices = config.model, Choices(columns, units, config['drive.torque_scale'] is not None)
    log = read_csv(path, model, choices, warn, names_of(model, joints))
    if isinstance(model, UrdfArm) and 'pos' in log.unitless:
        _note_degrees(log, model, warn)
    lines = [f'{name}: {heading}' for name, heading in log.columns.items()]
    if isinstance(model, Arm):
        del lines[1:]
        for i, joint in enumerate(model.joints, 1):
            taken = ((word, log.columns.get(f'{kind}{i}')) for kind, word in _WORDS.items())
            lines.append(f'{joint}: ' + ', '.join(f'{w} = {h}' for w, h in taken if h))
    lines.append(f'{log.lines} rows, {log.skipped} skipped')
    source = {'columns': log.columns, 'rows': log.lines, 'skipped_rows': log.skipped}
    return Log(log.rows * _factors(config), False, source, lines)


def _factors(config: Config) -> Array:
    return np.append(np.ones(1 + config.model.states), config.per_joint('drive.torque_scale', 1.0))


def _rows(log: JointLog, model: Model) -> Iterator[Array]:
    for sample in log:
        x = np.concatenate([sample.position, sample.velocity])[: model.states]
        u = sample.effort if len(sample.effort) == model.inputs else np.full(model.inputs, np.nan)
        yield np.concatenate([[sample.t], x, u])


def _note_degrees(log: CsvLog, arm: UrdfArm, warn: Callable[[str], None]) -> None:
    """Point out positions that are over a turn beyond their described range."""
    for joint, values in zip(arm.chain.joints, log.rows.T[1:], strict=False):
        beyond = (values < joint.lower - math.tau) | (values > joint.upper + math.tau)
        if beyond.mean() > 0.1 and joint.kind != 'continuous':
            unit = 'mm' if joint.kind == 'prismatic' else 'deg'
            warn(
                f"'{joint.name}' reaches {np.abs(values[beyond]).max():.4g}, far outside its "
                f'range; if that is in {unit}, add --unit pos={unit} --unit vel={unit}/s'
            )
            return

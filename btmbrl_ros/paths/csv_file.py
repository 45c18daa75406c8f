"""A path in a CSV file: a column for the time, one for each joint, and perhaps its velocity."""

import itertools
import re
from pathlib import Path

import numpy as np

from btmbrl_ros.errors import InputError, suggestion
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.paths.admission import admit
from btmbrl_ros.paths.points import MOST_POINTS, Points
from btmbrl_ros.paths.spline import Spline
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.csv_columns import Columns
from btmbrl_ros.support.csv_table import Numbers, find_header, rows_below, with_units
from btmbrl_ros.support.text import read_text

MAX_BYTES = 32 << 20


def read_path(file: Path, task: Task) -> Spline:
    """Return the admitted curve, or raise `InputError`, to which the caller adds the file."""
    if not isinstance(task.model, Arm):
        raise InputError('only an arm can follow a path; give this model a goal')
    joints = task.model.joints
    lines, points = _points(read_text(file, MAX_BYTES), joints)
    try:
        return admit(task, points)
    except InputError as error:
        reason = str(error).removeprefix('path: ')
        named = re.search(r'\bpoint (\d+) \(', reason)
        raise InputError(
            f'line {lines[int(named[1]) - 1]}: {reason}' if named else reason
        ) from None


def _points(text: str, joints: tuple[str, ...]) -> tuple[list[int], Points]:
    """Return the number of each point's line, and the points."""
    columns = Columns(dict.fromkeys(('pos', 'vel'), joints), bare=True)
    header = find_header(text, columns, least=2)
    if header is None or not columns.likeness(header.cells)[0]:
        raise InputError(f'expected a line of headings, such as time,{",".join(joints):.300}')
    # A column that is passed over might be a joint that the path relies on to move.
    known = Columns(dict.fromkeys(('pos', 'vel', 'acc', 'tau'), joints), bare=True)
    for heading in known.others(header.cells):
        raise InputError(
            f"line {header.line}: the column '{heading:.60}' is neither the time nor of a "
            f'controlled joint{suggestion(heading, ["time", *joints])}'
        )
    units, lines = with_units(rows_below(text, header))
    found = columns.find(header.cells, units)
    numbers = Numbers(header.cells, found)
    rows = {row[0]: numbers.read(*row) for row in itertools.islice(lines, MOST_POINTS + 1)}
    if len(rows) > MOST_POINTS:
        raise InputError(f'line {max(rows)}: a path has at most {MOST_POINTS} points')
    values = np.reshape(list(rows.values()), (-1, 1 + 2 * len(joints)))
    q, v = np.hsplit(values[:, 1:], 2)
    return list(rows), Points(values[:, 0], q, None if found[-1] is None else v)

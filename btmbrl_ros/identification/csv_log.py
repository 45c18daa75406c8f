"""Logs of motion as tables of text."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.identification import csv_times
from btmbrl_ros.identification.csv_layouts import Sheet, sheet_of
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.base import Model
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.support.csv_columns import Choices, Column, Columns
from btmbrl_ros.support.csv_headings import UNITS, Doubt
from btmbrl_ros.support.csv_table import Numbers, is_number
from btmbrl_ros.support.text import read_text

MAX_BYTES = 256 << 20
_KINDS = ('pos', 'vel', 'tau')


class CsvLog(NamedTuple):
    """What was read, and from where."""

    #: (t, x, u) in SI units. What the log lacks is NaN.
    rows: Array
    #: For each quantity that the log has, by the name that `--column` takes, its heading.
    columns: dict[str, str]
    #: The lines under the header, and those of them that gave nothing.
    lines: int
    skipped: int
    #: The kinds whose unit is not stated, and so is taken for SI.
    unitless: tuple[str, ...]


class _Values(NamedTuple):
    """The rows of a sheet as numbers, each with its line and its joint."""

    table: Array
    lines: Array
    joints: Array


def read_csv(
    path: Path,
    model: Model,
    choices: Choices,
    warn: Callable[[str], None],
    joints: Sequence[str] | None = None,
) -> CsvLog:
    """Read a log, whose `joints` are by default the model's. The caller adds the file to errors."""
    groups: dict[str, Sequence[str]] = {'x': ('',) * model.states, 'u': ('',) * model.inputs}
    if isinstance(model, Arm):
        groups = dict.fromkeys(_KINDS, joints or model.joints)
    wanted, text = Columns(groups, choices), read_text(path, MAX_BYTES, cut=True)
    sheet = sheet_of(text, wanted, choices.columns)
    if not isinstance(model, Arm):
        sheet = sheet._replace(joint=None)
    columns = wanted if sheet.joint is None else Columns(dict.fromkeys(_KINDS, ('',)), choices)
    found = _find(sheet, columns, choices)
    assert found[0] is not None
    names = [column and _name(sheet, column) for column in found]
    fraction = columns.fraction(sheet.headings, found[0].place)
    values, split = _with_whole_times(_values(sheet, [*found, fraction], text.count('\n') + 1))
    if fraction and split:
        names[0] = f'{names[0]} + {sheet.headings[fraction.place]}'
    if sheet.joint is None:
        series, used = _by_column(values, names[0])
        if wanted.spare(sheet.headings) and sheet.headed:
            warn('the log has more numbered columns than the model has joints; the first are used')
    else:
        own = _joints_of(values, wanted, sheet.headings[sheet.joint])
        series, used = _by_joint(values, own)
        names[1:] = [name and f'{name} of {joint}' for name in names[1:] for joint in own]
    rows, interpolated = csv_times.aligned(series)
    if sheet.joint is not None:  # From joint by joint to kind by kind.
        rows[:, 1:] = rows[:, 1:].reshape(len(rows), -1, 3).swapaxes(1, 2).reshape(len(rows), -1)
    if interpolated:
        warn('the values of a sample are logged at different times, and so are interpolated')
    if not (found[0].unit or split):
        n = model.inputs * isinstance(model, Arm)
        unit = csv_times.unit_of(rows[:, 0], rows[:, 1 : 1 + n], rows[:, 1 + n : 1 + 2 * n])
        rows[:, 0] *= UNITS['time'][unit]
        names[0] = f'{names[0]} [{unit}]'
    _note_efforts(sheet, columns, found[-1], choices, warn)
    for kind, (one, other) in columns.rivals(sheet.headings).items():
        warn(f"'{one:.60}' is taken, and not '{other:.60}'; --column {kind}=… chooses otherwise")
    lines, pairs = len(set(values.lines)), list(zip(columns.quantities, found, strict=True))
    taken = zip(wanted.quantities, names, map(np.all, np.isnan(rows.T)), strict=True)
    return CsvLog(
        rows,
        {q.name: name for q, name, absent in taken if name and not absent},
        lines,
        lines - len(set(values.lines[used])),
        tuple({q.kind: None for q, column in pairs if column and not column.unit}),
    )


def _find(sheet: Sheet, columns: Columns, choices: Choices) -> list[Column | None]:
    if sheet.headed:
        return columns.find(sheet.headings, sheet.units)
    # Velocities may be left out.
    unnamed = [q for q in columns.quantities if not choices.columns.keys() & {q.kind, q.name}]
    if all(quantity.kind == 'vel' for quantity in unnamed):
        return columns.find(sheet.headings)
    kinds, (_, cells) = [quantity.kind for quantity in columns.quantities], next(sheet.rows)
    if cells[1] and not is_number(cells[1]):
        kinds = ['time', 'joint', *_KINDS]
    elif len(sheet.headings) == len(kinds) + 1 and cells[0].isdecimal() and cells[1].isdecimal():
        kinds.insert(1, 'nanosec')
    if len(sheet.headings) < len(kinds):
        kinds = [kind for kind in kinds if kind != 'vel']
    spans = {kind: (kinds.index(kind) + 1, kinds.index(kind) + kinds.count(kind)) for kind in kinds}
    example = (f'--column {k}={a}' + f'-{b}' * (b > a) for k, (a, b) in spans.items())
    raise InputError(
        f'it has no header, and {len(sheet.headings)} columns; say by their numbers which holds '
        f'what, as in {" ".join(example)}'
    )


def _values(sheet: Sheet, found: list[Column | None], last: int) -> _Values:
    """`last` is the number of a line without an end, which may have been cut anywhere."""
    numbers, rows, lines, joints = Numbers(sheet.headings, found), [], [], []
    for line, cells in sheet.rows:
        try:
            rows.append(numbers.read(line, cells))
        except InputError:
            if line < last:
                raise
            rows.append(numbers.read(line, []))
        lines.append(line)
        joints.append('' if sheet.joint is None else ''.join(cells[sheet.joint : sheet.joint + 1]))
    if not rows:
        raise InputError('it has no rows under its header')
    return _Values(np.array(rows), np.array(lines), np.array(joints, dtype=object))


def _with_whole_times(values: _Values) -> tuple[_Values, bool]:
    """Take off the last column. If it has the fractions of whole seconds, add them, and say so."""
    table, fractions = values.table[:, :-1], values.table[:, -1]
    whole = not (table[:, 0] % 1 > 0).any()
    if split := bool(whole and (fractions < 1).any() and not (fractions >= 1).any()):
        table[:, 0] += fractions
    return values._replace(table=table), split


def _by_column(values: _Values, time: str | None) -> tuple[list[Array], Array]:
    """Return the tables to be aligned, and the rows that count.

    Where whole rows seldom follow each other, as when PlotJuggler exports several topics, each
    column is a table by itself.
    """
    table, known = values.table, ~np.isnan(values.table)
    some = np.asarray(known[:, 1:].any(axis=1))  # Any other is of another topic, or cut short.
    whole: Array = known[:, known.any(axis=0)].all(axis=1) & some
    if whole.any() and 2 * (whole[some][1:] & whole[some][:-1]).sum() >= whole.sum() - 1:
        series, used = [table[some]], whole
    else:
        used = some & known[:, 0]
        each = [known[:, i] & used for i in range(1, table.shape[1])]
        first = next((rows for rows in each if rows.any()), used)
        series = [table[rows if rows.any() else first][:, [0, i]] for i, rows in enumerate(each, 1)]
    if not used.any():
        raise InputError(f'no row is as long as the header, and has a number under {time}')
    return series, used


def _joints_of(values: _Values, wanted: Columns, heading: str) -> list[str]:
    """Return what the column of joints calls each of the model's."""
    seen = list(dict.fromkeys(values.joints[~np.isnan(values.table).all(axis=1)]))
    said = [wanted.read(f'{name.removesuffix(".0")}/position') for name in seen]
    own = []
    for quantity in (q for q in wanted.quantities if q.kind == 'pos'):
        places = wanted.ranking.best(quantity, said)
        if len(places) != 1 or seen[places[0]] in own:
            raise InputError(
                f"the column '{heading:.60}' has {', '.join(seen):.300}, and not just one "
                f"'{quantity.joint}'; name the log's joint for each controlled one with --joints"
            )
        own.append(seen[places[0]])
    return own


def _by_joint(values: _Values, own: list[str]) -> tuple[list[Array], Array]:
    """Return the tables to be aligned, and the rows that count."""
    known: Array = ~np.isnan(values.table)
    each = [(values.joints == joint) & known[:, 0] for joint in own]
    whole = known[:, known.any(axis=0)].all(axis=1)
    return [values.table[rows] for rows in each], np.any(each, axis=0) & whole


def _name(sheet: Sheet, column: Column) -> str:
    heading = sheet.headings[column.place]
    return heading if column.unit in heading.replace('_', '/') else f'{heading} [{column.unit}]'


def _note_efforts(
    sheet: Sheet, columns: Columns, last: Column | None, given: Choices, warn: Callable[[str], None]
) -> None:
    """Point out currents without a scale, and a command that was taken in place of them."""
    assert last is not None
    heading, said = sheet.headings[last.place], list(map(columns.read, sheet.headings))
    currents = [h for h, m in zip(sheet.headings, said, strict=True) if m.doubt == Doubt.CURRENT]
    chosen = given.columns.keys() & {'tau', 'tau1'}
    if heading in currents and not given.scaled:
        warn(f"'{heading:.60}' seems to be a current; set drive.torque_scale to the N·m of a unit")
    elif said[last.place].doubt == Doubt.COMMANDED and currents and not chosen:
        warn(
            f"'{heading:.60}' is a command, and not a measurement; with drive.torque_scale set, "
            f"currents such as '{currents[-1]:.60}' are used in its place"
        )

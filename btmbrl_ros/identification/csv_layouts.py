"""The layouts in which programs export a log, brought to two: a row a sample, or a row a joint.

`ros2 topic echo --csv` and `rostopic echo -p` write a message a row, with its joints' names in it.
Such a row is cut into one for each joint.
"""

import itertools
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from btmbrl_ros.errors import InputError
from btmbrl_ros.support.csv_columns import Columns, named
from btmbrl_ros.support.csv_headings import key
from btmbrl_ros.support.csv_table import (
    Header,
    Row,
    find_header,
    first_lines,
    is_data,
    is_number,
    rows_below,
    with_units,
)

_ECHOED = ['sec', 'nanosec', 'name', 'position', 'velocity', 'effort']
#: The headings of a column of joints' names, the surer first; and of one in a list of those.
_JOINT = (
    re.compile(r'(joint|axis|motor)(names?|id|idx|index|no|number)?'),
    re.compile(r'.*names?|id'),
)
_LISTED = re.compile(r'.*names?(\d+)')
_LAST_NUMBER = re.compile(r'[_. ]?\[?\d+\]?(?=\D*$)')


class Sheet(NamedTuple):
    """A log's table. Several rows may have the number of one line."""

    headings: list[str]
    units: list[str]
    rows: Iterator[Row]
    #: The place of the column that says which joint a row is of, if there is one.
    joint: int | None = None
    #: Whether the headings are the file's, and not made up from the columns' numbers.
    headed: bool = True


def sheet_of(text: str, columns: Columns, mapped: Mapping[str, str]) -> Sheet:
    """Recognise the layout of a log. `mapped` is what `--column` says."""
    header = find_header(text, columns, least=3)
    quantities, kinds = columns.likeness(header.cells) if header else (0, 0)
    if header is not None and (quantities >= 2 or kinds >= 3):
        sheet = Sheet(header.cells, *with_units(rows_below(text, header)))
    else:
        sheet = _by_its_numbers(text, mapped)
    if 'joint' in mapped:
        return sheet._replace(joint=named(mapped['joint'], sheet.headings)[0])
    return sheet if sheet.joint is not None else _by_joint(sheet, columns)


def _by_its_numbers(text: str, mapped: Mapping[str, str]) -> Sheet:
    """Return the table of a file in which no heading is known. It may have none."""
    lines = list(first_lines(text, least=3))
    rows = [line for line in lines if sum(map(is_number, line.cells)) >= 3]
    rows = [line for line in rows if is_data(line.cells) or _echoed(line.cells)]
    if not rows:
        raise InputError('not a log: expected a bag, or a table of numbers')
    first = max(
        (row for row in rows if row.line == rows[0].line),
        key=lambda row: sum(map(is_number, row.cells)) / len(row.cells),
    )
    start, width = Header(first.line - 1, first.delimiter, []), len(first.cells)
    echoed = [bool(_echoed(row.cells)) for row in rows if row.delimiter == first.delimiter]
    if 2 * sum(echoed) > len(echoed) and not mapped.keys() & {'joint', 'pos', 'pos1'}:
        each = ((n, row) for n, cells in rows_below(text, start) for row in _echoed(cells) or [[]])
        return Sheet(_ECHOED, [], each, _ECHOED.index('name'))
    above = [line for line in lines if line.line < first.line and line.delimiter == first.delimiter]
    # Numbers can be headings too, as pandas writes them.
    counts = first.cells == [str(i) for i in range(width)] or set(first.cells) <= {*mapped.values()}
    for header in [first] if counts else [line for line in above if len(line.cells) == width]:
        return Sheet(header.cells, *with_units(rows_below(text, header)))
    numbered = [f'column {i + 1}' for i in range(width - (not first.cells[-1]))]
    return Sheet(numbered, [], rows_below(text, start), headed=False)


def _echoed(cells: list[str]) -> list[list[str]]:
    """Cut a JointState of `ros2 topic echo --csv` into rows, or return none if it is not one.

    It has the stamp, the frame, the names and three lists, of which an empty one leaves one empty
    cell. The frame of the plant node's `state` has commas in it, and may be cut off by '...'.
    """
    words = [bool(cell) and not (is_number(cell) or re.search(r'=|\.\.\.', cell)) for cell in cells]
    end = max((i + 1 for i, word in enumerate(words) if word), default=0)
    start = next((i for i in range(end, 3, -1) if not words[i - 1]), 3)
    if end <= start or not (cells[0].isdecimal() and cells[1].isdecimal()):
        return []
    lists, rest = [cells[start:end]], cells[end:]
    for _ in range(3):
        size = 1 if rest[:1] == [''] else end - start
        if len(rest) < size:
            return []
        lists.append(rest[:size] * ((end - start) // size))
        rest = rest[size:]
    return [] if any(rest) else [[*cells[:2], *row] for row in zip(*lists, strict=True)]


def _by_joint(sheet: Sheet, columns: Columns) -> Sheet:
    """Find the column, or the list of columns, that holds the joints' names."""
    keys, said = list(map(key, sheet.headings)), list(map(columns.read, sheet.headings))
    positions = [m for m in said if m.kind == 'pos']
    listed = {int(match[1]): i for i, k in enumerate(keys) if (match := _LISTED.fullmatch(k))}
    if listed and listed.keys() <= {m.number for m in positions}:
        first = list(itertools.islice(sheet.rows, 100))
        sheet = sheet._replace(rows=itertools.chain(first, sheet.rows))
        names = (''.join(cells[i : i + 1]) for _, cells in first for i in listed.values())
        if any(name and not is_number(name) for name in names):  # PlotJuggler leaves them empty.
            return _unlisted(sheet, listed, [None if m.kind == 'time' else m.number for m in said])
    if any(m.joint or m.number is not None for m in positions):
        return sheet
    places = (i for pattern in _JOINT for i, k in enumerate(keys) if pattern.fullmatch(k))
    return sheet._replace(joint=next(places, None))


def _unlisted(sheet: Sheet, listed: dict[int, int], numbers: list[int | None]) -> Sheet:
    """Cut each row with `name0`, `position0`, `name1`, … into a row for each number."""
    shared = [i for i, number in enumerate(numbers) if number is None]
    stems = [_LAST_NUMBER.sub('', heading) for heading in sheet.headings]
    own = {n: {stems[i]: i for i, m in enumerate(numbers) if m == n} for n in listed}
    first = min(listed)
    common = [stem for stem in own[first] if all(stem in places for places in own.values())]
    if stems[listed[first]] not in common:
        return sheet
    cuts, last = [shared + [own[n][stem] for stem in common] for n in listed], len(numbers) - 1
    rows = (
        (line, [cells[i] for i in cut] if len(cells) > last else [])
        for line, cells in sheet.rows
        for cut in cuts
    )
    headings = [sheet.headings[i] for i in shared] + common
    units = [''.join(sheet.units[i : i + 1]) for i in cuts[0]]
    return Sheet(headings, units, rows, headings.index(stems[listed[first]]))

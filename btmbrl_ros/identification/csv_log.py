"""Logs of motion as tables of text, in the forms that programs and spreadsheets save."""

import csv
import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.identification.csv_columns import Column, Columns, is_unit
from btmbrl_ros.models.base import Model
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.support.text import read_text

MAX_BYTES = 256 << 20
MAX_LINE = 100_000
#: The header is sought in so many lines.
_PREAMBLE = 100
_DELIMITERS = ',;\t| '
_SHEET_ERROR = r'#(?:n/a|[a-z/0]+[!?])'
_MISSING = re.compile(rf'-?nan|n/?a|null|none|-*|{_SHEET_ERROR}')
_COMMENT = re.compile(rf'(?!{_SHEET_ERROR})#', re.IGNORECASE)
_NUMBER = re.compile(r'[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?', re.ASCII)


def read_csv(
    path: Path, model: Model, mapped: Mapping[str, str], warn: Callable[[str], None]
) -> Iterator[Array]:
    """Yield the rows (t, x, u) in SI units. What the log lacks is NaN.

    The caller adds the file's name to any error.
    """
    columns, text = Columns(model, mapped), read_text(path, MAX_BYTES)
    start, delimiter, header = _header(text, columns)
    lines = itertools.islice(_lines(text), start, None)
    rows = ((number, _cells(line, delimiter)) for number, line in lines if not _COMMENT.match(line))
    rows = (row for row in rows if any(row[1]) and row[1] != header)
    first = list(itertools.islice(rows, 1))
    units = first[0][1] if first and any(map(is_unit, first[0][1])) else []
    found, numbers = columns.find(header, units), _Numbers()
    if columns.spare(header):
        warn('the log has more numbered columns than the model has joints; the first are used')
    for number, cells in itertools.chain([] if units else first, rows):
        try:
            yield numbers.row(cells, header, found)
        except InputError as error:
            raise InputError(f'line {number}: {error}') from None


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, match in enumerate(re.finditer(r'^.*', text, re.MULTILINE), 1):
        if match.end() - match.start() > MAX_LINE:
            raise InputError(f'line {number}: longer than the limit of {MAX_LINE} characters')
        yield number, match[0]


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == ' ':
        line = ' '.join(line.split())
    reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    return [cell.strip() for cell in next(reader, [])]


def _header(text: str, columns: Columns) -> tuple[int, str, list[str]]:
    """Return the number, delimiter and cells of the line that names the most quantities."""
    best, most = None, -1
    for number, line in itertools.islice(_lines(text), _PREAMBLE):
        for delimiter in _DELIMITERS:
            cells = _cells(line.lstrip('#% '), delimiter)
            if len(cells) > 2 and (count := columns.count(cells)) > most:
                best, most = (number, delimiter, cells), count
        if most == len(columns.quantities):
            break
    if best is None:
        raise InputError('not a log: expected a bag, or a table with a line of headings')
    return best


class _Numbers:
    """Reads cells. A file has one decimal mark, so that 1,234 is never taken for two numbers."""

    def __init__(self) -> None:
        self._mark = ''

    def row(self, cells: list[str], header: list[str], columns: list[Column | None]) -> Array:
        if any(cells[len(header) :]):
            raise InputError(
                f'{len(cells)} values under {len(header)} headings; '
                'with decimal commas, separate the values by semicolons'
            )
        row = np.full(len(columns), math.nan)
        # A short row may have lost any of its cells, or end in half a number.
        if not any(header[len(cells) :]):
            for i, column in enumerate(columns):
                if column is not None:
                    row[i] = column.factor * self._number(cells[column.place], header[column.place])
        return row

    def _number(self, cell: str, heading: str) -> float:
        text = cell.lower().replace('−', '-')
        if _MISSING.fullmatch(text):
            return math.nan
        if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text.replace(',', '.'))):
            raise InputError(f"'{cell:.40}' under '{heading:.60}' is not a finite number")
        mark = ',' if ',' in text else '.' if '.' in text else self._mark
        if self._mark not in ('', mark):
            raise InputError(
                f"'{cell:.40}' under '{heading:.60}' has '{mark}' where earlier numbers have "
                f"'{self._mark}'; use one decimal mark, and no separator of thousands"
            )
        self._mark = mark
        return value

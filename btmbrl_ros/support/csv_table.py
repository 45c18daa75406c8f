"""Tables of numbers as text, in the forms that programs and spreadsheets save."""

import csv
import itertools
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.support.csv_columns import Column, Columns, is_unit

MAX_LINE = 100_000
#: The header is sought in so many lines.
_PREAMBLE = 100
_DELIMITERS = ',;\t| '
_SHEET_ERROR = r'#(?:n/a|[a-z/0]+[!?])'
_MISSING = re.compile(rf'-?nan|n/?a|null|none|-*|{_SHEET_ERROR}')
_COMMENT = re.compile(rf'(?!{_SHEET_ERROR})#', re.IGNORECASE)
_NUMBER = re.compile(r'[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?', re.ASCII)


class Header(NamedTuple):
    """The line of headings. Lines count from 1."""

    line: int
    delimiter: str
    cells: list[str]


def find_header(text: str, columns: Columns, least: int) -> Header | None:
    """Return the line of at least `least` cells that names the most quantities."""
    best, most = None, -1
    for number, line in itertools.islice(_lines(text), _PREAMBLE):
        for delimiter in _DELIMITERS:
            cells = _cells(line.lstrip('#% '), delimiter)
            if len(cells) >= least and (count := columns.count(cells)) > most:
                best, most = Header(number, delimiter, cells), count
        if most == len(columns.quantities):
            break
    return best


class Table:
    """Yields, once, each line's number with its quantities in SI units. What it lacks is NaN."""

    def __init__(self, text: str, header: Header, columns: Columns) -> None:
        start, delimiter, self._headings = header
        lines = itertools.islice(_lines(text), start, None)
        rows = ((n, _cells(line, delimiter)) for n, line in lines if not _COMMENT.match(line))
        rows = (row for row in rows if any(row[1]) and row[1] != header.cells)
        first = list(itertools.islice(rows, 1))
        units = first[0][1] if first and any(map(is_unit, first[0][1])) else []
        self._rows = itertools.chain([] if units else first, rows)
        #: The column of each quantity, or None for velocities that the table does not have.
        self.columns = columns.find(header.cells, units)

    def __iter__(self) -> Iterator[tuple[int, Array]]:
        numbers = _Numbers()
        for number, cells in self._rows:
            try:
                yield number, numbers.row(cells, self._headings, self.columns)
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

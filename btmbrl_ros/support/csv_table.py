"""Tables of numbers as text, in the forms that programs and spreadsheets save."""

import contextlib
import csv
import itertools
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.support.csv_columns import Column, Columns
from btmbrl_ros.support.csv_headings import is_unit

MAX_LINE = 100_000
#: The header is sought in so many lines.
_PREAMBLE = 100
_DELIMITERS = ',;\t| '
_SHEET_ERROR = r'#(?:n/a|[a-z/0]+[!?])'
_MISSING = re.compile(rf'-?nan|n/?a|null|none|-*|{_SHEET_ERROR}')
_COMMENT = re.compile(rf'(?!{_SHEET_ERROR})#', re.IGNORECASE)
_NUMBER = re.compile(r'[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?', re.ASCII)
_DATE = re.compile(r'(\d{4}-\d\d-\d\d)[t ](\d\d:\d\d:\d\d(?:\.\d+)?)(?:z|[-+]\d\d:?\d\d)?')
#: A line's number, from 1, and its cells.
Row = tuple[int, list[str]]


class Header(NamedTuple):
    """The line of headings."""

    line: int
    delimiter: str
    cells: list[str]


def first_lines(text: str, least: int) -> Iterator[Header]:
    """Yield each way to cut one of the first lines into at least `least` cells."""
    for number, line in itertools.islice(_lines(text), _PREAMBLE):
        for delimiter in _DELIMITERS:
            if len(cells := _cells(line.lstrip('#% '), delimiter)) >= least:
                yield Header(number, delimiter, cells)


def find_header(text: str, columns: Columns, least: int) -> Header | None:
    """Return the line of at least `least` cells that names the most quantities."""
    return max(
        first_lines(text, least), key=lambda line: columns.likeness(line.cells), default=None
    )


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a number, or a mark for a missing one."""
    text = cell.lower().replace('−', '-')
    return bool(_NUMBER.fullmatch(text) or (text and _MISSING.fullmatch(text)))


def is_data(cells: list[str]) -> bool:
    """Tell whether most of what a line holds is numbers."""
    return 2 * sum(map(is_number, cells)) > sum(map(bool, cells))


def rows_below(text: str, header: Header) -> Iterator[Row]:
    """Yield the lines after the header, without comments, empty rows and the header again."""
    for number, line in itertools.islice(_lines(text), header.line, None):
        if not _COMMENT.match(line):
            cells = _cells(line, header.delimiter)
            if any(cells) and cells != header.cells:
                yield number, cells


def with_units(rows: Iterator[Row]) -> tuple[list[str], Iterator[Row]]:
    """Return the row of units that the rows may begin with, and the other rows."""
    first = list(itertools.islice(rows, 1))
    if first and any(map(is_unit, first[0][1])) and not is_data(first[0][1]):
        return first[0][1], rows
    return [], itertools.chain(first, rows)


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


class Numbers:
    """Reads rows. A file has one decimal mark, so that 1,234 is never taken for two numbers."""

    def __init__(self, header: list[str], columns: list[Column | None]) -> None:
        self._header, self._columns, self._mark = header, columns, ''

    def read(self, line: int, cells: list[str]) -> Array:
        """Return the values of the columns in SI units. What the row lacks is NaN."""
        header, row = self._header, np.full(len(self._columns), math.nan)
        try:
            if any(cells[len(header) :]):
                raise InputError(
                    f'{len(cells)} values under {len(header)} headings; '
                    'with decimal commas, separate the values by semicolons'
                )
            # A short row may have lost any of its cells, or end in half a number.
            for i, column in enumerate([] if any(header[len(cells) :]) else self._columns):
                if column is not None:
                    row[i] = column.factor * self._number(cells[column.place], header[column.place])
        except InputError as error:
            raise InputError(f'line {line}: {error}') from None
        return row

    def _number(self, cell: str, heading: str) -> float:
        text = cell.lower().replace('−', '-')
        if _MISSING.fullmatch(text):
            return math.nan
        if date := _DATE.fullmatch(text):
            with contextlib.suppress(ValueError):
                return int(np.datetime64(f'{date[1]}T{date[2]}', 'us').astype(np.int64)) / 1e6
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

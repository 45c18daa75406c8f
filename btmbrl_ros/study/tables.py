"""Rows as aligned text, and as a CSV file."""

import csv
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from btmbrl_ros.errors import InputError


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Return rows of cells as lines with aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return '\n'.join('  '.join(map(str.ljust, row, widths)).rstrip() for row in rows)


def shown(value: Any, digits: int = 5) -> str:
    """Return a value as a short cell of one line."""
    if isinstance(value, (list, tuple)):
        return '[' + ', '.join(shown(item, 3) for item in value) + ']'
    if isinstance(value, bool):
        return json.dumps(value)
    if isinstance(value, float):
        return f'{value:.{digits}g}'
    return '-' if value is None else ' '.join(str(value).split())


class CsvTable:
    """A new CSV file that gets each row at once, so that a sweep that is killed loses none."""

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        try:
            self._file = path.open('x', encoding='utf-8', newline='')
        except OSError as error:
            raise InputError(f'{path}: cannot be created: {error.strerror}') from None
        self._path, self._columns, self._writer = path, columns, csv.writer(self._file)
        self._writer.writerow(columns)
        self._top = self._file.tell()

    def add(self, row: Mapping[str, Any]) -> None:
        """Append a row."""
        self._writer.writerow(_cell(row[name]) for name in self._columns)
        self._file.flush()

    def close(self, rows: Iterable[Mapping[str, Any]]) -> None:
        """Write the same rows again in their final order. A file without any is removed."""
        with self._file:
            self._file.seek(self._top)
            for row in rows:
                self.add(row)
            empty = self._file.tell() == self._top
        if empty:
            self._path.unlink(missing_ok=True)


def _cell(value: Any) -> Any:
    if isinstance(value, (list, tuple, bool)):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, str) and value.lstrip().startswith(('=', '+', '-', '@')):
        return "'" + value  # A spreadsheet would take it for a formula.
    return value

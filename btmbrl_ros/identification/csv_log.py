"""Logs of motion as tables of text."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from btmbrl_ros.errors import InputError
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.base import Model
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.support.csv_columns import Columns
from btmbrl_ros.support.csv_table import Table, find_header
from btmbrl_ros.support.text import read_text

MAX_BYTES = 256 << 20


def read_csv(
    path: Path, model: Model, mapped: Mapping[str, str], warn: Callable[[str], None]
) -> Iterator[Array]:
    """Yield the rows (t, x, u) in SI units. What the log lacks is NaN.

    The caller adds the file's name to any error.
    """
    groups = {'x': ('',) * model.states, 'u': ('',) * model.inputs}
    if isinstance(model, Arm):
        groups = dict.fromkeys(('pos', 'vel', 'tau'), model.joints)
    columns, text = Columns(groups, mapped), read_text(path, MAX_BYTES)
    header = find_header(text, columns, least=3)
    if header is None:
        raise InputError('not a log: expected a bag, or a table with a line of headings')
    table = Table(text, header, columns)
    if columns.spare(header.cells):
        warn('the log has more numbered columns than the model has joints; the first are used')
    yield from (row for _, row in table)

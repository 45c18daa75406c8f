"""Reading the sqlite3 file of a bag, and saving what is left of a damaged one."""

import sqlite3
import struct
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from pathlib import Path
from typing import IO

from btmbrl_ros.bags.compression import MAX_RECORD

MAGIC = b'SQLite format 3\0'
_TABLE_LEAF = 0x0D
#: Bytes of an integer of each serial type. Types 8 and 9 are the constants 0 and 1.
_INTEGER_SIZES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}
#: The second is raised when SQLite's own message quotes corrupt text.
_FAULTS = (sqlite3.DatabaseError, UnicodeDecodeError)
_Row = tuple[int, int, int, bytes]  # id, topic id, time, data


class SqliteFile:
    """The topics and messages of one file. `damaged` is called with what is wrong with it."""

    def __init__(self, path: Path, damaged: Callable[[str], None]) -> None:
        self._path, self._damaged = path, damaged

    def topics(self) -> dict[str, str]:
        """Return the type of each topic that has messages."""
        declared = self._declared()
        try:
            with closing(self._connect()) as database:
                used = {
                    row[0] for row in database.execute('SELECT DISTINCT topic_id FROM messages')
                }
        except _FAULTS:
            used = {topic for _, topic, _, _ in self._salvage()}
        return dict(declared[topic] for topic in declared if topic in used)

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        """Yield (topic, time of recording, data) in the order of recording."""
        names = {key: name for key, (name, _) in self._declared().items() if name in topics}
        query = (
            'SELECT id, topic_id, timestamp, data FROM messages '
            f'WHERE topic_id IN ({", ".join("?" * len(names))}) ORDER BY id'
        )
        last = -1
        try:
            with closing(self._connect()) as database:
                for row, topic, time, data in database.execute(query, list(names)):
                    last = row
                    if isinstance(time, int) and isinstance(data, bytes):
                        yield names[topic], time, data
        except _FAULTS:
            for row, topic, time, data in self._salvage():
                if row > last and topic in names:
                    yield names[topic], time, data

    def _connect(self) -> sqlite3.Connection:
        # `immutable` creates no file beside the user's. `Bag` has merged any journal into a copy.
        return sqlite3.connect(f'{self._path.absolute().as_uri()}?immutable=1', uri=True)

    def _declared(self) -> dict[int, tuple[str, str]]:
        declared = {}
        try:
            with closing(self._connect()) as database:
                database.execute('PRAGMA writable_schema = ON')  # Accepts a file that is too short.
                for key, name, kind in database.execute('SELECT id, name, type FROM topics'):
                    declared[key] = str(name), str(kind)
        except _FAULTS as error:
            self._damaged(f'has no readable table of topics ({error})')
        return declared

    def _salvage(self) -> Iterator[_Row]:
        """Yield the messages on the pages that are left.

        SQLite reaches rows through inner pages, which are written later than their leaves, so a
        lost tail can hide every row. A recorder only appends: the leaves are in order.
        """
        self._damaged('is cut short or corrupt; the messages that are left are read')
        with self._path.open('rb') as file, self._path.open('rb') as overflow:
            size = int.from_bytes(file.read(18)[16:], 'big')
            size = 1 << 16 if size == 1 else size
            file.seek(size)
            while size >= 512 and len(page := file.read(size)) == size:
                if page[0] != _TABLE_LEAF:
                    continue
                for cell in range(min(int.from_bytes(page[3:5], 'big'), size // 2 - 4)):
                    (at,) = struct.unpack_from('>H', page, 8 + 2 * cell)
                    try:
                        yield _message(*_cell(page, at, overflow))
                    except (IndexError, KeyError, ValueError):
                        continue  # A row of another table, or one whose end is lost.


def _cell(page: bytes, at: int, file: IO[bytes]) -> tuple[int, bytes]:
    """Return the id and the record of a row; see "B-tree Pages" in SQLite's file format."""
    length, at = _varint(page, at)
    row, at = _varint(page, at)
    size, local = len(page), length
    if length > MAX_RECORD:
        raise ValueError('too long')
    if length > size - 35:
        least = (size - 12) * 32 // 255 - 23
        local = least + (length - least) % (size - 4)
        local = local if local <= size - 35 else least
    record, link = bytearray(page[at : at + local]), page[at + local : at + local + 4]
    while len(record) < length:
        following = int.from_bytes(link, 'big')
        file.seek(max(following - 1, 0) * size)
        more = file.read(size)
        if not following or len(more) < size:
            raise ValueError('cut short')
        link = more[:4]
        record += more[4:]
    return row, bytes(record[:length])


def _message(row: int, record: bytes) -> _Row:
    start, at = _varint(record, 0)
    kinds = []
    while at < start:
        kind, at = _varint(record, at)
        kinds.append(kind)
    key, *integers, blob = kinds
    values = []
    for kind in integers:
        end = at + _INTEGER_SIZES[kind]
        values.append(int.from_bytes(record[at:end], 'big', signed=True) + (kind == 9))
        at = end
    topic, time = values
    if key or blob != 12 + 2 * (len(record) - at):
        raise ValueError('not a message')
    return row, topic, time, record[at:]


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    return value << 8 | data[at + 8], at + 9

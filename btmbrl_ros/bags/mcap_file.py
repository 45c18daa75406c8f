"""Reading an MCAP file from front to back.

The libraries need the index at a file's end, or drop a chunk that was cut. A recorder that is
killed leaves just that, so the few record types that carry messages are read here.
"""

import io
import struct
import zlib
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import IO

from btmbrl_ros.bags.compression import MAX_RECORD, unpack

MAGIC = b'\x89MCAP0\r\n'
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _STATISTICS = 0x02, 0x03, 0x04, 0x05, 0x06, 0x0B
_USED = (_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _STATISTICS)
_FRAME = struct.Struct('<BQ')  # opcode, length
_FOOTER_RECORD = struct.Struct('<BQQQI8s')  # frame, start of the summary, …, magic
_MESSAGE_HEAD = struct.Struct('<HIQQ')  # channel, sequence, log time, publish time
_CHUNK_CRC_AT, _CHUNK_COMPRESSION_AT, _CHANNEL_COUNTS_AT = 24, 28, 46


class McapFile:
    """The topics and messages of one file. `damaged` is called with what is wrong with it."""

    def __init__(self, path: Path, damaged: Callable[[str], None]) -> None:
        self._path, self._damaged = path, damaged
        self._schemas: dict[int, str] = {}
        self._channels: dict[int, tuple[str, str]] = {}

    def topics(self) -> dict[str, str]:
        """Return the type of each topic that has messages."""
        used = self._summary() or {channel for channel, _, _ in self._scan()}
        return dict(self._channels[channel] for channel in sorted(used & set(self._channels)))

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        """Yield (topic, time of recording, data) in the order of the file."""
        self._summary()  # It repeats the channels, should a damaged chunk hold the first copy.
        for channel, time, body in self._scan():
            topic, _ = self._channels.get(channel, ('', ''))
            if topic in topics:
                yield topic, time, body[_MESSAGE_HEAD.size :]

    def _summary(self) -> set[int]:
        """Return the channels with messages, by the summary; none if there is no summary."""
        used: set[int] = set()
        with self._path.open('rb') as file:
            size = file.seek(0, io.SEEK_END)
            file.seek(max(size - _FOOTER_RECORD.size, 0))
            try:
                opcode, _, start, _, _, magic = _FOOTER_RECORD.unpack(file.read())
                if opcode != _FOOTER or magic != MAGIC or not 0 < start < size:
                    return used
                file.seek(start)
                for opcode, body, _ in _records(file):
                    self._declare(opcode, body)
                    if opcode == _STATISTICS:
                        counts, _ = _prefixed(body, _CHANNEL_COUNTS_AT - 4)
                        used = {c for c, count in struct.iter_unpack('<HQ', counts) if count}
            except struct.error:
                return set()
        return used

    def _scan(self) -> Iterator[tuple[int, int, bytes]]:
        with self._path.open('rb') as file:
            file.seek(len(MAGIC))
            try:
                for opcode, body, whole in _records(file):
                    if opcode == _FOOTER:
                        return
                    inner = self._chunk(body, whole) if opcode == _CHUNK else None
                    for kind, record, complete in inner or [(opcode, body, whole)]:
                        if complete and kind == _MESSAGE:
                            channel, _, time, _ = _MESSAGE_HEAD.unpack_from(record)
                            yield channel, time, record
                        elif complete:
                            self._declare(kind, record)
            except struct.error:
                pass
        self._damaged('is cut short or was never closed; it is read as far as it goes')

    def _chunk(self, body: bytes, whole: bool) -> Iterator[tuple[int, bytes, bool]]:
        size, crc = struct.unpack_from('<QI', body, _CHUNK_CRC_AT - 8)
        compression, at = _prefixed(body, _CHUNK_COMPRESSION_AT)
        (length,) = struct.unpack_from('<Q', body, at)
        content = body[at + 8 : at + 8 + length]
        if compression:
            content = unpack(io.BytesIO(content), compression.decode(errors='replace'))
        if whole and (len(content) != size or (crc and zlib.crc32(content) != crc)):
            self._damaged('has a corrupt chunk, whose messages are left out')
        else:
            yield from _records(io.BytesIO(content))

    def _declare(self, opcode: int, body: bytes) -> None:
        if opcode == _SCHEMA:
            (schema,) = struct.unpack_from('<H', body)
            self._schemas[schema] = _prefixed(body, 2)[0].decode(errors='replace')
        elif opcode == _CHANNEL:
            channel, schema = struct.unpack_from('<HH', body)
            topic = _prefixed(body, 4)[0].decode(errors='replace')
            self._channels[channel] = topic, self._schemas.get(schema, '')


def _records(stream: IO[bytes]) -> Iterator[tuple[int, bytes, bool]]:
    """Yield (opcode, body, whether the body is whole), up to the footer or to damage."""
    while len(frame := stream.read(_FRAME.size)) == _FRAME.size:
        opcode, length = _FRAME.unpack(frame)
        if opcode == _FOOTER:
            yield opcode, b'', True
        if opcode in (0, _FOOTER) or length > (MAX_RECORD if opcode in _USED else 1 << 40):
            return
        if opcode in _USED:
            body = stream.read(length)
            yield opcode, body, len(body) == length
        else:
            stream.seek(length, io.SEEK_CUR)


def _prefixed(body: bytes, at: int) -> tuple[bytes, int]:
    """Return the bytes that follow their 32-bit length, and the offset after them."""
    (length,) = struct.unpack_from('<I', body, at)
    return body[at + 4 : at + 4 + length], at + 4 + length

"""Decompression that gives what it can of a stream that was cut short."""

from collections.abc import Iterator
from typing import IO

from btmbrl_ros.errors import InputError, require

ZSTD_MAGIC = b'\x28\xb5\x2f\xfd'
#: The largest chunk or message, packed or unpacked. rosbag2's chunks are under 1 MiB.
MAX_RECORD = 256 << 20
_BLOCK = 1 << 16


def blocks(source: IO[bytes], compression: str) -> Iterator[bytes]:
    """Yield the content of a `zstd` or `lz4` stream, up to its end or to the first damage."""
    if compression == 'zstd':
        zstandard = require('zstandard', 'bags')
        reader = zstandard.ZstdDecompressor().stream_reader(source, read_across_frames=True)
        faults: tuple[type[Exception], ...] = (zstandard.ZstdError,)
    elif compression == 'lz4':
        reader, faults = require('lz4.frame', 'bags').open(source), (EOFError, RuntimeError)
    else:
        raise InputError(f'the compression {compression!r:.40} is not known; zstd and lz4 are')
    try:
        while block := reader.read1(_BLOCK):
            yield block
    except faults:
        return


def unpack(source: IO[bytes], compression: str) -> bytes:
    """Return the content of one chunk or message."""
    content = bytearray()
    for block in blocks(source, compression):
        content += block
        if len(content) > MAX_RECORD:
            raise InputError(f'a record unpacks to more than the limit of {MAX_RECORD >> 20} MiB')
    return bytes(content)

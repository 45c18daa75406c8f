"""The checkpoint file: a NumPy archive of plain arrays and one JSON header.

An array is named `PART.KEY`, with the keys of `schema.py`. The header has the format's
version and, for each part, the metadata that say what it was learned for. A part that was kept from
an older file has its own version there.
"""

import fcntl
import io
import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from btmbrl_ros.assembly.saved import HEADER
from btmbrl_ros.checkpoints.schema import branch
from btmbrl_ros.errors import InputError
from btmbrl_ros.support.arrays import Array

FORMAT, VERSION = 'btmbrl_ros checkpoint', 5
MAX_BYTES = 256 << 20
#: The parts that are worth keeping by themselves. Any other fits only those saved with it.
LEARNED = ('estimator', 'learner')


class Part(NamedTuple):
    """What one object remembers, and plain values that describe what for."""

    metadata: dict[str, Any]
    state: dict[str, Array]


def read(path: Path) -> dict[str, Part]:
    """Return the parts of a checkpoint file, or raise `InputError`."""
    try:
        with path.open('rb') as file:
            return unpack(file)
    except OSError as error:
        raise InputError(f'cannot be read: {error.strerror or error}') from None


def unpack(file: IO[bytes]) -> dict[str, Part]:
    """Return the parts of a checkpoint, or raise `InputError`."""
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise InputError(f'larger than the limit of {MAX_BYTES >> 20} MiB')
            header = json.loads(archive.read(HEADER))
            if header['format'] != FORMAT:
                raise InputError('not a checkpoint')
            if header['version'] not in range(1, VERSION + 1):
                raise InputError(
                    f'has format version {header["version"]!r:.20}, and this release reads '
                    f'versions up to {VERSION}; upgrade btmbrl_ros'
                )
            names = (name for name in archive.namelist() if name.endswith('.npy'))
            arrays = {name[: -len('.npy')]: _array(archive.read(name)) for name in names}
        return {
            name: Part({'version': header['version'], **metadata}, branch(arrays, name))
            for name, metadata in header['parts'].items()
        }
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, json and NumPy each have errors of their own.
        raise InputError(f'not a checkpoint, or a damaged one ({error!s:.100})') from None


def pack(parts: Mapping[str, Part], file: IO[bytes]) -> None:
    """Write a checkpoint. The same parts give the same bytes."""
    metadata = {name: part.metadata for name, part in parts.items()}
    header = {'format': FORMAT, 'version': VERSION, 'parts': metadata}
    with zipfile.ZipFile(file, 'w') as archive:
        archive.writestr(zipfile.ZipInfo(HEADER), json.dumps(header))
        for name, part in parts.items():
            for key, array in part.state.items():
                with archive.open(zipfile.ZipInfo(f'{name}.{key}.npy'), 'w') as member:
                    np.save(member, array, allow_pickle=False)


def write(path: Path, parts: Mapping[str, Part]) -> None:
    """Replace these parts of a checkpoint file in one step, and keep its other learned part.

    The estimator and the learner are two processes that save to the one file.
    """
    path = path.resolve()
    temporary = path.with_name(f'.{path.name}.{os.getpid()}.tmp')
    with _locked(path.parent) as folder:
        earlier = read(path) if path.exists() else {}
        kept = {name: earlier[name] for name in LEARNED if name in earlier}
        try:
            with temporary.open('wb') as file:
                pack({**kept, **parts}, file)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
        with suppress(OSError):  # Not every file system can sync a folder.
            os.fsync(folder)


@contextmanager
def _locked(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # Without locks, the worst case is a part one interval older.
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield descriptor
    finally:
        os.close(descriptor)


def _array(data: bytes) -> Array:
    array = np.load(io.BytesIO(data), allow_pickle=False)
    if array.dtype.kind not in 'biufU':
        raise ValueError(f'an array of {array.dtype}')
    return array

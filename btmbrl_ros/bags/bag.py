"""A rosbag2 recording in any of its forms, read as a stream."""

import io
import os
import re
import shutil
import sqlite3
import tempfile
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from btmbrl_ros.bags import cdr, mcap_file, sqlite_file
from btmbrl_ros.bags.compression import ZSTD_MAGIC, blocks, unpack
from btmbrl_ros.errors import InputError
from btmbrl_ros.support.text import read_text

METADATA = 'metadata.yaml'
_SUFFIXES = ('.mcap', '.db3', '.zstd')
_JOURNALS = ('-wal', '-journal')
#: The most that a compressed file may grow. Joint states at rest shrink to about a hundredth.
_MAX_RATIO = 5000


class Message(NamedTuple):
    """A message as it is stored. `time` is that of its recording, in nanoseconds."""

    topic: str
    time: int
    data: bytes


def is_bag(path: str | os.PathLike[str]) -> bool:
    """Tell whether a path is meant as a bag, as against a text log."""
    path = Path(path).expanduser()
    named = path.name == METADATA or path.suffix in (*_SUFFIXES, '.bag')
    return path.is_dir() or named or _is_data(path)


class Bag:
    """A bag's folder, its `metadata.yaml`, or one data file. It is never written to.

    Storage and compression are told from the content. `warn` is called once for each damage.
    """

    def __init__(
        self, path: str | os.PathLike[str], warn: Callable[[str], None] = warnings.warn
    ) -> None:
        self.path = Path(path).expanduser()
        self._warn: Callable[[str], None] | None = None  # A refusal is one line, and no more.
        #: Every warning so far.
        self.warnings: list[str] = []
        #: The type of each topic that has messages.
        self.topics: dict[str, str] = {}
        with self._errors():
            self._files = self._find_files()
            for file in self._files:
                with self._open(file) as storage:
                    self.topics.update(storage.topics())
            if not self.topics:
                raise InputError('; '.join(['the bag has no messages', *self.warnings]))
        self._warn = warn
        for text in self.warnings:
            warn(f'{self.path}: {text}')

    def warn(self, text: str) -> None:
        """Report something about this bag, once."""
        if text not in self.warnings:
            self.warnings.append(text)
            if self._warn is not None:
                self._warn(f'{self.path}: {text}')

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        """Yield the messages of some topics in the order of recording."""
        with self._errors():
            for file in self._files:
                with self._open(file) as storage:
                    for topic, time, data in storage.messages(topics):
                        if data.startswith(ZSTD_MAGIC):
                            data = unpack(io.BytesIO(data), 'zstd')
                        yield Message(topic, time, data)

    def decoded(self, topics: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """Yield (topic, time of recording, message), for topics of standard types."""
        for topic, time, data in self.messages(topics):
            message = cdr.decode(data, self.topics[topic])
            if message is None:
                self.warn(f'{topic} has messages that cannot be decoded, which are left out')
            else:
                yield topic, time, message

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f'{self.path}: {error}') from None
        except OSError as error:
            raise InputError(f'{self.path}: cannot be read: {error.strerror}') from None

    def _find_files(self) -> list[Path]:
        folder = self.path.parent if self.path.name == METADATA else self.path
        if not folder.is_dir():
            if folder.stat() and _is_data(folder):
                return [folder]
            if _head(folder).startswith(b'#ROSBAG'):
                raise InputError('a ROS 1 bag; convert it with rosbags-convert')
            raise InputError("not a bag; give a bag's folder, or its .mcap or .db3 file")
        listed = self._listed(folder)
        if listed and all(_is_data(folder / name) for name in listed):
            return [folder / name for name in listed]
        files = sorted(filter(_is_data, folder.iterdir()), key=_in_counting_order)
        # Playing a compressed bag leaves an unpacked copy beside each file.
        files = [file for file in files if file.with_name(file.name + '.zstd') not in files]
        if not files:
            inner = sorted(path.parent.name for path in folder.glob(f'*/{METADATA}'))
            hint = f"; did you mean '{folder / inner[0]}'?" if inner else ''
            raise InputError(f'the folder has no MCAP or sqlite3 file{hint}')
        if len(files) < len(listed):
            self.warn(f'{METADATA} lists {len(listed)} files, and {len(files)} can be read')
        return files

    def _listed(self, folder: Path) -> list[str]:
        """Return the names of the files in the metadata, whose other content they repeat."""
        try:
            text = read_text(folder / METADATA, 64 << 20)
        except InputError:
            self.warn(f'{METADATA} is missing or unreadable; the data files are read without it')
            return []
        # Only this list is parsed, so that no version's layout of the rest can get in the way.
        block = re.search(r'relative_file_paths: *\n((?: *- .*\n?)+)', text)
        names = re.findall(r'- +[\'"]?(.*?)[\'"]? *$', block[1], re.MULTILINE) if block else []
        return list(dict.fromkeys(Path(name).name for name in names))

    @contextmanager
    def _open(self, file: Path) -> Iterator[mcap_file.McapFile | sqlite_file.SqliteFile]:
        def damaged(what: str) -> None:
            self.warn(f'{file.name} {what}')

        with _plain(file) as plain:
            if _head(plain).startswith(sqlite_file.MAGIC):
                yield sqlite_file.SqliteFile(plain, damaged)
            elif _head(plain).startswith(mcap_file.MAGIC):
                yield mcap_file.McapFile(plain, damaged)
            else:
                raise InputError(f'{file.name} unpacks to neither MCAP nor sqlite3')


@contextmanager
def _plain(file: Path) -> Iterator[Path]:
    """Give the file itself or, where it is compressed or has a journal, a temporary plain copy."""
    journals = [end for end in _JOURNALS if _head(Path(f'{file}{end}'))]
    packed = _head(file).startswith(ZSTD_MAGIC)
    if not (packed or journals):
        yield file
        return
    with tempfile.TemporaryDirectory(prefix='btmbrl_') as folder:
        copy = Path(folder) / 'data'
        if packed:
            limit = _MAX_RATIO * file.stat().st_size
            with file.open('rb') as source, copy.open('wb') as target:
                for block in blocks(source, 'zstd'):
                    target.write(block)
                    if target.tell() > limit:
                        raise InputError(f'{file.name} unpacks to over {_MAX_RATIO} times its size')
        else:
            for end in ('', *journals):
                shutil.copyfile(f'{file}{end}', f'{copy}{end}')
            with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(copy)) as database:
                database.execute('PRAGMA journal_mode = DELETE')  # Applies the journal.
        yield copy


def _head(path: Path) -> bytes:
    if not path.is_file():
        return b''
    with path.open('rb') as file:
        return file.read(len(sqlite_file.MAGIC))


def _is_data(path: Path) -> bool:
    return _head(path).startswith((mcap_file.MAGIC, sqlite_file.MAGIC, ZSTD_MAGIC))


def _in_counting_order(path: Path) -> str:
    return re.sub(r'\d+', lambda digits: digits[0].zfill(20), path.name)

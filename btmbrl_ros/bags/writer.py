"""Writing a rosbag2 bag that stays readable if the writer is killed."""

import os
import sqlite3
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from btmbrl_ros import __version__
from btmbrl_ros.bags import cdr
from btmbrl_ros.bags.bag import METADATA
from btmbrl_ros.errors import InputError, require

#: Humble reads no later layout of the metadata, and later releases still read this one.
_METADATA_VERSION = 5
_CHUNK_BYTES = 64 << 10
#: A new file is begun after so much data, which bounds the index that MCAP keeps in memory.
_FILE_BYTES = 512 << 20
#: Version 3 of rosbag2's tables, as in Humble.
_TABLES = """
CREATE TABLE schema(schema_version INTEGER PRIMARY KEY, ros_distro TEXT NOT NULL);
CREATE TABLE metadata(
  id INTEGER PRIMARY KEY, metadata_version INTEGER NOT NULL, metadata TEXT NOT NULL);
CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT NOT NULL, type TEXT NOT NULL,
  serialization_format TEXT NOT NULL, offered_qos_profiles TEXT NOT NULL);
CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER NOT NULL,
  timestamp INTEGER NOT NULL, data BLOB NOT NULL);
CREATE INDEX timestamp_idx ON messages (timestamp ASC);
INSERT INTO schema VALUES (3, 'humble');
"""


def check_target(directory: str | os.PathLike[str]) -> Path:
    """Return the folder for a new bag, or raise `InputError` if it cannot be recorded."""
    for module in ('rosbags', 'mcap'):
        require(module, 'bags')
    path = Path(directory).expanduser().absolute()
    try:
        if os.path.lexists(path) and not (path.is_dir() and not any(path.iterdir())):
            raise InputError(f'{path} exists, and a recording is never overwritten')
        parent = next(folder for folder in (path, *path.parents) if folder.exists())
    except OSError as error:
        raise InputError(f'{path} cannot be recorded to: {error.strerror}') from None
    if not (parent.is_dir() and os.access(parent, os.W_OK | os.X_OK)):
        raise InputError(f'{path} cannot be recorded to: {parent} is not a writable folder')
    return path


class BagWriter:
    """A new bag with the given topics and types. Trouble with the disk is an `OSError`."""

    def __init__(
        self, directory: str | os.PathLike[str], storage: str, topics: Mapping[str, str]
    ) -> None:
        self.path = check_target(directory)
        self.path.mkdir(parents=True, exist_ok=True)
        self._storage, self._topics = storage, dict(topics)
        self._counts: Counter[str] = Counter()
        self._spans: list[dict[str, Any]] = []
        self._time = 0
        self._begin_file()

    def write(self, topic: str, time: int, data: bytes) -> None:
        """Add a serialised message, recorded at `time` (ns)."""
        if self._bytes > _FILE_BYTES:
            self._file.close()
            self._begin_file()
        # Players sort by time, so a clock that steps back must not reorder the messages.
        self._time = time = max(time, self._time)
        self._file.write(topic, time, data)
        self._bytes += len(data)
        self._counts[topic] += 1
        span = self._spans[-1]
        span.update(start=span['start'] if span['count'] else time, end=time)
        span['count'] += 1

    def flush(self) -> None:
        """Hand all messages so far to the operating system."""
        self._file.flush()

    def close(self) -> None:
        """Finish the data file, then write the metadata."""
        self._file.close()
        temporary = self.path / f'.{METADATA}.tmp'
        try:
            temporary.write_text(yaml.safe_dump(self._metadata(), sort_keys=False, width=1 << 16))
            temporary.replace(self.path / METADATA)
        finally:
            temporary.unlink(missing_ok=True)

    def abandon(self) -> None:
        """Let go of the file after an error. What it holds can be read without metadata."""
        with suppress(OSError):
            self._file.release()

    def _begin_file(self) -> None:
        kind = _Mcap if self._storage == 'mcap' else _Sqlite
        name = f'{self.path.name}_{len(self._spans)}{kind.suffix}'
        (self.path / name).touch(exist_ok=False)  # Of two recorders, one fails here.
        self._file: _Mcap | _Sqlite = kind(self.path / name, self._topics)
        self._spans.append({'path': name, 'start': self._time, 'end': self._time, 'count': 0})
        self._bytes = 0

    def _metadata(self) -> dict[str, Any]:
        def extent(start: int, end: int, count: int) -> dict[str, Any]:
            return {
                'starting_time': {'nanoseconds_since_epoch': start},
                'duration': {'nanoseconds': end - start},
                'message_count': count,
            }

        spans, encoding = self._spans, {'serialization_format': 'cdr', 'offered_qos_profiles': ''}
        topics = [
            {
                'topic_metadata': {'name': name, 'type': kind, **encoding},
                'message_count': self._counts[name],
            }
            for name, kind in self._topics.items()
        ]
        information = {
            'version': _METADATA_VERSION,
            'storage_identifier': self._storage,
            **extent(spans[0]['start'], self._time, self._counts.total()),
            'topics_with_message_count': topics,
            'compression_format': '',
            'compression_mode': '',
            'relative_file_paths': [span['path'] for span in spans],
            'files': [
                {'path': span['path'], **extent(span['start'], span['end'], span['count'])}
                for span in spans
            ],
        }
        return {'rosbag2_bagfile_information': information}


class _Mcap:
    suffix = '.mcap'

    def __init__(self, path: Path, topics: Mapping[str, str]) -> None:
        self._stream = path.open('wb')
        self._writer = require('mcap.writer', 'bags').Writer(self._stream, _CHUNK_BYTES)
        self._writer.start('ros2', f'btmbrl_ros {__version__}')
        store, schemas, self._channels = cdr.typestore(), {}, {}
        for kind in dict.fromkeys(topics.values()):
            definition = store.generate_msgdef(kind, ros_version=2)[0].encode()
            schemas[kind] = self._writer.register_schema(kind, 'ros2msg', definition)
        for topic, kind in topics.items():
            about = {'offered_qos_profiles': '', 'topic_type_hash': store.hash_rihs01(kind)}
            self._channels[topic] = self._writer.register_channel(
                topic, 'cdr', schemas[kind], about
            )

    def write(self, topic: str, time: int, data: bytes) -> None:
        self._writer.add_message(self._channels[topic], time, data, time)

    def flush(self) -> None:
        self._writer.flush()

    def close(self) -> None:
        self._writer.finish()
        self.release()

    def release(self) -> None:
        self._stream.close()


class _Sqlite:
    suffix = '.db3'

    def __init__(self, path: Path, topics: Mapping[str, str]) -> None:
        self._keys = {topic: key for key, topic in enumerate(topics, start=1)}
        self._rows: list[tuple[int, int, bytes]] = []
        try:
            self._database = sqlite3.connect(path)
            self._database.executescript('PRAGMA synchronous = OFF;' + _TABLES)
        except sqlite3.Error as error:
            raise OSError(str(error)) from None
        rows = [(self._keys[topic], topic, kind) for topic, kind in topics.items()]
        self._commit("INSERT INTO topics VALUES (?, ?, ?, 'cdr', '')", rows)

    def write(self, topic: str, time: int, data: bytes) -> None:
        self._rows.append((self._keys[topic], time, data))
        if len(self._rows) >= 500:
            self.flush()

    def flush(self) -> None:
        rows, self._rows = self._rows, []
        self._commit('INSERT INTO messages VALUES (NULL, ?, ?, ?)', rows)

    def close(self) -> None:
        self.flush()
        self.release()

    def release(self) -> None:
        self._database.close()

    def _commit(self, statement: str, rows: list[Any]) -> None:
        try:
            with self._database:
                self._database.executemany(statement, rows)
        except sqlite3.Error as error:
            raise OSError(str(error)) from None

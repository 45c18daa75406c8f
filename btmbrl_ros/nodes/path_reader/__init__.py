"""The plant node's helper process, which reads paths and serves the action.

rclpy converts a message at 10 µs a point, and a goal before any callback can refuse it. In a thread
of the plant node, that would hold Python's lock against the control loop.
"""

import contextlib
import os
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterator
from multiprocessing import Pipe
from queue import SimpleQueue
from typing import Any

#: Seconds that the results of the goals get to leave at exit. A choice.
_FAREWELL = 3.0


class Reader:
    """The process, as the plant node sees it. Nothing but `close` waits for it."""

    def __init__(self, *first: Any) -> None:
        """`first` is what `serve` in `__main__` takes."""
        self._connection, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, '-m', __name__, str(theirs.fileno())],
                env={**os.environ, 'PYTHONPATH': os.pathsep.join(sys.path)},
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # Ctrl-C must not end it before it has told the clients.
            )
        self._inbox: deque[Any] = deque()
        self._outbox: SimpleQueue[Any] = SimpleQueue()
        self.send(first)
        for work in (self._write, self._read):
            threading.Thread(target=work, daemon=True).start()

    def send(self, letter: Any) -> None:
        """Post a letter."""
        self._outbox.put(letter)

    def letters(self) -> Iterator[Any]:
        """Yield the letters that have come. The last of all is None."""
        while self._inbox:
            yield self._inbox.popleft()

    def close(self, gently: bool) -> None:
        """End the process: `gently`, after it has seen to its letters."""
        self.send(None)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_FAREWELL * gently)
        self._process.kill()
        self._process.wait()

    def _write(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                self._connection.send(self._outbox.get())

    def _read(self) -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                self._inbox.append(self._connection.recv())
        self._inbox.append(None)

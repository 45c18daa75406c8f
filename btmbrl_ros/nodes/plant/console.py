"""Standard error that cannot hold up the control loop."""

import contextlib
import os
import threading
from collections.abc import Iterator


@contextlib.contextmanager
def unblocked_stderr() -> Iterator[None]:
    """Pass standard error through a thread, and drop what its reader does not take.

    A terminal after Ctrl-S, or a full pipe, would otherwise stop the process in a log call.
    """
    real, (source, sink) = os.dup(2), os.pipe()
    os.set_blocking(sink, False)
    os.dup2(sink, 2)
    os.close(sink)
    thread = threading.Thread(target=_forward, args=(source, real), daemon=True)
    thread.start()
    try:
        yield
    finally:
        os.dup2(real, 2)
        thread.join(1.0)


def _forward(source: int, target: int) -> None:
    while text := os.read(source, 4096):
        with contextlib.suppress(OSError):
            os.write(target, text)

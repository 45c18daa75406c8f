"""The program that opens rqt on a running graph, once its topics exist."""

from __future__ import annotations

import contextlib
import json
import os
import signal
import sys
import tempfile
import time
from pathlib import Path

from btmbrl_ros.process import limit_threads

#: Seconds of waiting after which the user is told what for.
_PATIENCE = 15.0


def main(namespace: str) -> int:
    """Show the nodes in `namespace` until the window is closed."""
    interrupts: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
    limit_threads()
    os.nice(5)  # Drawing must not take the processor from the control loop.

    import rclpy
    from rclpy.signals import SignalHandlerOptions
    from rqt_gui.main import Main

    from btmbrl_ros.launching.perspective import perspective
    from btmbrl_ros.launching.watcher import Watcher

    # rqt_plot drops a topic that is not yet discovered. In this process, rqt joins our context,
    # and so knows from its first moment all that the watcher has found.
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    with (
        contextlib.closing(Watcher(namespace)) as watcher,
        tempfile.TemporaryDirectory(prefix='btmbrl_') as folder,
    ):
        due = time.monotonic() + _PATIENCE
        while watcher.silent() and not interrupts:
            time.sleep(0.1)
            if time.monotonic() > due:
                due = float('inf')
                print('the view waits for', ', '.join(watcher.silent()), flush=True)
        status = 0
        if not interrupts:
            path = Path(folder, 'btmbrl.perspective')
            path.write_text(json.dumps(perspective(watcher.plots())))
            status = Main().main(['rqt', '--perspective-file', str(path)])
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        return status


if __name__ == '__main__':
    sys.exit(main(sys.argv[1]))

"""The program that opens rqt on a running graph, once its topics exist."""

import contextlib
import json
import os
import signal
import sys
import tempfile
import time
from pathlib import Path
from types import TracebackType

from btmbrl_ros.support.process import limit_threads

#: Seconds of waiting after which the user is told what for.
_TIMEOUT = 15.0


def main(namespace: str) -> int:
    """Show the nodes in `namespace` until the window is closed."""
    interrupts: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
    sys.excepthook = _report
    limit_threads()
    os.nice(5)  # Drawing must not take the processor from the control loop.

    import rclpy
    from rclpy.signals import SignalHandlerOptions
    from rqt_gui.main import Main

    from btmbrl_ros.launching.perspective import perspective
    from btmbrl_ros.launching.probe import TopicProbe

    # rqt_plot drops a topic that is not yet discovered. In this process, rqt joins our context,
    # and so knows from its first moment all that the probe has found.
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    with (
        contextlib.closing(TopicProbe(namespace)) as probe,
        tempfile.TemporaryDirectory(prefix='btmbrl_') as folder,
    ):
        due = time.monotonic() + _TIMEOUT
        while probe.silent() and not interrupts:
            time.sleep(0.1)
            if time.monotonic() > due:
                due = float('inf')
                print('the view waits for', ', '.join(probe.silent()), flush=True)
        status = 0
        if not interrupts:
            path = Path(folder, 'btmbrl.perspective')
            path.write_text(json.dumps(perspective(probe.plots())))
            status = Main().main(['rqt', '--perspective-file', str(path)]) or 0
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        return status


def _report(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    """As it closes, rqt destroys subscriptions under its own spinner, on which PyQt would abort."""
    if kind.__name__ == 'InvalidHandle':
        print('rqt has stopped listening', flush=True)
    else:
        sys.__excepthook__(kind, error, trace)


if __name__ == '__main__':
    # Not sys.exit: PyQt can crash when Python takes its widgets apart in the wrong order.
    os._exit(main(sys.argv[1]))

"""The program that opens rqt on a run. It listens first, so that the window misses nothing."""

import json
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path
from types import TracebackType
from typing import Any

from btmbrl_ros.nodes.runtime.transport import never_blocking
from btmbrl_ros.support.process import give_way, limit_threads
from btmbrl_ros.support.share import share_directory

PACKAGE = 'btmbrl_ros'


def main(namespace: str) -> int:
    """Show the nodes in `namespace` until the window is closed."""
    interrupts: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
    sys.excepthook = _report
    limit_threads()
    give_way()

    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from btmbrl_ros.viewer.rqt.listener import EARLY, Listener

    with never_blocking(rclpy.get_rmw_implementation_identifier()):
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        EARLY[namespace] = Listener(namespace)

    from rqt_gui.main import Main

    with tempfile.TemporaryDirectory(prefix='btmbrl_') as folder:
        _offer_plugin(Path(folder))
        path = Path(folder, 'btmbrl.perspective')
        path.write_text(json.dumps(perspective(namespace)))
        # Settings of its own leave the user's perspectives and list of plugins as they are.
        window = Main(settings_filename=PACKAGE)
        words = ['rqt', '--force-discover', '--perspective-file', str(path)]
        status = 0 if interrupts else window.main(words) or 0
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        return status


def perspective(namespace: str) -> dict[str, Any]:
    """Return the contents of launch/view.perspective, for a namespace."""
    view = json.loads((share_directory() / 'launch' / 'view.perspective').read_text())
    # rqt evaluates each `repr`. That of text is a literal, whatever the text holds.
    keys = {'namespace': {'type': 'repr', 'repr': ascii(namespace)}}
    plugin = {f'plugin__{PACKAGE}__Learning__1': {'groups': {'plugin': {'keys': keys}}}}
    view['groups']['pluginmanager']['groups'] = plugin
    return view


def _offer_plugin(prefix: Path) -> None:
    """rqt finds plugins in ament's index, where pip does not put a package."""
    index, share = prefix / 'share/ament_index/resource_index/packages', prefix / 'share' / PACKAGE
    for folder in (index, share):
        folder.mkdir(parents=True)
    (index / PACKAGE).touch()
    for name in ('package.xml', 'plugin.xml'):
        shutil.copy(share_directory() / name, share)
    paths = str(prefix), os.environ.get('AMENT_PREFIX_PATH')
    os.environ['AMENT_PREFIX_PATH'] = os.pathsep.join(filter(None, paths))


def _report(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    """As it closes, rqt destroys subscriptions under its own spinner, on which PyQt would abort."""
    if kind.__name__ == 'InvalidHandle':
        print('rqt has stopped listening', flush=True)
    else:
        sys.__excepthook__(kind, error, trace)


if __name__ == '__main__':
    # Not sys.exit: PyQt can crash when Python takes its widgets apart in the wrong order.
    os._exit(main(sys.argv[1]))

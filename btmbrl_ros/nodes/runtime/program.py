"""The life of a node's process: arguments, signals, and the way out. It imports ROS late."""

from __future__ import annotations

import argparse
import contextlib
import importlib
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from btmbrl_ros.errors import InputError, require
from btmbrl_ros.nodes.runtime.transport import never_blocking
from btmbrl_ros.support.process import Parser, limit_threads


class StopRequest:
    """True once the process has been asked to end, or the one that started it has gone.

    The signals only set a flag, so no update is cut in half, and a second Ctrl-C does not
    interrupt the braking.
    """

    def __init__(self, never_paused: bool = False) -> None:
        """With `never_paused`, Ctrl-Z is such a request too: a frozen plant leaves a torque on."""
        #: The process that started this one, perhaps through a wrapper such as a debugger.
        self.starter: int | None = None
        self._parent, self._signalled = os.getppid(), False
        numbers = [signal.SIGINT, signal.SIGTERM, signal.SIGQUIT]
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As under nohup.
            numbers.append(signal.SIGHUP)
        if never_paused:
            numbers.append(signal.SIGTSTP)
            signal.signal(signal.SIGTTOU, signal.SIG_IGN)
        self._handlers = {number: signal.signal(number, self._note) for number in numbers}

    def __enter__(self) -> StopRequest:
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def __bool__(self) -> bool:
        if self._signalled or self.starter is None:
            return self._signalled
        try:
            os.kill(self.starter, 0)
        except OSError:
            return True
        return os.getppid() != self._parent

    def _note(self, *_: Any) -> None:
        self._signalled = True


def run(
    name: str, node: str, add_arguments: Callable[[argparse.ArgumentParser], None] | None = None
) -> int:
    """Run the `BaseNode` that `node` names as `module:Class`, and return the exit status."""
    stop = StopRequest(never_paused=name == 'plant')
    limit_threads()
    parser = Parser(
        prog=f'{name}_node',
        description=f'The {name} node of btmbrl_ros.',
        epilog='Configure it with --ros-args -p preset:=manipulator or --params-file FILE. '
        'Discovery stays on this host without --network.',
        allow_abbrev=False,
    )
    parser.add_argument('--network', action='store_true', help='find nodes on other machines')
    parser.add_argument('--run', type=Path, help=argparse.SUPPRESS)
    parser.add_argument('--parent', type=int, help=argparse.SUPPRESS)
    if add_arguments is not None:
        add_arguments(parser)
    try:
        return _run(name, node, parser, stop)
    except InputError as error:
        print(f'{name}_node:', ' '.join(str(error).splitlines()), file=sys.stderr)
        return 2
    finally:
        # Python restores the default handlers as it exits, and a late signal would kill it.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)


def _run(name: str, target: str, parser: argparse.ArgumentParser, stop: StopRequest) -> int:
    from btmbrl_ros.nodes.runtime import graph, run_folder
    from btmbrl_ros.nodes.runtime.arguments import configuration, split

    words = split(sys.argv[1:])
    arguments = parser.parse_args(words.own)
    stop.starter = arguments.parent
    rclpy = require('rclpy', 'ros')
    if arguments.run is None:
        os.environ.update(graph.discovery(os.environ, arguments.network))
        config = configuration(words)
    else:
        config = run_folder.read_config(arguments.run)
    module, _, kind = target.partition(':')
    try:
        with contextlib.ExitStack() as stack:
            if name == 'viewer' or not config['plant.lockstep']:
                stack.enter_context(never_blocking(rclpy.get_rmw_implementation_identifier()))
            _start_ros(rclpy, words.ros)
            node = getattr(importlib.import_module(module), kind)(name, config, arguments)
        try:
            node.serve(stop)
        finally:
            node.close()
        report = node.report()
        with contextlib.suppress(OSError):  # The terminal or the run's folder may have gone.
            if arguments.run is None:
                print(node.describe(report), flush=True)
            else:
                run_folder.write_report(arguments.run, name, report)
        node.destroy_node()
        return node.status(report)
    finally:
        rclpy.try_shutdown()


def _start_ros(rclpy: Any, words: list[str]) -> None:
    """Start ROS without its signal handlers, which would close it before the robot has stopped."""
    no_handlers = importlib.import_module('rclpy.signals').SignalHandlerOptions.NO
    try:
        rclpy.init(args=words, signal_handler_options=no_handlers)
    except RuntimeError as error:
        raise InputError(f'ROS 2 does not start: {error}') from None

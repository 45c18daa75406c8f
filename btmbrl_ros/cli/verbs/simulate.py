"""`btmbrl simulate`."""

import argparse
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from btmbrl_ros.assembly.loading import load_config
from btmbrl_ros.assembly.path_file import path_duration
from btmbrl_ros.assembly.promise import promise_warnings
from btmbrl_ros.cli import options
from btmbrl_ros.cli.output import Progress, print_json, warn
from btmbrl_ros.plots import figures, traces
from btmbrl_ros.sim.loop import simulate
from btmbrl_ros.summary import describe, succeeded


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_json(parser)
    options.add_verbose(parser)
    options.add_path(parser)
    about = 'by default 10 s, or a little longer than the path'
    parser.add_argument('--duration', type=options.seconds, metavar='S', help=about)
    parser.add_argument('--record', metavar='DIR', help='write the run to a new bag')
    parser.add_argument(
        '--plot', nargs='?', const='', metavar='DIR', help='draw figures, by default in ./plots'
    )


def run(arguments: argparse.Namespace) -> int:
    config = options.config_of(arguments)
    if arguments.record is not None:
        config = load_config(config, {'record.directory': arguments.record})
    duration = arguments.duration or path_duration(config) or 10.0
    folder = None if arguments.plot is None else figures.choose_folder(arguments.plot, 'plots')
    if config['guard.enabled']:
        for line in promise_warnings(config):
            warn(line)
    with _stopping_between_samples() as progress:
        result = simulate(config, duration, progress=progress, warn=warn)
    summary, text = dict(result.summary), describe(result.summary, arguments.verbose)
    if folder is not None:
        files = [str(file) for file in figures.draw(traces.of_result(config, result), folder)]
        summary, text = {**summary, 'figures': files}, f'{text}\n{"figures":<20}{folder}'
    if arguments.json:
        print_json(summary)
    else:
        print(text)
    return 0 if succeeded(summary) else 1


@contextmanager
def _stopping_between_samples() -> Iterator[Callable[[float], None]]:
    """Put off Ctrl-C and SIGTERM until the sample is done, so that a checkpoint can be saved."""
    show = Progress()
    asked: list[int] = []

    def ask(number: int, _: object) -> None:
        if asked:
            raise KeyboardInterrupt
        asked.append(number)

    def progress(t: float) -> None:
        if asked:
            raise KeyboardInterrupt
        show(t)

    in_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    before = {number: signal.signal(number, ask) for number in numbers}
    try:
        yield progress
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)

"""`btmbrl replay`."""

import argparse
import math
from collections.abc import Mapping
from typing import Any

from btmbrl_ros.bags.bag import Bag
from btmbrl_ros.cli import bag_options, options
from btmbrl_ros.cli.output import Progress, print_json, warn
from btmbrl_ros.errors import InputError, require
from btmbrl_ros.nodes.runtime.view_options import ViewOptions
from btmbrl_ros.replay.comparison import COMPARED, replay
from btmbrl_ros.replay.local import LocalPlayer
from btmbrl_ros.replay.source import Source
from btmbrl_ros.summary import numbers, table, theta_rows

#: Of `--check`, relative. A choice: it allows for another processor's rounding.
TOLERANCE = 1e-6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    bag_options.add_bag(parser)
    options.add_json(parser)
    parser.add_argument(
        '--check', action='store_true', help='exit with 1 if the results differ from the recording'
    )
    parser.add_argument(
        '--tolerance',
        type=_not_negative,
        metavar='E',
        help=f'check |difference| ≤ E · max(1, |recorded|); {TOLERANCE:g} by default',
    )
    options.add_view(parser)
    live = parser.add_argument_group('through live nodes')
    where = live.add_mutually_exclusive_group()
    where.add_argument(
        '--nodes', action='store_true', help='start an estimator and a learner, and publish to them'
    )
    where.add_argument(
        '--publish', action='store_true', help='publish to an estimator and a learner that run'
    )
    live.add_argument(
        '--namespace', help='theirs: /btmbrl_replay with --nodes, /btmbrl with --publish'
    )
    live.add_argument(
        '--speed',
        type=_not_negative,
        metavar='F',
        help='1 is real time, the default; 0 is as fast as they answer',
    )
    live.add_argument('--network', action='store_true', help='find nodes on other hosts')


def run(arguments: argparse.Namespace) -> int:
    live = arguments.nodes or arguments.publish
    if view := ViewOptions.of(arguments.view, arguments.view_address, False):
        return _show(arguments, view)
    if live:
        require('rclpy', 'ros')  # First, since the wheels start the interpreter again.
    elif arguments.namespace is not None or arguments.speed is not None or arguments.network:
        raise InputError('--namespace, --speed and --network need --nodes or --publish')
    source = bag_options.source_of(arguments, Bag(arguments.bag, warn))
    check = arguments.check or arguments.tolerance is not None
    if check and not any(next(source.recorded(topic), None) for topic in COMPARED.values()):
        raise InputError(f'--check: {source.bag.path} has no recorded torques, θ̂ or weights')
    if live:
        summary = _through_nodes(arguments, source)
    else:
        summary = replay(source, LocalPlayer(source, warn), Progress())
    if check:
        tolerance = TOLERANCE if arguments.tolerance is None else arguments.tolerance
        scaled = [difference['scaled'] for difference in summary['differences'].values()]
        summary |= {'tolerance': tolerance, 'passed': max(scaled, default=math.inf) <= tolerance}
    if arguments.json:
        print_json(summary)
    else:
        print(_describe(summary))
    return 0 if summary.get('passed', True) else 1


def _show(arguments: argparse.Namespace, view: ViewOptions) -> int:
    for name in ('check', 'tolerance', 'json', 'nodes', 'publish', 'namespace', 'speed', 'network'):
        if (value := getattr(arguments, name)) is not None and value is not False:
            raise InputError(f'--view shows what was recorded, and does not go with --{name}')
    address = view.check(hardware=False)
    source = bag_options.source_of(arguments, Bag(arguments.bag, warn))

    from btmbrl_ros.nodes.runtime.program import StopRequest
    from btmbrl_ros.viewer.playback import play

    with StopRequest() as stop:
        play(source, address, lambda text: print(text, flush=True), warn, stop)
    return 0


def _through_nodes(arguments: argparse.Namespace, source: Source) -> dict[str, Any]:
    from btmbrl_ros.nodes.player import play

    speed = 1.0 if arguments.speed is None else arguments.speed
    with play(source, arguments.namespace, speed, arguments.nodes, arguments.network) as player:
        return replay(source, player, Progress())


def _not_negative(text: str) -> float:
    value = float(text)
    if not 0 <= value < math.inf:
        raise argparse.ArgumentTypeError(f'{text} is not zero or a positive number')
    return value


def _describe(s: Mapping[str, Any]) -> str:
    rows = [('replayed', f'{s["samples"]} samples of {s["topic"]}, {s["duration"]:.2f} s')]
    rows += theta_rows(s, 'not identifiable from this motion')
    if s['recorded_theta']:
        rows.append(('recorded theta', numbers(s['recorded_theta'], 100)))
    for i, (name, d) in enumerate(s['differences'].items()):
        text = f'{name.replace("_", " ")}: {d["largest"]:.3g} over {d["compared"]} samples'
        if d['scaled'] > s.get('tolerance', math.inf):
            text += '  (TOO LARGE)'
        rows.append(('' if i else 'largest difference', text))
    if not s['differences']:
        rows.append(('largest difference', 'the bag has no results to compare with'))
    elif 'guard' not in s['differences']:
        rows.append(('', 'guard: not compared, since the bag lacks its calls or their past'))
    if 'passed' in s:
        rows.append(('check', f'{"passed" if s["passed"] else "FAILED"} at {s["tolerance"]:g}'))
    return table(rows)

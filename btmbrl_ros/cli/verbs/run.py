"""`btmbrl run`."""

import argparse
import importlib.util
import os
import sys

from btmbrl_ros.cli import options
from btmbrl_ros.cli.output import print_json
from btmbrl_ros.errors import missing
from btmbrl_ros.nodes.processes import run_graph
from btmbrl_ros.nodes.runtime.description import load_with_description
from btmbrl_ros.nodes.runtime.graph import NAMESPACE, Graph, discovery
from btmbrl_ros.nodes.runtime.view_options import ViewOptions
from btmbrl_ros.summary import describe, succeeded


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_json(parser)
    options.add_verbose(parser)
    options.add_path(parser)
    add = parser.add_argument
    about = 'by default until Ctrl-C, or in simulation a little longer than the path'
    add('--duration', type=options.seconds, metavar='S', help=about)
    add('--record', metavar='DIR', help='the bag to record, which must not exist')
    add('--namespace', default=NAMESPACE, help=f'{NAMESPACE} by default')
    add('--hardware', action='store_true', help='drive a real robot through ros2_control')
    add('--remap', action='append', default=[], metavar='FROM:=TO', help='rename one topic')
    add('--respawn', action='store_true', help='restart an estimator or learner that dies')
    add('--network', action='store_true', help='let nodes on other hosts find these')
    options.add_view(parser)
    add('--view-control', action='store_true', help='let the page command a real robot')


def run(arguments: argparse.Namespace) -> int:
    changes = options.changes_of(arguments)
    config = load_with_description(
        arguments.config, changes, discovery(os.environ, arguments.network)
    )
    if importlib.util.find_spec('rclpy') is None:
        raise missing('rclpy', 'ros', 'the nodes need ROS 2, and btmbrl simulate does not')
    graph = Graph(
        config,
        namespace=arguments.namespace,
        duration=arguments.duration,
        record=arguments.record,
        hardware=arguments.hardware,
        respawn=arguments.respawn,
        network=arguments.network,
        remaps=arguments.remap,
        view=ViewOptions.of(arguments.view, arguments.view_address, arguments.view_control),
    )
    try:
        status, losses = run_graph(graph)
        summary = graph.summary()
    finally:
        graph.close()
    if summary is None:
        if status != 2:  # After bad input, the node has said its one line.
            print('btmbrl:', '; '.join(losses) or 'ended before the run began', file=sys.stderr)
        return 2 if status == 2 else int(bool(losses))
    summary['failure'] = '; '.join(filter(None, [summary['failure'], *losses]))
    if arguments.json:
        print_json(summary)
    else:
        print(describe(summary, arguments.verbose))
    return 0 if succeeded(summary) else 1

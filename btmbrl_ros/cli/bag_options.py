"""The arguments of the verbs that open a recording."""

import argparse

from btmbrl_ros.bags.bag import Bag
from btmbrl_ros.cli import options
from btmbrl_ros.replay.source import Source
from btmbrl_ros.settings.reading import parse_assignments


def add_bag(parser: argparse.ArgumentParser) -> None:
    """Add BAG, `--config`, `--set` and `--topic`."""
    parser.add_argument('bag', metavar='BAG', help="a bag's folder, or its .mcap or .db3 file")
    options.add_config(parser, '--config')
    parser.add_argument('--topic', help='the topic of the joint states, where there are several')


def source_of(arguments: argparse.Namespace, bag: Bag) -> Source:
    """Open what `add_bag` asked for. Without `--config`, the bag's own parameters hold."""
    return Source(bag, arguments.config, parse_assignments(arguments.set), arguments.topic)

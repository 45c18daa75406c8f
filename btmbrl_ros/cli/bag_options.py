"""The arguments of the verbs that open a recording."""

import argparse
import re

from btmbrl_ros.bags.bag import Bag
from btmbrl_ros.cli import options
from btmbrl_ros.replay.source import Source
from btmbrl_ros.settings.reading import parse_assignments


def add_bag(parser: argparse.ArgumentParser) -> None:
    """Add BAG, and what `add_reading` adds."""
    parser.add_argument('bag', metavar='BAG', help="a bag's folder, or its .mcap or .db3 file")
    add_reading(parser)


def add_reading(parser: argparse.ArgumentParser) -> None:
    """Add `--config`, `--set`, `--topic` and `--joints`."""
    options.add_config(parser, '--config')
    parser.add_argument('--topic', help='the topic of the joint states, where there are several')
    about = "the recording's name or number for each controlled joint, as a,b,c or 1-3"
    parser.add_argument('--joints', type=_joints, metavar='LIST', help=about)


def source_of(arguments: argparse.Namespace, bag: Bag) -> Source:
    """Open what `add_bag` asked for. Without `--config`, the bag's own parameters hold."""
    changes = parse_assignments(arguments.set)
    return Source(bag, arguments.config, changes, arguments.topic, arguments.joints)


def _joints(text: str) -> list[str]:
    names: list[str] = []
    for part in map(str.strip, text.strip('[] ').split(',')):
        span = re.fullmatch(r'(\d{1,3})-(\d{1,3})', part)
        names += map(str, range(int(span[1]), int(span[2]) + 1)) if span else [part]
    return names

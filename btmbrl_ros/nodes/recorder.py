"""The `recorder_node` program."""

import argparse
import sys

from btmbrl_ros.nodes import program


def main() -> int:
    """Run the recorder node, and return the exit status."""
    return program.run('recorder', 'btmbrl_ros.nodes.recorder_node:RecorderNode', _add_arguments)


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument('--record', metavar='DIR', help='the bag to record, which must not exist')


if __name__ == '__main__':
    sys.exit(main())

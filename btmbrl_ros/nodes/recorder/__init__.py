"""The `recorder_node` program."""

import argparse

from btmbrl_ros.nodes.runtime import program


def main() -> int:
    """Run the recorder node, and return the exit status."""
    return program.run('recorder', 'btmbrl_ros.nodes.recorder.node:RecorderNode', _add_arguments)


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument('--record', metavar='DIR', help='the bag to record, which must not exist')

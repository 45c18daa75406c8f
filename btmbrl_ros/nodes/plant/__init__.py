"""The `plant_node` program."""

import argparse

from btmbrl_ros.nodes.runtime import program


def main() -> int:
    """Run the plant node, and return the exit status."""
    return program.run('plant', 'btmbrl_ros.nodes.plant.node:PlantNode', _add_arguments)


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument('--duration', type=float, metavar='S', help='end after this long')
    # The nodes for which a simulator waits, so that they see its first sample.
    parser.add_argument('--awaited', action='append', default=[], help=argparse.SUPPRESS)

"""Watching a run: its timeline, the page with the arm in 3-D, and the plugin for rqt."""

import argparse

from btmbrl_ros.nodes.runtime import program, view_options
from btmbrl_ros.support.process import give_way


def main() -> int:
    """Run the viewer node, and return the exit status."""
    give_way()
    return program.run('viewer', 'btmbrl_ros.viewer.node:ViewerNode', _add_arguments)


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    about = f'where to serve the page; {view_options.DEFAULT} by default'
    parser.add_argument('--address', default=view_options.DEFAULT, help=about)
    parser.add_argument('--control', action='store_true', help='let it command a real robot')

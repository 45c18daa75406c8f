"""The `estimator_node` program."""

import sys

from btmbrl_ros.nodes import program


def main() -> int:
    """Run the estimator node, and return the exit status."""
    return program.run('estimator', 'btmbrl_ros.nodes.estimator_node:EstimatorNode')


if __name__ == '__main__':
    sys.exit(main())

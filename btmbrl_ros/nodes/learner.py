"""The `learner_node` program."""

import sys

from btmbrl_ros.nodes import program


def main() -> int:
    """Run the learner node, and return the exit status."""
    return program.run('learner', 'btmbrl_ros.nodes.learner_node:LearnerNode')


if __name__ == '__main__':
    sys.exit(main())

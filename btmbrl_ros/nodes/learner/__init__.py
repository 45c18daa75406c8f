"""The `learner_node` program."""

from btmbrl_ros.nodes.runtime import program


def main() -> int:
    """Run the learner node, and return the exit status."""
    return program.run('learner', 'btmbrl_ros.nodes.learner.node:LearnerNode')

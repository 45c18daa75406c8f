"""The `estimator_node` program."""

from btmbrl_ros.nodes.runtime import program


def main() -> int:
    """Run the estimator node, and return the exit status."""
    return program.run('estimator', 'btmbrl_ros.nodes.estimator.node:EstimatorNode')

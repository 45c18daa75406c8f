"""What is to be solved: limits, prior, cost, goal, sampling, and the barrier transformation."""

"""What the nodes share: their base classes, their process, and the graph that they form."""

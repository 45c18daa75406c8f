"""The `btmbrl` command, and what its verbs share."""

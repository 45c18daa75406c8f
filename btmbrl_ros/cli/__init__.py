"""The `btmbrl` command: one module a verb."""

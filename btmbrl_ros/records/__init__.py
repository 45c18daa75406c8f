"""Bags, logs, checkpoints and plots."""

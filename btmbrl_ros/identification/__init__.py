"""Fitting θ to a log, offline."""

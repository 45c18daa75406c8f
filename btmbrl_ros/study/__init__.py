"""Sweeps, offline optimal control and the tables of the paper."""

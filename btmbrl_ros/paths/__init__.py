"""Timed paths of an arm: their curve, their checks, and where the arm is to be at each sample."""

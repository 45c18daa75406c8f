"""Saving what has been learned, and starting from it."""

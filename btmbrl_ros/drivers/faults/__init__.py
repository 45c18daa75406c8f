"""Finds a motion that the commands do not explain, names its cause, and says how to stop."""

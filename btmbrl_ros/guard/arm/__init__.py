"""The guard of an arm. `sample.py` has the sequence of one sample, and docs/guard.md the argument."""

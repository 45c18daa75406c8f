"""The guard of an arm. `sample.py` has the steps of one sample, and docs/guard.md the argument."""

"""The guard of a model that is not an arm: a predictive safety filter.

An empirical constant here rests on trials in simulation. `benchmarks/systems.py` measures what a
change does. All states and inputs are in the units of `Scaled`.
"""

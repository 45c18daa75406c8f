"""The learning law for models that are not arms (`learner.law: trajectories`).

It is trajectory-based dynamic programming. An empirical constant here rests on trials in
simulation, and `benchmarks/systems.py` measures what a change does. States and inputs are in the
units of `Scaled`.
"""

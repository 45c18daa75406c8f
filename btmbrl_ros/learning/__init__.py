"""The actor-critic, which learns from the model at θ̂.

An empirical constant here rests on trials in simulation. `benchmarks/learning.py` measures what a
change does to the built-in models, `benchmarks/arms.py` to arms from a URDF, and
`benchmarks/tracking.py` to those on paths. `trajectories/` names its own.
"""

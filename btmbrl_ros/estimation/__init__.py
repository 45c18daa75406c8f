"""Online estimation of θ.

An empirical constant here rests on trials in simulation. `benchmarks/learning.py` and
`benchmarks/arms.py payload` measure what a change does.
"""

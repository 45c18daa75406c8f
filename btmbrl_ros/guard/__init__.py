"""The safety filter in front of the motors, and the controller that brakes and holds.

An empirical constant here rests on trials in simulation. `benchmarks/safety.py` and
`benchmarks/guard.py` measure what a change does.
"""

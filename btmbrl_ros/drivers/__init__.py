"""Joint states in, commands out, who drives, the watchdog, and faults. No ROS.

An empirical constant here rests on trials in simulation. `benchmarks/monitor.py` and
`benchmarks/failures.py` measure what a change does.
"""

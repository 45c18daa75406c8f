"""Joint states in, commands out, who drives, and the watchdog. No ROS.

An empirical constant here rests on trials in simulation. `benchmarks/failures.py` measures what a
change does.
"""

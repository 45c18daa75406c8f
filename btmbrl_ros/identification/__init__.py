"""Fitting θ to a bag or a CSV log, offline.

An empirical constant here rests on trials. `test/identification` shows what a change does.
"""

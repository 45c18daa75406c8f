"""Runs NumPy code without NumPy's overhead, which on small arrays is most of its time.

A function is called once with `Traced` arrays, which write each operation on a tape. One loop,
compiled by Numba, then plays any tape. So each formula is written once, and nothing is compiled
again for a new robot. docs/compiled.md says how to write a function that can be recorded.
"""

"""The generated campaign of `benchmarks/guard.py`: what it draws, runs and judges."""

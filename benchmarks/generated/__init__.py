"""The generated campaign of `benchmarks/guard.py`: what it draws, and how it runs and judges that."""

"""What every program of the package does before it imports NumPy."""

import os


def limit_threads() -> None:
    """Keep BLAS to one thread: the matrices are small, and a thread pool only adds latency."""
    for name in ('OPENBLAS_NUM_THREADS', 'OMP_NUM_THREADS', 'MKL_NUM_THREADS'):
        os.environ[name] = '1'

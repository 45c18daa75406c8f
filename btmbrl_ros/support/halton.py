"""The Halton sequence: coordinate i of point k is the radical inverse of k in the i-th prime."""

import math

import numpy as np

from btmbrl_ros.support.arrays import Array


def halton(count: int, dimensions: int, start: int = 1) -> Array:
    """Return Halton points in the unit cube. (Importing SciPy's takes about a second.)"""
    primes = (n for n in range(2, 10_000) if all(n % d for d in range(2, math.isqrt(n) + 1)))
    points = np.zeros((count, dimensions))
    for column, base in zip(points.T, primes, strict=False):
        index, scale = np.arange(start, start + count), 1.0
        while index.any():
            index, digit = np.divmod(index, base)
            scale /= base
            column += digit * scale
    return points

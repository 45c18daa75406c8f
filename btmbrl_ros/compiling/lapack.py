"""Functions of `np.linalg` for one small matrix, which can be recorded. Without a tape they call
LAPACK directly, since NumPy's checks take longer than the work."""

import importlib
from functools import cache
from typing import Any

import numpy as np

from btmbrl_ros.compiling.branches import recorded
from btmbrl_ros.support.arrays import Array


def solve(a: Array, b: Array) -> Array:
    return np.linalg.solve(a, b) if recorded(a) else _call('dgesv', a, b)[-1]


def inverse(a: Array) -> Array:
    return solve(a, _identity(len(a)))


def cholesky(a: Array) -> Array:
    return np.linalg.cholesky(a) if recorded(a) else _call('dpotrf', a, lower=1)[0]


def eigh(a: Array) -> Any:
    return np.linalg.eigh(a) if recorded(a) else _call('dsyev', a, lower=1)


def _call(name: str, *given: Array, **options: int) -> list[Array]:
    *results, fault = _routine(name)(*given, **options)
    if fault:
        raise np.linalg.LinAlgError(f'a matrix is singular or not finite: {name} gave {fault}')
    return results


@cache
def _routine(name: str) -> Any:
    """SciPy is slow to import, and `check` does not need it."""
    return getattr(importlib.import_module('scipy.linalg.lapack'), name)


_identity = cache(np.eye)

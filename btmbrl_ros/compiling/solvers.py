"""Solvers for one small matrix, which can be recorded. Without a tape they call LAPACK directly,
since the checks of `np.linalg` take longer than the work."""

import importlib
from collections.abc import Callable
from functools import cache
from typing import Any, cast

import numpy as np

from btmbrl_ros.compiling.branches import recorded
from btmbrl_ros.compiling.operations import Op
from btmbrl_ros.compiling.traced import Traced
from btmbrl_ros.support.arrays import Array


def solve(a: Array, b: Array) -> Array:
    return np.linalg.solve(a, b) if recorded(a) else _call('dgesv', a, b)[-1]


def inverse(a: Array) -> Array:
    return solve(a, _identity(len(a)))


def cholesky(a: Array) -> Array:
    return np.linalg.cholesky(a) if recorded(a) else _call('dpotrf', a, lower=1)[0]


def eigh(a: Array) -> Any:
    return np.linalg.eigh(a) if recorded(a) else _call('dsyev', a, lower=1)


def solve_within(matrix: Array, vector: Array, chosen: Any) -> Array:
    """Solve a linear system in its chosen rows and columns. The other unknowns are zero."""
    if isinstance(chosen, Traced):
        operands = chosen.of([matrix, vector, chosen])
        return cast(Array, chosen.emit(Op.solve_within, vector.shape, 1, operands, len(vector)))
    solution, places = np.zeros(len(vector)), chosen.nonzero()[0]
    if len(places):
        solution[places] = solve(matrix.take(places, 0).take(places, 1), vector[places])
    return solution


def nonnegative_least_squares(matrix: Any, target: Array) -> Array:
    """Return the x ≥ 0 with the least ‖matrix @ x − target‖, or zero if the search fails."""
    if isinstance(matrix, Traced):
        operands = matrix.of([matrix.T, target])
        return cast(Array, matrix.emit(Op.nnls, matrix.shape[1:], 1, operands, *matrix.shape))
    try:
        return nnls()(matrix, target, maxiter=20 * len(matrix))[0]
    except (RuntimeError, ValueError):  # Out of iterations, or singular.
        return np.zeros(matrix.shape[1])


@cache
def nnls() -> Callable[..., tuple[Array, float]]:
    """Return SciPy's solver. Its import takes half a second: call this before the first sample."""
    from scipy.optimize import nnls

    return cast(Callable[..., tuple[Array, float]], nnls)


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

"""Non-negative least squares for Numba, which solves the guard's quadratic programme."""

from typing import Any

import numpy as np

from btmbrl_ros.compiling.lanes import kernel
from btmbrl_ros.support.arrays import Array

_EPSILON = float(np.finfo(float).eps)


@kernel
def nnls(columns: Array, target: Array, x: Array) -> None:
    """Write the x ≥ 0 with the least ‖x @ columns − target‖, by the active-set method of Lawson
    and Hanson; or zero, if that does not end."""
    count, m = columns.shape
    active, refused = np.empty(m, np.int64), np.zeros(count, np.int64)
    k: Any = np.int64(0)  # For a literal 0, Numba would compile each function once more.
    basis, r, z, residual = np.empty((m + 1, m)), np.empty((m + 1, m)), np.empty(m), target.copy()
    for j in range(count):
        x[j] = 0.0
    turn, valid = 1, k  # The first `valid` rows of `basis` and `r` belong to the active columns.
    for _ in range(20 * m):
        best, slope = -1, 10 * _EPSILON
        for j in range(count):
            each = 0.0
            for i in range(m):
                each += columns[j, i] * residual[i]
            if each > slope and x[j] == 0 and refused[j] != turn:
                best, slope = j, each
        if best < 0 or k == m:
            return
        active[k] = best
        if not (_fit(columns, target, active, valid, k + 1, basis, r, z) and z[k] > 0):
            refused[best], valid = turn, k  # Within rounding, it adds nothing.
            continue
        turn, k = turn + 1, k + 1
        while True:
            valid = _move(x, z, active, k)
            if valid == k:
                break
            k -= 1
            for i in range(valid, k):
                active[i] = active[i + 1]
            _fit(columns, target, active, valid, k, basis, r, z)
        for i in range(m):
            residual[i] = basis[m, i]
    for j in range(count):
        x[j] = 0.0


@kernel
def _move(x: Array, z: Array, active: Array, k: int) -> int:
    """Move the k active elements of x toward z until one is zero. Return its place, or else k."""
    share, first = 1.0, k
    for i in range(k):
        if z[i] <= 0 and x[active[i]] <= share * (x[active[i]] - z[i]):
            share, first = x[active[i]] / (x[active[i]] - z[i] + 1e-300), i
    for i in range(k):
        x[active[i]] = 0.0 if i == first else x[active[i]] + share * (z[i] - x[active[i]])
    return first


@kernel
def _fit(
    columns: Array,
    target: Array,
    active: Array,
    valid: int,
    k: int,
    basis: Array,
    r: Array,
    z: Array,
) -> bool:
    """Fit the target with k active columns by the modified Gram-Schmidt method, with the weights z
    and the residual in the last row of `basis`. Tell whether they are independent."""
    m = len(target)
    for place in range(valid, k + 1):
        row, size, left = place if place < k else m, 0.0, 0.0
        for i in range(m):
            basis[row, i] = columns[active[place], i] if place < k else target[i]
            size += basis[row, i] ** 2
        for j in range(place):
            along = 0.0
            for i in range(m):
                along += basis[j, i] * basis[row, i]
            r[row, j] = along
            for i in range(m):
                basis[row, i] -= along * basis[j, i]
        if place < k:
            for i in range(m):
                left += basis[row, i] ** 2
            if not left > (100 * _EPSILON) ** 2 * size:
                return False
            r[row, row] = np.sqrt(left)
            for i in range(m):
                basis[row, i] /= r[row, row]
    for j in range(k - 1, -1, -1):
        rest = r[m, j]
        for i in range(j + 1, k):
            rest -= r[i, j] * z[i]
        z[j] = rest / r[j, j]
    return True

"""Dense linear algebra on small matrices, for Numba. At these sizes a call of LAPACK costs more
than its work. A matrix that has no solution gives results that are not finite."""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from btmbrl_ros.support.arrays import Array

_kernel = register_jitable(error_model='numpy')
#: Numba would compile a function once more for a literal 0, and compares mixed signs as floats.
signed: Any = np.int64
_EPSILON = float(np.finfo(float).eps)
#: Jacobi's method converges quadratically, in about six sweeps.
_SWEEPS = 50


@_kernel
def eliminate(a: Array, b: Array, n: int) -> None:
    """Overwrite b with the solution of ax = b in the first n rows and columns, by Gaussian
    elimination with partial pivoting. That destroys a."""
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if abs(a[i, k]) > abs(a[pivot, k]):
                pivot = i
        if pivot != k:
            for j in range(k, n):
                a[k, j], a[pivot, j] = a[pivot, j], a[k, j]
            for j in range(b.shape[1]):
                b[k, j], b[pivot, j] = b[pivot, j], b[k, j]
        a[k, k] = 1 / a[k, k]
        for i in range(k + 1, n):
            factor = a[i, k] * a[k, k]
            for j in range(k + 1, n):
                a[i, j] -= factor * a[k, j]
            for j in range(b.shape[1]):
                b[i, j] -= factor * b[k, j]
    for k in range(n - 1, -1, -1):
        for j in range(b.shape[1]):
            b[k, j] *= a[k, k]
        for i in range(k):
            factor = a[i, k]
            for j in range(b.shape[1]):
                b[i, j] -= factor * b[k, j]


@_kernel
def solve_within(a: Array, b: Array, chosen: Array, x: Array) -> None:
    """Write into x the solution of ax = b in the chosen rows and columns, and zero elsewhere."""
    places, n = np.empty(len(b), np.int64), signed(0)
    for i in range(len(b)):
        x[i], places[n] = 0.0, i
        n += chosen[i] != 0
    part, side = np.empty((n, n)), np.empty((n, 1))
    for i in range(n):
        side[i, 0] = b[places[i]]
        for j in range(n):
            part[i, j] = a[places[i], places[j]]
    eliminate(part, side, n)
    for i in range(n):
        x[places[i]] = side[i, 0]


@_kernel
def cholesky(a: Array, root: Array) -> None:
    """Write the lower triangular root of a."""
    for i in range(len(a)):
        for j in range(i + 1):
            rest = a[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            root[j, i] = 0.0
            root[i, j] = np.sqrt(rest) if i == j else rest / root[j, j]


@_kernel
def eigh(matrix: Array, levels: Array, axes: Array) -> None:
    """Write the rising eigenvalues and the eigenvectors of the symmetric matrix that has this lower
    triangle, by the cyclic Jacobi method."""
    n, size = len(levels), 0.0
    a = np.empty((n, n))
    for i in range(n):
        for j in range(n):
            a[i, j], axes[i, j] = matrix[max(i, j), min(i, j)], 1.0 if i == j else 0.0
            size += abs(a[i, j])
    for _ in range(_SWEEPS):
        turned = False
        for p in range(n):
            for q in range(p + 1, n):
                if abs(a[p, q]) > _EPSILON * size / n**2:
                    turned = True
                    _rotate(a, axes, p, q)
        if not turned:
            break
    for i in range(n):  # By insertion. A matrix that is not finite gives NaN.
        levels[i], j = a[i, i] + 0 * size, i
        while j and levels[j] < levels[j - 1]:
            levels[j], levels[j - 1] = levels[j - 1], levels[j]
            for k in range(n):
                axes[k, j], axes[k, j - 1] = axes[k, j - 1], axes[k, j]
            j -= 1


@_kernel
def _rotate(a: Array, axes: Array, p: int, q: int) -> None:
    """Turn the axes p and q so that a[p, q] becomes zero."""
    ratio = (a[q, q] - a[p, p]) / (2 * a[p, q])
    tan = math.copysign(1.0, ratio) / (abs(ratio) + np.sqrt(ratio * ratio + 1))
    cos = 1 / np.sqrt(tan * tan + 1)
    sin, first, second = tan * cos, a[p, p] - tan * a[p, q], a[q, q] + tan * a[p, q]
    for k in range(len(a)):
        a[p, k], a[q, k] = cos * a[p, k] - sin * a[q, k], sin * a[p, k] + cos * a[q, k]
        axes[k, p], axes[k, q] = (
            cos * axes[k, p] - sin * axes[k, q],
            sin * axes[k, p] + cos * axes[k, q],
        )
    for k in range(len(a)):
        a[k, p], a[k, q] = a[p, k], a[q, k]
    a[p, p], a[q, q], a[p, q], a[q, p] = first, second, 0.0, 0.0


@_kernel
def nnls(columns: Array, target: Array, x: Array) -> None:
    """Write the x ≥ 0 with the least ‖x @ columns − target‖, by the active-set method of Lawson
    and Hanson; or zero, if that does not end."""
    count, m = columns.shape
    active, k, refused = np.empty(m, np.int64), signed(0), np.zeros(count, np.int64)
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


@_kernel
def _move(x: Array, z: Array, active: Array, k: int) -> int:
    """Move the k active elements of x toward z until one is zero. Return its place, or else k."""
    share, first = 1.0, k
    for i in range(k):
        if z[i] <= 0 and x[active[i]] <= share * (x[active[i]] - z[i]):
            share, first = x[active[i]] / (x[active[i]] - z[i] + 1e-300), i
    for i in range(k):
        x[active[i]] = 0.0 if i == first else x[active[i]] + share * (z[i] - x[active[i]])
    return first


@_kernel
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

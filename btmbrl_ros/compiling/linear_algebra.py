"""Dense linear algebra on small matrices, for Numba. At these sizes a call of BLAS or LAPACK costs
more than its work. A matrix that has no solution gives results that are not finite.

`m` points to a tape's memory, and `out`, `a` and `b` are addresses in it. A row is written `WIDTH`
elements at a time and may spill into the next, so the rows of a result are written in order.
"""

import math
from typing import Any

import numpy as np

from btmbrl_ros.compiling.lanes import first, kernel, load, pointer, spread, store, total
from btmbrl_ros.compiling.operations import WIDTH

_EPSILON = float(np.finfo(float).eps)
#: The most QR steps for each eigenvalue. Two are usual.
_STEPS = 30


@kernel
def multiply(m: Any, out: int, a: int, b: int, p: int, q: int, r: int) -> None:
    """Write the product (p, q) @ (q, r)."""
    if r == 1:
        for i in range(p):
            m[out + i] = _dot(m, a + i * q, b, q)
        return
    for j in range(_padded(r) - WIDTH, -1, -WIDTH):  # The columns that spill go first.
        for i in range(0, p, 4):
            i1, i2, i3 = min(i + 1, p - 1), min(i + 2, p - 1), min(i + 3, p - 1)
            s0 = s1 = s2 = s3 = spread(0.0)
            for k in range(q):
                row = load(m, b + k * r + j)
                s0, s1 = s0 + m[a + i * q + k] * row, s1 + m[a + i1 * q + k] * row
                s2, s3 = s2 + m[a + i2 * q + k] * row, s3 + m[a + i3 * q + k] * row
            store(m, out + i * r + j, s0)
            store(m, out + i1 * r + j, s1)
            store(m, out + i2 * r + j, s2)
            store(m, out + i3 * r + j, s3)


@kernel
def multiply_narrow(m: Any, out: int, a: int, b: int, count: int, p: int, q: int, r: int) -> None:
    """Write `count` products whose q is 1 or 2, which would leave most lanes idle."""
    for j in range(r):
        for each in range(count):
            upper, lower = m[b + each * q * r + j], m[b + ((each + 1) * q - 1) * r + j]
            for i in range(each * p, (each + 1) * p):
                term = m[a + i * q] * upper
                m[out + i * r + j] = term if q == 1 else term + m[a + i * q + 1] * lower


@kernel
def solve(m: Any, out: int, a: int, b: int, count: int, n: int, q: int) -> None:
    """Solve `count` systems (n, n), each with q right sides."""
    side = _padded(n)
    rows = np.empty((n, side + _padded(q)))
    w, width = pointer(rows), rows.shape[1]
    for each in range(count):
        for i in range(n):
            _copy(w, i * width, m, a + (each * n + i) * n, n)
            _copy(w, i * width + side, m, b + (each * n + i) * q, q)
        _eliminate(rows)
        for i in range(n):
            _copy(m, out + (each * n + i) * q, w, i * width + side, q)
    rows[:0] = 0  # Numba frees an array after its last use.


@kernel
def solve_within(m: Any, out: int, a: int, b: int, chosen: int, size: int) -> None:
    """Solve a system in its chosen rows and columns, and write zero elsewhere."""
    places, n = np.empty(size, np.int64), 0
    for i in range(size):
        m[out + i], places[n] = 0.0, i
        n += m[chosen + i] != 0
    rows = np.zeros((n, _padded(n) + WIDTH))
    for i in range(n):
        rows[i, -WIDTH] = m[b + places[i]]
        for j in range(n):
            rows[i, j] = m[a + places[i] * size + places[j]]
    _eliminate(rows)
    for i in range(n):
        m[out + places[i]] = rows[i, -WIDTH]


@kernel
def _eliminate(rows: Any) -> None:
    """Overwrite the right sides, which follow the padded matrix, with the solution: Gaussian
    elimination with partial pivoting."""
    w, (n, width) = pointer(rows), rows.shape
    for k in range(n):
        row = pivot = k * width
        for other in range(row + width, n * width, width):
            pivot = other if abs(w[other + k]) > abs(w[pivot + k]) else pivot
        for j in range(0, width, WIDTH):
            upper, lower = load(w, row + j), load(w, pivot + j)
            store(w, pivot + j, upper)
            store(w, row + j, lower)
        inverse, done = 1 / w[row + k], k - k % WIDTH
        for other in range(row + width, n * width, width):
            _add(w, other + done, row + done, -inverse * w[other + k], width - done)
    for k in range(n - 1, -1, -1):
        for j in range(_padded(n), width, WIDTH):
            rest = load(w, k * width + j)
            for i in range(n - 1, k, -1):
                rest = rest - w[k * width + i] * load(w, i * width + j)
            store(w, k * width + j, rest * (1 / w[k * width + k]))


@kernel
def cholesky(m: Any, out: int, a: int, n: int) -> None:
    """Write the lower triangular root of a."""
    for i in range(n):
        for j in range(i + 1):
            rest = m[a + i * n + j]
            for k in range(j):
                rest -= m[out + i * n + k] * m[out + j * n + k]
            m[out + j * n + i] = 0.0
            m[out + i * n + j] = np.sqrt(rest) if i == j else rest / m[out + j * n + j]


@kernel
def eigh(m: Any, out: int, a: int, n: int) -> None:
    """Write the rising eigenvalues and then the eigenvectors of the symmetric matrix that has this
    lower triangle, by the symmetric QR algorithm."""
    side, size = _padded(n), 1e-300
    for i in range(n):
        for j in range(i + 1):
            size += abs(m[a + i * n + j])
    rows = np.zeros((n + 2, 2 * side))  # The matrix beside its axes, and two rows to work in.
    for i in range(n):
        rows[i, side + i] = 1.0
        for j in range(i + 1):
            rows[i, j] = rows[j, i] = m[a + i * n + j] * (1 / size)
    _tridiagonalise(pointer(rows), n, side)
    settled = _diagonalise(rows, n, side)
    for i in range(n):
        rank = 0
        for j in range(n):
            rank += rows[j, j] < rows[i, i] or (rows[j, j] == rows[i, i] and j < i)
        if not (settled and size < math.inf):
            rank, rows[i, :] = i, math.nan
        m[out + rank] = rows[i, i] * size
        for j in range(n):
            m[out + n + j * n + rank] = rows[i, side + j]


@kernel
def _tridiagonalise(w: Any, n: int, side: int) -> None:
    """Apply Householder's reflections I − vvᵀ. Only the upper triangle is then of use."""
    width = 2 * side
    v, image = n * width, (n + 1) * width
    for k in range(n - 2):
        row, beyond = k * width, 0.0
        for j in range(k + 2, n):
            beyond += w[row + j] ** 2
        if beyond < _EPSILON**4:
            continue
        length = math.copysign(np.sqrt(beyond + w[row + k + 1] ** 2), w[row + k + 1])
        w[row + k + 1] += length
        scale = 1 / np.sqrt(length * w[row + k + 1])
        for j in range(n):
            w[v + j] = w[row + j] * scale if j > k else 0.0
        w[row + k + 1] = -length
        for j in range(0, width, WIDTH):
            store(w, image + j, spread(0.0))
        for i in range(k + 1, n):
            _add(w, image, i * width, w[v + i], width)
        _add(w, image, v, -_dot(w, v, image, n) / 2, side)
        for i in range(k + 1, n):
            _add(w, i * width, image, -w[v + i], width)
            _add(w, i * width, v, -w[image + i], side)


@kernel
def _diagonalise(rows: Any, n: int, side: int) -> bool:
    """Take implicit QR steps with Wilkinson's shift. Tell whether they came to an end."""
    w, width, high = pointer(rows), 2 * side, n - 1
    step = width + 1  # From one element of the diagonal to the next.
    for _ in range(_STEPS * n):
        while high > 0 and not abs(w[(high - 1) * step + 1]) > _EPSILON / n:
            high -= 1
        if high == 0:
            return True
        low, last = high - 1, (high - 1) * step
        while low > 0 and abs(w[(low - 1) * step + 1]) > _EPSILON / n:
            low -= 1
        half, square = (w[last] - w[last + step]) / 2, w[last + 1] ** 2
        shift = w[last + step] - square / (half + math.copysign(np.sqrt(half**2 + square), half))
        x, bulge = w[low * step] - shift, w[low * step + 1]
        for k in range(low, high):
            here, length = k * step, np.sqrt(x * x + bulge * bulge)
            cos, sin = x / length, bulge / length
            if k > low:
                w[here - step + 1] = length
            mixed = sin * (w[here + step] - w[here]) + 2 * cos * w[here + 1]
            w[here], w[here + step] = w[here] + sin * mixed, w[here + step] - sin * mixed
            x = w[here + 1] = cos * mixed - w[here + 1]
            if k + 1 < high:
                bulge, w[here + step + 1] = sin * w[here + step + 1], cos * w[here + step + 1]
            for j in range(k * width + side, (k + 1) * width, WIDTH):
                upper, lower = load(w, j), load(w, j + width)
                store(w, j, cos * upper + sin * lower)
                store(w, j + width, cos * lower - sin * upper)
    return False


@kernel
def _padded(count: int) -> int:
    return (count + WIDTH - 1) & -WIDTH


@kernel
def _dot(m: Any, a: int, b: int, count: int) -> Any:
    sums, k = spread(0.0), 0
    while k < count:
        sums += first(load(m, a + k) * load(m, b + k), count - k)
        k += WIDTH
    return total(sums)


@kernel
def _add(m: Any, out: int, a: int, factor: float, count: int) -> None:
    k = 0
    while k < count:
        store(m, out + k, load(m, out + k) + factor * load(m, a + k))
        k += WIDTH


@kernel
def _copy(target: Any, out: int, source: Any, a: int, count: int) -> None:
    k = 0
    while k < count:
        store(target, out + k, load(source, a + k))
        k += WIDTH

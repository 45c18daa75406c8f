"""The loop that plays a tape, compiled by Numba. Its addresses are unsigned, so no index wraps."""

import fcntl
import hashlib
import inspect
import logging
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from btmbrl_ros.compiling import linear_algebra, operations
from btmbrl_ros.compiling.linear_algebra import signed
from btmbrl_ros.compiling.operations import Op
from btmbrl_ros.support.arrays import Array

_LOG = logging.getLogger(__name__)
_kernel = register_jitable(error_model='numpy')
_SIGNATURE = 'float64[::1](uint64[:, ::1], uint32[::1], float64[::1], uint32[::1], float64[::1])'
#: From so many multiplications on, BLAS is the faster for a product. Empirical.
_BLAS = 2000


def player() -> Callable[..., Array]:
    """Return `play(*program, inputs)`, from Numba's cache if that has it. It returns the results,
    or none if one is not finite."""
    sources = ''.join(map(inspect.getsource, (linear_algebra, operations)))
    version = hashlib.sha256(sources.encode()).hexdigest()

    def play(code: Array, table: Array, m: Array, results: Array, inputs: Array) -> Array:
        _ = version  # The cache looks at this file and at the closure, but not at the other files.
        for i in range(len(inputs)):
            m[i] = inputs[i]
        _run(code, table, m)
        out, finite = np.empty(len(results)), True
        for i in range(len(results)):
            out[i] = m[results[i]]
            finite &= abs(out[i]) < np.inf
        return out if finite else out[:0]

    with event.install_listener('numba:compile', _Notice()):
        try:
            cached = numba.njit(cache=True)(play)
            with open(__file__, 'rb') as lock:  # Of nodes that start together, one compiles.
                fcntl.flock(lock, fcntl.LOCK_EX)
                cached.compile(_SIGNATURE)
            cached.disable_compile()
            return cached  # type: ignore[no-any-return]
        except Exception as error:  # No folder can be written, or what is in one is damaged.
            _LOG.debug('the compiled code is not cached: %s', error)
            return numba.njit(_SIGNATURE)(play)  # type: ignore[no-any-return]


class _Notice(event.Listener):  # type: ignore[misc]
    said = False

    def on_start(self, _: Any) -> None:
        if not self.said:
            self.said = True
            _LOG.warning('compiling the control loop, which takes some seconds the first time')

    def on_end(self, _: Any) -> None:
        """Say nothing more."""


@_kernel
def _run(code: Array, table: Array, m: Array) -> None:
    for k in range(len(code)):
        op, out, count = signed(code[k, 0]), code[k, 1], code[k, 2]
        a, b, c, p, q, r = code[k, 3], code[k, 4], code[k, 5], code[k, 6], code[k, 7], code[k, 8]
        if op == Op.gather:
            for i in range(count):
                m[out + i] = m[table[p + i]]
        elif op == Op.add:
            for i in range(count):
                m[out + i] = m[a + i] + m[b + i]
        elif op == Op.subtract:
            for i in range(count):
                m[out + i] = m[a + i] - m[b + i]
        elif op == Op.multiply:
            for i in range(count):
                m[out + i] = m[a + i] * m[b + i]
        elif op == Op.divide:
            for i in range(count):
                m[out + i] = m[a + i] / m[b + i]
        elif op == Op.maximum:
            for i in range(count):
                m[out + i] = np.maximum(m[a + i], m[b + i])
        elif op == Op.minimum:
            for i in range(count):
                m[out + i] = np.minimum(m[a + i], m[b + i])
        elif op == Op.absolute:
            for i in range(count):
                m[out + i] = abs(m[a + i])
        elif op == Op.negative:
            for i in range(count):
                m[out + i] = -m[a + i]
        elif op == Op.less:
            for i in range(count):
                m[out + i] = m[a + i] < m[b + i]
        elif op == Op.less_equal:
            for i in range(count):
                m[out + i] = m[a + i] <= m[b + i]
        elif op == Op.equal:
            for i in range(count):
                m[out + i] = m[a + i] == m[b + i]
        elif op == Op.sqrt:
            for i in range(count):
                m[out + i] = np.sqrt(m[a + i])
        elif op == Op.where:
            for i in range(count):
                m[out + i] = m[b + i] if m[a + i] else m[c + i]
        elif op == Op.matmul and min(p, r) < 3 and p * q * r < _BLAS:
            for n in range(count):
                for i in range(n * p, n * p + p):
                    for j in range(r):
                        total = 0.0
                        for s in range(q):
                            total += m[a + i * q + s] * m[b + (n * q + s) * r + j]
                        m[out + i * r + j] = total
        elif op == Op.matmul:
            for i in range(count):
                _multiply(m, out + i * p * r, a + i * p * q, b + i * q * r, p, q, r)
        elif op <= Op.min:
            for i in range(count):
                _reduce(op, m, out + i * q, a + i * p * q, p, q)
        elif op <= Op.nnls:
            _factorise(op, m, out, count, a, b, c, p, q)
        else:
            for i in range(count):
                m[out + i] = _function(op, m[a + i], m[b + i] if op <= Op.hypot else 0.0)


@register_jitable(fastmath={'contract'})
def _multiply(m: Array, out: int, a: int, b: int, p: int, q: int, r: int) -> None:
    if p * q * r >= _BLAS:
        np.dot(_matrix(m, a, p, q), _matrix(m, b, q, r), _matrix(m, out, p, r))
        return
    # Tiles of three rows and three columns stay in registers. At an edge they overlap.
    for i in range(0, signed(p), 3):
        i0, i1, i2 = _three(i, p)
        a0, a1, a2 = a + i0 * q, a + i1 * q, a + i2 * q
        for j in range(0, signed(r), 3):
            j0, j1, j2 = _three(j, r)
            s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = 0.0
            for k in range(q):
                x0, x1, x2, row = m[a0 + k], m[a1 + k], m[a2 + k], b + k * r
                y0, y1, y2 = m[row + j0], m[row + j1], m[row + j2]
                s00, s01, s02 = s00 + x0 * y0, s01 + x0 * y1, s02 + x0 * y2
                s10, s11, s12 = s10 + x1 * y0, s11 + x1 * y1, s12 + x1 * y2
                s20, s21, s22 = s20 + x2 * y0, s21 + x2 * y1, s22 + x2 * y2
            for row, s0, s1, s2 in ((i0, s00, s01, s02), (i1, s10, s11, s12), (i2, s20, s21, s22)):
                m[out + row * r + j0], m[out + row * r + j1], m[out + row * r + j2] = s0, s1, s2


@_kernel
def _three(first: int, count: int) -> tuple[Any, Any, Any]:
    last = signed(count) - 1
    return np.uint64(first), np.uint64(min(first + 1, last)), np.uint64(min(first + 2, last))


@_kernel
def _reduce(op: int, m: Array, out: int, a: int, p: int, q: int) -> None:
    for j in range(q):
        total = 0.0 if op == Op.sum else m[a + j]
        for k in range(p):
            each = m[a + k * q + j]
            if op == Op.sum:
                total += each
            else:
                total = np.maximum(total, each) if op == Op.max else np.minimum(total, each)
        m[out + j] = total


@_kernel
def _factorise(
    op: int, m: Array, out: int, count: int, a: int, b: int, c: int, p: int, q: int
) -> None:
    if op == Op.solve:
        for i in range(count * p * q):
            m[out + i] = m[b + i]
        for i in range(count):
            matrix = _matrix(m, a + i * p * p, p, p).copy()
            linear_algebra.eliminate(matrix, _matrix(m, out + i * p * q, p, q), len(matrix))
    elif op == Op.solve_within:
        linear_algebra.solve_within(_matrix(m, a, p, p), m[b : b + p], m[c : c + p], m[out:])
    elif op == Op.cholesky:
        linear_algebra.cholesky(_matrix(m, a, p, p), _matrix(m, out, p, p))
    elif op == Op.eigh:
        linear_algebra.eigh(_matrix(m, a, p, p), m[out : out + p], _matrix(m, out + p, p, p))
    else:
        linear_algebra.nnls(_matrix(m, a, q, p), m[b : b + p], m[out:])


@_kernel
def _matrix(m: Array, start: int, rows: int, columns: int) -> Array:
    return m[start : start + rows * columns].reshape(signed(rows), signed(columns))


@_kernel
def _function(op: int, a: float, b: float) -> Any:
    if op == Op.fmax:
        return np.fmax(a, b)
    if op == Op.fmin:
        return np.fmin(a, b)
    if op == Op.power:
        return np.power(a, b)
    if op == Op.copysign:
        return np.copysign(a, b)
    if op == Op.arctan2:
        return np.arctan2(a, b)
    if op == Op.hypot:
        return np.hypot(a, b)
    if op == Op.sign:
        return np.sign(a)
    if op == Op.rint:
        return np.rint(a)
    if op == Op.exp:
        return np.exp(a)
    if op == Op.expm1:
        return np.expm1(a)
    if op == Op.log:
        return np.log(a)
    if op == Op.log1p:
        return np.log1p(a)
    if op == Op.sin:
        return np.sin(a)
    if op == Op.cos:
        return np.cos(a)
    if op == Op.tan:
        return np.tan(a)
    if op == Op.tanh:
        return np.tanh(a)
    if op == Op.arctan:
        return np.arctan(a)
    return np.arctanh(a)

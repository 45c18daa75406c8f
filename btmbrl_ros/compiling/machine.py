"""The loop that plays a tape, compiled by Numba."""

import fcntl
import hashlib
import inspect
import logging
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import event

from btmbrl_ros.compiling import active_set, lanes, linear_algebra, operations
from btmbrl_ros.compiling.lanes import inlined, kernel, load, pointer, spread, store
from btmbrl_ros.compiling.operations import WIDTH, Op
from btmbrl_ros.support.arrays import Array

_LOG = logging.getLogger(__name__)
_SIGNATURE = 'boolean(int32[::1], float64[::1])'


def player() -> Callable[..., bool]:
    """Return `play(*program)`, from Numba's cache if that has it. It tells whether the tape came to
    its `Op.commit`, and passed it."""
    sources = ''.join(map(inspect.getsource, (active_set, lanes, linear_algebra, operations)))
    version = hashlib.sha256(sources.encode()).hexdigest()

    def play(code: Array, memory: Array) -> bool:
        _ = version  # The cache looks at this file and at the closure, but not at the other files.
        return _run(pointer(code), memory)  # type: ignore[no-any-return]

    with event.install_listener('numba:compile', _Notice()):
        try:
            cached = numba.njit(cache=True)(play)
            with open(__file__, 'rb') as lock:  # Of nodes that start together, one compiles.
                fcntl.flock(lock, fcntl.LOCK_EX)
                cached.compile(_SIGNATURE)
            return cached.get_overload(_SIGNATURE)  # type: ignore[no-any-return]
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


@kernel
def _run(code: Any, memory: Array) -> bool:
    m, k = pointer(memory), 0
    while True:
        op, out, count = np.int64(code[k]), np.int64(code[k + 1]), np.int64(code[k + 2])
        a, b, c = np.int64(code[k + 3]), np.int64(code[k + 4]), np.int64(code[k + 5])
        p, q, r = np.int64(code[k + 6]), np.int64(code[k + 7]), np.int64(code[k + 8])
        k += 9
        if op == Op.multiply:  # Each of the commonest gets a loop of its own, by inlining.
            _arithmetic(Op.multiply, m, out, count, a, b, p, q)
        elif op == Op.add:
            _arithmetic(Op.add, m, out, count, a, b, p, q)
        elif op == Op.subtract:
            _arithmetic(Op.subtract, m, out, count, a, b, p, q)
        elif op == Op.divide:
            _arithmetic(Op.divide, m, out, count, a, b, p, q)
        elif op == Op.maximum:
            _arithmetic(Op.maximum, m, out, count, a, b, p, q)
        elif op == Op.minimum:
            _arithmetic(Op.minimum, m, out, count, a, b, p, q)
        elif op < Op.power:
            for i in range(0, count, WIDTH):
                x, y, z = _operand(m, a, i, p), _operand(m, b, i, q), _operand(m, c, i, r)
                store(m, out + i, _of_lanes(op, x, y, z))
        elif op == Op.copy:
            for i in range(count):
                place, source = np.int64(code[p + 2 * i]), np.int64(code[p + 2 * i + 1])
                store(m, out + place, spread(m[~source]) if source < 0 else load(m, source))
        elif op == Op.gather:
            for i in range(count):
                m[out + i] = m[code[p + i]]
        elif op == Op.matmul and q <= 2 and r <= 2:
            linear_algebra.multiply_narrow(m, out, a, b, count, p, q, r)
        elif op == Op.matmul:
            for i in range(count):
                linear_algebra.multiply(m, out + i * p * r, a + i * p * q, b + i * q * r, p, q, r)
        elif op < Op.gather:
            for i in range(count):
                m[out + i] = _of_numbers(op, m[a + i * p], m[b + i * q])
        elif op <= Op.min:
            for i in range(count):
                _reduce(op, m, out + i * q, a + i * p * q, p, q)
        elif op == Op.cumsum:
            running = 0.0
            for i in range(count):
                running += m[a + i]
                m[out + i] = running
        elif op == Op.skip:
            k = k if m[a] else 9 * int(p)
        elif op == Op.require:
            if not m[a]:
                return False
        elif op == Op.commit:
            return _commit(m, a, count)  # type: ignore[no-any-return]
        else:
            _factorise(op, memory, out, count, a, b, c, p, q)


@kernel
def _commit(m: Any, a: int, count: int) -> bool:
    zero = spread(0.0)
    for i in range(0, count, WIDTH):
        zero += lanes.first(0.0 * load(m, a + i), count - i)
    if lanes.total(zero) != 0:
        return False
    for i in range(0, count, WIDTH):
        store(m, i, load(m, a + i))
    return True


@kernel
def _reduce(op: int, m: Any, out: int, a: int, p: int, q: int) -> None:
    for j in range(0, q, WIDTH):
        x = spread(0.0) if op == Op.sum else load(m, a + j)
        for k in range(p):
            y = load(m, a + k * q + j)
            if op == Op.sum:
                x += y
            else:
                x = lanes.maximum(x, y) if op == Op.max else lanes.minimum(x, y)
        store(m, out + j, x)


@kernel
def _factorise(
    op: int, memory: Array, out: int, count: int, a: int, b: int, c: int, p: int, q: int
) -> None:
    m = pointer(memory)
    if op == Op.solve:
        linear_algebra.solve(m, out, a, b, count, p, q)
    elif op == Op.solve_within:
        linear_algebra.solve_within(m, out, a, b, c, p)
    elif op == Op.cholesky:
        linear_algebra.cholesky(m, out, a, p)
    elif op == Op.eigh:
        linear_algebra.eigh(m, out, a, p)
    else:
        columns = memory[a : a + p * q].reshape(q, p)
        active_set.nnls(columns, memory[b : b + p], memory[out : out + q])


@inlined
def _operand(m: Any, a: int, i: int, step: int) -> Any:
    return lanes.where(spread(step * 1.0), load(m, a + i * step), spread(m[a]))


@inlined
def _arithmetic(op: int, m: Any, out: int, count: int, a: int, b: int, p: int, q: int) -> None:
    i = 0
    while True:
        x, y = _operand(m, a, i, p), _operand(m, b, i, q)
        if op == Op.add:
            x = x + y
        elif op == Op.subtract:
            x = x - y
        elif op == Op.multiply:
            x = x * y
        elif op == Op.divide:
            x = x / y
        else:
            x = lanes.maximum(x, y) if op == Op.maximum else lanes.minimum(x, y)
        store(m, out + i, x)
        i += WIDTH
        if i >= count:
            return


@kernel
def _of_lanes(op: int, x: Any, y: Any, z: Any) -> Any:
    if op <= Op.fmin:
        return lanes.where(y == y, lanes.where(y < x if op == Op.fmax else x < y, x, y), x)
    if op == Op.absolute:
        return lanes.absolute(x)
    if op == Op.negative:
        return -1.0 * x
    if op == Op.less:
        return x < y
    if op == Op.less_equal:
        return x <= y
    if op == Op.equal:
        return x == y
    if op == Op.sqrt:
        return lanes.sqrt(x)
    if op == Op.where:
        return lanes.where(x, y, z)
    if op == Op.copysign:
        return lanes.copysign(x, y)
    if op == Op.rint:
        return lanes.rint(x)
    if op <= Op.expm1:
        return lanes.exponential(x, 1.0 if op == Op.expm1 else 0.0)
    if op == Op.log1p:
        return lanes.log1p(x)
    size = lanes.absolute(x)
    if op == Op.tanh:
        fall = lanes.exponential(-2.0 * size, 1.0)
        return lanes.copysign(fall / (fall + 2.0), x)
    return lanes.copysign(0.5 * lanes.log1p(2.0 * size / (1.0 - size)), x)


@kernel
def _of_numbers(op: int, a: float, b: float) -> Any:
    if op == Op.power:
        return np.power(a, b)
    if op == Op.arctan2:
        return np.arctan2(a, b)
    if op == Op.hypot:
        return np.hypot(a, b)
    if op == Op.sign:
        return np.sign(a)
    if op == Op.log:
        return np.log(a)
    if op == Op.sin:
        return np.sin(a)
    if op == Op.cos:
        return np.cos(a)
    if op == Op.tan:
        return np.tan(a)
    return np.arctan(a)

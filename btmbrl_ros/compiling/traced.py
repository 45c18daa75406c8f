"""An array that writes what is done with it on a tape, through NumPy's protocols for overriding.

It has a shape, but no values. What would need them, such as `if`, raises `TypeError`, as does any
function of NumPy that is not listed here.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from btmbrl_ros.compiling.operations import Op
from btmbrl_ros.compiling.tape import Tape
from btmbrl_ros.support.arrays import Array

#: Functions that only move the elements of their first argument about, or pad them with zeros.
_MOVING = {
    *(np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack, np.array),
    *(np.asarray, np.reshape, np.ravel, np.transpose, np.swapaxes, np.moveaxis, np.expand_dims),
    *(np.tile, np.repeat, np.roll, np.delete, np.broadcast_to, np.diag, np.diagonal, np.copy),
    *(np.atleast_1d, np.atleast_2d),
}
#: Ufuncs that are written with others, and those whose result is true or false.
_DERIVED: dict[str, Callable[..., Any]] = {
    'greater': lambda a, b: np.less(b, a),
    'greater_equal': lambda a, b: np.less_equal(b, a),
    'not_equal': lambda a, b: np.equal(a == b, 0),
    'invert': lambda a: a == 0,
    'logical_not': lambda a: a == 0,
    'bitwise_and': lambda a, b: np.minimum(a, b) > 0,
    'bitwise_or': lambda a, b: np.maximum(a, b) > 0,
    'isfinite': lambda a: np.abs(a) < np.inf,
    'square': lambda a: a * a,
    'positive': lambda a: a.copy(),
}
_TESTS = (Op.less, Op.less_equal, Op.equal)
#: These keep true and false as they are.
_CLOSED = (Op.where, Op.add, Op.multiply, Op.maximum, Op.minimum)
Axes = int | tuple[int, ...] | None


class Traced(NDArrayOperatorsMixin):
    """`addresses` has the place of each element on the tape. `logical` marks true and false."""

    def __init__(self, tape: Tape, addresses: Any, logical: bool = False) -> None:
        self.tape, self.addresses, self.logical = tape, np.asarray(addresses), logical
        self.shape, self.ndim = self.addresses.shape, self.addresses.ndim
        self.size = self.addresses.size

    def of(self, value: Any) -> Any:
        """Return the addresses of an array or a number, or a list of those for a list."""
        if isinstance(value, list | tuple):
            return [self.of(each) for each in value]
        if isinstance(value, Traced):
            return value.addresses
        return self.tape.constant(np.asarray(value, dtype=float))

    def emit(self, op: Op, shape: Any, count: int, operands: Any, *sizes: int) -> Any:
        """Return the result of an instruction on these arrays of addresses."""
        return Traced(self.tape, self.tape.emit(op, shape, count, operands, *sizes), op in _TESTS)

    def __len__(self) -> int:
        return len(self.addresses)

    def __iter__(self) -> Iterator['Traced']:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> 'Traced':
        return self._moved(self.addresses[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        self.addresses[key] = self.of(value)

    def __bool__(self) -> bool:
        raise TypeError('an `if` depends on the values of an array; use np.where')

    def __array__(self, *_: Any, **__: Any) -> Array:
        raise TypeError('an array is made without `like=x`, or an index depends on values')

    def __float__(self) -> float:
        raise TypeError(
            'a value is taken out of an array, as by math.sin or an array without like=x'
        )

    def __getattr__(self, name: str) -> Any:
        if name == 'T':
            return self._moved(self.addresses.T)
        if name in ('reshape', 'ravel', 'swapaxes', 'transpose', 'diagonal', 'repeat', 'copy'):
            return lambda *a, **k: self._moved(getattr(self.addresses, name)(*a, **k))
        if name in ('sum', 'max', 'min', 'any', 'all', 'mean', 'cumsum', 'clip', 'trace'):
            return lambda *a, **k: _FUNCTIONS[getattr(np, name)](self, self, *a, **k)
        raise AttributeError(f"an array that is recorded has no '{name}'")

    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, out: Any = None) -> Any:
        name = ufunc.__name__.removeprefix('true_')  # NumPy 1 has `true_divide`.
        if method != '__call__' or not (name in _DERIVED or name in Op.__members__):
            raise TypeError(f'np.{name}{"." + method if method != "__call__" else ""} is not known')
        if name in _DERIVED:
            result = _DERIVED[name](*given)
        elif name == 'matmul':
            result = _matmul(self, *given)
        elif name == 'power' and isinstance(given[1], int | float) and given[1] in (2, 0.5):
            result = np.square(given[0]) if given[1] == 2 else np.sqrt(given[0])
        else:
            result = _elementwise(self, Op[name], *given)
        if out is None:
            return result
        if not isinstance(out[0], Traced):
            self.__array__()
        out[0][...] = result
        return out[0]

    def __array_function__(self, function: Any, _: Any, given: Any, options: Any) -> Any:
        if function in _MOVING:
            if function in (np.array, np.asarray):
                given, dtype = given[:1], options.pop('dtype', (*given, float)[1])
                if np.dtype(dtype) != float:
                    raise TypeError(f'an array of {np.dtype(dtype)} is made')
            if options.keys() & {'dtype', 'out'}:
                raise TypeError(f'np.{function.__name__} is given dtype or out')
            moved = function(self.of(given[0]), *given[1:], **options)
            return Traced(self.tape, moved, is_logical(given[0]))
        if function not in _FUNCTIONS:
            raise TypeError(f'np.{function.__name__} is not known')
        return _FUNCTIONS[function](self, *given, **options)

    def _moved(self, addresses: Any) -> 'Traced':
        return Traced(self.tape, addresses, self.logical)


def is_logical(value: Any) -> bool:
    """Tell whether an array, or each of a list, holds true and false."""
    if isinstance(value, list | tuple):
        return all(map(is_logical, value))
    return value.logical if isinstance(value, Traced) else np.asarray(value).dtype == bool


def _elementwise(like: Traced, op: Op, *given: Any) -> Any:
    given = tuple(np.array(each, like=like) if type(each) is list else each for each in given)
    plain = [each.addresses if isinstance(each, Traced) else np.asarray(each) for each in given]
    shape, operands = np.broadcast(*plain).shape, []
    for each, values in zip(given, plain, strict=True):
        if values.size > 1 and values.shape != shape:
            values = np.broadcast_to(values, shape)
        operands.append(values if isinstance(each, Traced) else like.of(values))
    steps = (int(each.size > 1) for each in operands)
    result = like.emit(op, shape, math.prod(shape), operands, *steps)
    return result > 0 if op in _CLOSED and is_logical(given[op is Op.where :]) else result


def _matmul(like: Traced, a: Any, b: Any) -> Any:
    if a.ndim == 1 or b.ndim == 1:
        product = _matmul(like, a[None] if a.ndim == 1 else a, b[:, None] if b.ndim == 1 else b)
        return product[..., 0 if a.ndim == 1 else slice(None), 0 if b.ndim == 1 else slice(None)]
    (p, q), r, batch = a.shape[-2:], b.shape[-1], np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    if b.shape[-2] != q:
        raise ValueError(f'matrices of shapes {a.shape} and {b.shape} cannot be multiplied')
    if b.ndim == 2:
        return like.emit(Op.matmul, (*batch, p, r), 1, like.of([a, b]), math.prod(batch) * p, q, r)
    operands = like.of([np.broadcast_to(a, (*batch, p, q)), np.broadcast_to(b, (*batch, q, r))])
    return like.emit(Op.matmul, (*batch, p, r), math.prod(batch), operands, p, q, r)


def _reduction(op: Op) -> Callable[..., Any]:
    def reduce(like: Traced, a: Any, axis: Axes = None, *, keepdims: bool = False) -> Any:
        axes = sorted(np.arange(a.ndim)[slice(None) if axis is None else np.array(axis, ndmin=1)])
        result = a if len(axes) < a.ndim else a.ravel()
        for i in reversed(axes if len(axes) < a.ndim else [0]):
            before, after = result.shape[:i], result.shape[i + 1 :]
            sizes = math.prod(before), [result.addresses], result.shape[i], math.prod(after)
            result = like.emit(op, before + after, *sizes)
        result.logical = a.logical and op is not Op.sum
        return np.expand_dims(result, tuple(axes)) if keepdims else result

    return reduce


def _mean(like: Traced, a: Any, axis: Axes = None) -> Any:
    total = a.sum(axis)
    return total / (a.size // total.size)


def _clip(_: Traced, a: Any, least: Any, most: Any = None) -> Any:
    a = a if least is None else np.maximum(a, least)
    return a if most is None else np.minimum(a, most)


def _tensordot(_: Traced, a: Any, b: Any, axes: int) -> Any:
    size = math.prod(b.shape[:axes])
    product = a.reshape(-1, size) @ b.reshape(size, -1)
    return product.reshape(a.shape[: a.ndim - axes] + b.shape[axes:])


def _solve(like: Traced, a: Any, b: Any) -> Any:
    if b.ndim == 1:
        return _solve(like, a, b.reshape(*[1] * (a.ndim - 2), -1, 1))[..., 0]
    if b.ndim == a.ndim - 1 or a.shape[-2:] != b.shape[-2:-1] * 2:
        raise TypeError('np.linalg.solve needs a square matrix, and as many axes on its right side')
    b = np.broadcast_to(b, (*a.shape[:-2], *b.shape[-2:]))
    return like.emit(Op.solve, b.shape, math.prod(b.shape[:-2]), like.of([a, b]), *b.shape[-2:])


def _size(a: Any) -> int:
    if a.shape != (len(a), len(a)):
        raise TypeError(f'an array of shape {a.shape} is factorised, and not one square matrix')
    return len(a)


def _cholesky(like: Traced, a: Any) -> Any:
    return like.emit(Op.cholesky, a.shape, 1, [a.addresses], _size(a))


def _eigh(like: Traced, a: Any) -> tuple[Any, Any]:
    n = _size(a)
    both = like.emit(Op.eigh, (n + 1, n), 1, [a.addresses], n)
    return both[0], both[1:]


def _filled(value: float) -> Callable[..., Traced]:
    def fill(like: Traced, shape: Any, dtype: Any = float) -> Traced:
        addresses = like.of(np.full(getattr(shape, 'shape', shape), value))
        return Traced(like.tape, addresses, dtype is bool)

    return fill


_sum, _max, _min = map(_reduction, (Op.sum, Op.max, Op.min))
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **dict.fromkeys((np.zeros, np.empty, np.zeros_like, np.empty_like), _filled(0.0)),
    **dict.fromkeys((np.ones, np.ones_like), _filled(1.0)),
    np.append: lambda _, a, b: np.concatenate([np.ravel(a), np.ravel(b)]),
    np.where: lambda like, flag, a, b: _elementwise(like, Op.where, flag, a, b),
    np.fill_diagonal: lambda like, a, value: np.fill_diagonal(a.addresses, like.of(value)),
    np.round: lambda _, a: np.rint(a),
    np.clip: _clip,
    np.sum: _sum,
    np.max: _max,
    np.min: _min,
    np.any: lambda like, a, *more, **options: _max(like, a != 0, *more, **options),
    np.all: lambda like, a, *more, **options: _min(like, a != 0, *more, **options),
    np.mean: _mean,
    np.cumsum: lambda like, a: like.emit(Op.cumsum, (a.size,), a.size, [a.addresses]),
    np.trace: lambda _, a: a.diagonal().sum(-1),
    np.tensordot: _tensordot,
    np.outer: lambda _, a, b: np.ravel(a)[:, None] * np.ravel(b),
    np.linalg.solve: _solve,
    np.linalg.inv: lambda like, a: _solve(like, a, np.broadcast_to(np.eye(a.shape[-1]), a.shape)),
    np.linalg.cholesky: _cholesky,
    np.linalg.eigh: _eigh,
    np.linalg.eigvalsh: lambda like, a: _eigh(like, a)[0],
}

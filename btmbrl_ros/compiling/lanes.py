"""A type for Numba that holds eight floats and works on all at once (SIMD), and its functions.

LLVM maps it to the vector instructions that the processor has. Memory is reached through pointers,
with no check. Arithmetic and comparisons are the usual operators, and true is 1.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from btmbrl_ros.compiling.operations import WIDTH

_intrinsic: Callable[[Any], Any] = extending.intrinsic
kernel: Callable[[Any], Any] = extending.register_jitable(error_model='numpy')
inlined: Callable[[Any], Any] = extending.register_jitable(error_model='numpy', forceinline=True)
_FLOATS, _BITS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
#: ln 2 in two parts, of which the first has an exact product with any exponent.
_LN2_HIGH, _LN2_LOW = 0.693145751953125, 1.4286068203094173e-06
#: Taylor's coefficients, the highest first: of (eʳ − 1)/r, and of artanh(s)/s in s².
_EXP = tuple(1 / math.factorial(k) for k in range(13, 0, -1))
_ARTANH = tuple(1 / k for k in range(21, 0, -2))


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_LANES, _POINTER = _Lanes('btmbrl_lanes'), types.CPointer(types.float64)
extending.register_model(_Lanes)(
    lambda manager, kind: extending.models.PrimitiveModel(manager, kind, _FLOATS)
)


def _define(function: Any, build: Callable[..., Any], result: Any, *cases: tuple[Any, ...]) -> Any:
    """Have Numba compile calls of a function, for these types of arguments, as `build` says."""

    def typer(a: Any, b: Any = None, c: Any = None) -> Any:
        given = tuple(types.unliteral(each) for each in (a, b, c) if each is not None)
        return result(*given) if given in cases else None

    extending.type_callable(function)(lambda _: typer)
    for case in cases:
        extending.lower_builtin(function, *case)(lambda _, b, __, values: build(b, *values))
    return function


def _primitive(*arguments: Any, result: Any = _LANES) -> Callable[[Any], Any]:
    return lambda build: _define(build, build, result, arguments)


def _all(kind: Any, value: float) -> Any:
    return ir.Constant(kind, [value] * WIDTH)


def _shuffled(b: Any, x: Any, order: list[int]) -> Any:
    return b.shuffle_vector(x, x, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order))


def _llvm(b: Any, name: str, *given: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(given))
    return b.call(cgutils.get_or_insert_function(b.module, kind, f'llvm.{name}.v{WIDTH}f64'), given)


@_intrinsic
def pointer(_: Any, array: Any) -> Any:
    """Return the address of a contiguous array, which the caller must keep alive."""
    return types.CPointer(array.dtype)(array), (
        lambda context, b, _, given: context.make_array(array)(context, b, given[0]).data
    )


@_primitive(_POINTER, types.int64)
def load(b: Any, memory: Any, place: Any) -> Any:
    return b.load(b.bitcast(b.gep(memory, [place]), _FLOATS.as_pointer()), align=8)


@_primitive(_POINTER, types.int64, _LANES, result=types.float64)
def store(b: Any, memory: Any, place: Any, x: Any) -> Any:
    b.store(x, b.bitcast(b.gep(memory, [place]), _FLOATS.as_pointer()), align=8)
    return ir.DoubleType()(0)


@_primitive(types.float64)
def spread(b: Any, x: Any) -> Any:
    """Return a number in every lane."""
    if x.type == _FLOATS:
        return x
    return _shuffled(b, b.insert_element(_all(_FLOATS, 0), x, ir.IntType(32)(0)), [0] * WIDTH)


@_primitive(_LANES, types.int64)
def first(b: Any, x: Any, count: Any) -> Any:
    """Return x with zero in all but so many lanes."""
    bound = spread(b, b.sitofp(count, ir.DoubleType()))
    kept = b.fcmp_ordered('<', ir.Constant(_FLOATS, list(range(WIDTH))), bound)
    return b.select(kept, x, _all(_FLOATS, 0))


@_primitive(_LANES, result=types.float64)
def total(b: Any, x: Any) -> Any:
    for distance in (WIDTH >> k for k in range(1, WIDTH.bit_length())):
        x = b.fadd(x, _shuffled(b, x, [i ^ distance for i in range(WIDTH)]))
    return b.extract_element(x, ir.IntType(32)(0))


@_primitive(_LANES, _LANES, _LANES)
def where(b: Any, flag: Any, x: Any, y: Any) -> Any:
    return b.select(b.fcmp_unordered('!=', flag, _all(_FLOATS, 0)), x, y)


@_primitive(_LANES, _LANES)
def copysign(b: Any, x: Any, y: Any) -> Any:
    return _llvm(b, 'copysign', x, y)


@_primitive(_LANES)
def sqrt(b: Any, x: Any) -> Any:
    return _llvm(b, 'sqrt', x)


@_primitive(_LANES)
def rint(b: Any, x: Any) -> Any:
    return _llvm(b, 'rint', x)


@_primitive(_LANES)
def _two_to(b: Any, k: Any) -> Any:
    """Return 2ᵏ for whole k from −1022 to 1023."""
    biased = b.bitcast(b.fadd(k, _all(_FLOATS, 2.0**52 + 1023)), _BITS)
    return b.bitcast(b.shl(biased, _all(_BITS, 52)), _FLOATS)


@_primitive(_LANES)
def _exponent(b: Any, x: Any) -> Any:
    """Return ⌊log₂ x⌋ of a positive x."""
    biased = b.sitofp(b.lshr(b.bitcast(x, _BITS), _all(_BITS, 52)), _FLOATS)
    return b.fsub(biased, _all(_FLOATS, 1023))


def _operator(function: Any, name: str) -> None:
    def build(b: Any, *given: Any) -> Any:
        x, y = (spread(b, each) for each in given)
        if name.isalpha():
            return getattr(b, name)(x, y, flags=['contract'])
        return b.select(b.fcmp_ordered(name, x, y), _all(_FLOATS, 1), _all(_FLOATS, 0))

    _define(
        function, build, _LANES, (_LANES,) * 2, (_LANES, types.float64), (types.float64, _LANES)
    )


_NAMES = {'add': 'fadd', 'sub': 'fsub', 'mul': 'fmul', 'truediv': 'fdiv', 'iadd': 'fadd'}
for _function, _name in {**_NAMES, 'lt': '<', 'le': '<=', 'eq': '=='}.items():
    _operator(getattr(operator, _function), _name)


@kernel
def absolute(x: Any) -> Any:
    return copysign(x, spread(1.0))


@kernel
def maximum(x: Any, y: Any) -> Any:
    """NaN wins, as in NumPy."""
    return where(x == x, where(y <= x, x, y), x)


@kernel
def minimum(x: Any, y: Any) -> Any:
    return where(x == x, where(x <= y, x, y), x)


@kernel
def exponential(x: Any, less: float) -> Any:
    """Return eˣ − less. It is infinite from x = 709 on, and eˣ counts as zero below −708."""
    k = rint(x * (1 / math.log(2)))
    r, series = x - k * _LN2_HIGH - k * _LN2_LOW, spread(0.0)
    for coefficient in _EXP:
        series = series * r + coefficient
    scale = _two_to(k)
    value = where(x < -708.0, spread(0.0 - less), scale * (series * r) + (scale - less))
    return where(x < 709.0, value, x * math.inf)


@kernel
def log1p(x: Any) -> Any:
    """Return ln(1 + x). It is infinite from x = 10³⁰⁰ on."""
    whole = 1.0 + x
    k = _exponent(whole * math.sqrt(2))
    part = whole * _two_to(0.0 - k)
    s, series = (part - 1.0) / (part + 1.0), spread(0.0)
    for coefficient in _ARTANH:
        series = series * (s * s) + coefficient
    value = k * _LN2_HIGH + (2.0 * s * series + (k * _LN2_LOW + (x - (whole - 1.0)) / whole))
    value = where(whole <= 0.0, -1.0 / sqrt(whole), value)
    return where(whole < 1e300, value, x * math.inf)

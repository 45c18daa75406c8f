"""The array type of the package, and the check that users' arrays pass through."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from btmbrl_ros.errors import InputError

#: Numbers, flags or indices; and what the public interface returns.
Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
#: Keeps a divisor from zero. It is far below any quantity, and its square is still a normal float.
TINY = 1e-30
#: Row 0 of a two-sided array is about the upper limit, and row 1, mirrored, about the lower.
SIDES = np.array([[1.0], [-1.0]])


def sided(lower: Array, upper: Array) -> Array:
    """Return limits as a two-sided array."""
    return np.array([upper, -lower], like=upper)


def vector(name: str, value: ArrayLike, size: int) -> Array:
    """Return a copy of `value` as `size` floats, which need not be finite."""
    try:
        array = np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f'{name} must be {size} numbers, not {value!r}') from error
    if array.shape != (size,):
        raise InputError(f'{name} must have shape ({size},), not {array.shape}')
    return array


def finite(array: Array) -> bool:
    """Tell whether every element is finite."""
    if array.ndim == 1 and len(array) < 32:  # The control loop's case, where NumPy is the slower.
        return all(map(math.isfinite, array.tolist()))
    return bool(np.isfinite(array).all())


def clip(u: Array, least: Array | float, most: Array | float) -> Array:
    """Do what `np.clip` does, in half its time on small arrays."""
    return np.minimum(np.maximum(u, least), most)


def saturate(u: Array, bound: Array | float) -> Array:
    """Return u within ±bound."""
    return np.minimum(np.maximum(u, -bound), bound)


def toward(start: Array, target: Array, step: Array) -> Array:
    """Return the target, or the furthest point on the straight way there that is within ±step."""
    excess = float((np.abs(target - start) / step).max())
    return target if excess <= 1 else start + saturate((target - start) / excess, step)


def apply(matrices: Array, vectors: Array) -> Array:
    """Multiply a batch of matrices by a batch of vectors."""
    return (matrices @ vectors[..., None])[..., 0]

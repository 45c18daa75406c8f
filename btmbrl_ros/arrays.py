"""The array type of the package, and the check that users' arrays pass through."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np

from btmbrl_ros.errors import InputError

Array: TypeAlias = 'np.ndarray[Any, Any]'


def vector(name: str, value: Any, size: int) -> Array:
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


def apply(matrices: Array, vectors: Array) -> Array:
    """Multiply a batch of matrices by a batch of vectors."""
    return (matrices @ vectors[..., None])[..., 0]

"""Steps that depend on the values of arrays, in forms that a tape can hold."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from btmbrl_ros.compiling.traced import Traced
from btmbrl_ros.support.arrays import Array

T = TypeVar('T')


def recorded(value: object) -> bool:
    """Tell whether a value is being recorded, and so is not known."""
    return isinstance(value, Traced)


def surely(flag: Any) -> bool:
    """Tell whether a flag is known to be true. It guards a shortcut, which a tape leaves out."""
    return not isinstance(flag, Traced) and bool(flag)


def rarely(flag: Any) -> bool:
    """Tell whether a flag is true. A tape holds the case that it is not, and else gives up."""
    if isinstance(flag, Traced):
        flag.tape.require(flag.of(flag == 0))
        return False
    return bool(flag)


def when(flag: Any, compute: Callable[[], T], otherwise: T) -> T:
    """Return `compute()` if the flag is true. It must change nothing. The results are arrays, or
    tuples of arrays."""
    if not isinstance(flag, Traced):
        return compute() if flag else otherwise
    with flag.tape.only_if(flag.addresses):
        result: Any = compute()
    if isinstance(otherwise, tuple):
        pairs = zip(result, otherwise, strict=True)
        return cast(T, tuple(np.where(cast(Any, flag), *pair) for pair in pairs))
    return cast(T, np.where(cast(Any, flag), result, cast(Any, otherwise)))


def at_largest(scores: Any, *arrays: Any) -> list[Array]:
    """Return of each array (N, m, …) the element (N, …) of each row's first largest score."""
    if not isinstance(scores, Traced):
        places = np.arange(len(scores)), scores.argmax(axis=1)
        return [each[places] for each in arrays]
    best: list[Any] = [each[:, 0] for each in (scores, *arrays)]
    for j in range(1, scores.shape[1]):
        higher = scores[:, j] > best[0]
        best = [
            np.where(higher.reshape(-1, *[1] * (old.ndim - 1)), each[:, j], old)
            for each, old in zip((scores, *arrays), best, strict=True)
        ]
    return best[1:]


def larger(a: Any, b: Any) -> Any:
    """Return the larger of two numbers. Floats stay floats, which are faster than NumPy's."""
    return np.maximum(a, b) if isinstance(a, Traced) or isinstance(b, Traced) else max(a, b)


def smaller(a: Any, b: Any) -> Any:
    return np.minimum(a, b) if isinstance(a, Traced) or isinstance(b, Traced) else min(a, b)

"""Records as the compiler and checkpoints see them: named tuples of arrays, numbers and records."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

Record = TypeVar('Record', bound=tuple[Any, ...])


def leaves(record: tuple[Any, ...], prefix: str = '') -> Iterator[tuple[str, Any]]:
    """Yield the dotted name and the value of each array or number, in the order of the fields."""
    for name, value in zip(cast(Any, record)._fields, record, strict=True):
        if isinstance(value, tuple):
            yield from leaves(value, f'{prefix}{name}.')
        else:
            yield prefix + name, value


def mapped(record: Record, change: Callable[[str, Any], Any], prefix: str = '') -> Record:
    """Return a record like this one, with `change(dotted name, value)` for each of its leaves."""
    fields = []
    for name, value in zip(cast(Any, record)._fields, record, strict=True):
        if isinstance(value, tuple):
            fields.append(mapped(value, change, f'{prefix}{name}.'))
        else:
            fields.append(change(prefix + name, value))
    return type(record)(*fields)

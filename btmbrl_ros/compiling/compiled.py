"""A function that plays a tape where it has one, and otherwise runs as it is written."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from operator import attrgetter
from typing import Any, Generic, TypeVar

import numpy as np

from btmbrl_ros.compiling.recording import Attributes, Recording, player, record
from btmbrl_ros.support.arrays import Array

_LOG = logging.getLogger(__name__)
#: With this variable of the environment set to 0, nothing is compiled.
SWITCH = 'BTMBRL_COMPILE'
_NOT_COMPILED = 'a part of the loop is not compiled, and is slower: %s'
_WANTED = ContextVar('tapes', default=True)
Result = TypeVar('Result')


def enabled() -> bool:
    """Tell whether tapes are played. The first call may take some seconds."""
    return _WANTED.get() and os.environ.get(SWITCH) != '0' and player() is not None


@contextmanager
def without_tapes() -> Iterator[None]:
    """Record nothing inside, for what is only built to be tried."""
    token = _WANTED.set(False)
    try:
        yield
    finally:
        _WANTED.reset(token)


class Compiled(Generic[Result]):
    """Takes arrays, numbers and None, and returns an array or a flat tuple of them.

    `state` and `parameters` have the dotted names of the attributes of `owner` that the function
    reads and that may change. Whatever else it reads must stay as it was at `prepare`.

    It may write the `state`. A later call overwrites those arrays, so copy one to keep it.
    `parameters` are replaced now and then, but never changed in place.
    """

    def __init__(
        self,
        function: Callable[..., Result],
        owner: object = None,
        state: Sequence[str] = (),
        parameters: Sequence[str] = (),
    ) -> None:
        self._function, self._attributes = function, Attributes(owner, state, parameters)
        self._recordings: list[Recording] = []

    def prepare(self, *arguments: Any, lasting: int = 0) -> bool:
        """Record the function for arguments and attributes of these shapes, with None where these
        have it. That is slow, and changes nothing. Tell whether it was recorded.

        Results that need last for only so many calls take turns in memory that is set aside now.
        """
        try:
            if enabled():
                layout = record(self._function, arguments, self._attributes)
                self._recordings.insert(0, Recording(layout, self._attributes, lasting))
                return True
        except Exception as error:  # A model of the user's may do anything with an array.
            _LOG.warning(_NOT_COMPILED, error)
        return False

    def __call__(self, *arguments: Any) -> Result:
        """Results that are not all finite are dropped, and NumPy has its say on such a case."""
        result = self.played(arguments)
        return self._function(*arguments) if result is None else result

    def played(self, arguments: tuple[Any, ...]) -> Result | None:
        """Return the result of a tape, or None if none gives one. Nothing has then changed."""
        for recording in self._recordings:
            if (result := recording.play(arguments)) is not None:
                return result  # type: ignore[no-any-return]
        return None


def faithful(function: Callable[..., tuple[Array, ...]], *arguments: Array) -> bool:
    """Tell whether a function can be recorded, and its tape then gives what NumPy gives."""
    played = Compiled(function)
    if not played.prepare(*arguments):
        return False
    pairs = zip(played(*arguments), function(*arguments), strict=True)
    if all(np.allclose(a, b, 1e-9, 1e-9 * np.abs(b).max()) for a, b in pairs):
        return True
    _LOG.warning(_NOT_COMPILED, "a recording of the model's terms differs from them")
    return False


def arrays(owner: object, path: str, parts: tuple[type, ...] = ()) -> list[str]:
    """Return the dotted names of all arrays of the object that `owner` has under a dotted name, and
    of its attributes of the types `parts`."""
    names = []
    for name, value in vars(attrgetter(path)(owner)).items():
        if isinstance(value, np.ndarray):
            names.append(f'{path}.{name}')
        elif isinstance(value, parts):
            names += arrays(owner, f'{path}.{name}')
    return names

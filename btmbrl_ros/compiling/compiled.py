"""A function that plays a tape where it has one, and otherwise runs as it is written."""

import gc
import logging
import os
from collections.abc import Callable, Sequence
from functools import cache
from operator import attrgetter
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from btmbrl_ros.compiling.tape import Program, Tape
from btmbrl_ros.compiling.traced import Traced, is_logical
from btmbrl_ros.support.arrays import Array

_LOG = logging.getLogger(__name__)
#: With this variable of the environment set to 0, nothing is compiled.
SWITCH = 'BTMBRL_COMPILE'
_NOT_COMPILED = 'a part of the loop is not compiled, and is slower: %s'
Result = TypeVar('Result')


def enabled() -> bool:
    """Tell whether tapes are played. The first call may take some seconds."""
    return os.environ.get(SWITCH) != '0' and _player() is not None


@cache
def _player() -> Callable[..., Array] | None:
    try:
        from btmbrl_ros.compiling.machine import player

        play = player()
    except Exception as error:  # Numba is missing, or does not suit this NumPy or this machine.
        if not (isinstance(error, ModuleNotFoundError) and error.name == 'numba'):
            _LOG.warning('running without compiled code, which is slower: %.200s', error)
        return None
    gc.collect()  # Numba's many objects would soon bring this on, in the loop.
    return play


class _Recording(NamedTuple):
    program: Program
    #: Which of the arguments and attributes it takes, and how many numbers they hold.
    used: list[int]
    size: int
    #: The attributes that it writes. They come first among the results.
    written: list[int]
    #: Where each result lies; which have several axes, and their shapes; and which are logical.
    places: list[slice | int]
    shapes: list[tuple[int, tuple[int, ...]]]
    logical: list[int]
    #: The type of the tuple that the function returns, if it does.
    kind: Any


class Compiled(Generic[Result]):
    """Takes arrays, numbers and None, and returns an array or a flat tuple of them.

    `state` has the dotted names of the attributes of `owner` that the function reads and that may
    change. It may write them too. Whatever else it reads must stay as it was at `prepare`.
    """

    def __init__(
        self, function: Callable[..., Result], owner: object = None, state: Sequence[str] = ()
    ) -> None:
        self._function, self._owner = function, owner
        # With fewer than two names, attrgetter would not return a tuple.
        self._count, self._read = len(state), attrgetter(*state, '__class__', '__class__')
        paths = (name.rpartition('.') for name in state)
        self._slots = [(attrgetter(path) if path else None, name) for path, _, name in paths]
        self._recordings: dict[tuple[bool, ...], _Recording] = {}

    def prepare(self, *arguments: Any) -> bool:
        """Record the function for arguments and a state of these shapes, with None where these
        have it. That is slow, and changes nothing. Tell whether it was recorded."""
        try:
            if enabled():
                self._record(arguments)
                return True
        except Exception as error:  # A model of the user's may do anything with an array.
            _LOG.warning(_NOT_COMPILED, error)
        return False

    def __call__(self, *arguments: Any) -> Result:
        """Results that are not all finite are dropped, and NumPy has its say on such a case."""
        if self._recordings:
            values = arguments + self._read(self._owner)[: self._count]
            recording = self._recordings.get(tuple([each is None for each in values]))
            if recording is not None and (results := _play(recording, values)):
                written, kind, result = recording.written, recording.kind, results[-1]
                self._store(written, results)
                return result if kind is None else tuple.__new__(kind, results[len(written) :])
        return self._function(*arguments)

    def _record(self, arguments: tuple[Any, ...]) -> None:
        tape, given, every = Tape(), len(arguments), range(self._count)
        values = arguments + self._read(self._owner)[: self._count]
        blocks = [tape.block(np.shape(each)) for each in values]
        traced = [
            None if each is None else Traced(tape, block.copy(), is_logical(each))
            for each, block in zip(values, blocks, strict=True)
        ]
        try:
            self._store(every, traced[given:])
            result, after = self._function(*traced[:given]), self._read(self._owner)
        finally:
            self._store(every, values[given:])
        of, kind = Traced(tape, 0).of, type(result) if isinstance(result, tuple) else None
        changed = (i for i in every if after[i] is not None or traced[given + i] is not None)
        written = [i for i in changed if not np.array_equal(of(after[i]), blocks[given + i])]
        results = [
            *(after[i] for i in written),
            *(result if isinstance(result, tuple) else [result]),
        ]
        if any(each is None for each in results):
            raise TypeError('a result is None')
        addresses = [of(each) for each in results]
        program, used = tape.finish(blocks, np.concatenate(addresses, axis=None))
        ends = np.cumsum([each.size for each in addresses]).tolist()
        places = [
            slice(e - a.size, e) if a.ndim else e - 1 for a, e in zip(addresses, ends, strict=True)
        ]
        shapes = [(i, each.shape) for i, each in enumerate(addresses) if each.ndim > 1]
        logical = [i for i, each in enumerate(results) if is_logical(each)]
        layout = sum(blocks[i].size for i in used), written, places, shapes, logical, kind
        self._recordings[tuple(each is None for each in values)] = _Recording(
            program, used, *layout
        )

    def _store(self, which: Sequence[int], values: Sequence[Any]) -> None:
        for i, value in zip(which, values, strict=False):
            holder, name = self._slots[i]
            setattr(self._owner if holder is None else holder(self._owner), name, value)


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


def _play(recording: _Recording, values: tuple[Any, ...]) -> list[Any]:
    """Return the results, or none if the tape does not fit or they are not finite."""
    inputs, play = np.concatenate([values[i] for i in recording.used], None, dtype=float), _player()
    if play is None or len(inputs) != recording.size:
        return []
    out = play(*recording.program, inputs)
    if not len(out):
        return []
    results = [out[place] for place in recording.places]
    for i, shape in recording.shapes:
        results[i] = results[i].reshape(shape)
    for i in recording.logical:
        results[i] = results[i] > 0
    return results

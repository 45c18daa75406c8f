"""One recording of a function: its tape, and how values get into the tape's memory and out.

That traffic takes longer than most tapes. So an array that the function keeps in an attribute stays
in the tape's memory, and the attribute becomes a view of it.
"""

import gc
import logging
from collections import deque
from collections.abc import Callable, Container, Sequence
from functools import cache
from operator import attrgetter, is_
from typing import Any, NamedTuple

import numpy as np

from btmbrl_ros.compiling.tape import Program, Tape
from btmbrl_ros.compiling.traced import Traced, is_logical
from btmbrl_ros.support.arrays import Array

_LOG = logging.getLogger(__name__)
_UNSEEN = object()


@cache
def player() -> Callable[..., bool] | None:
    """Return the loop that plays tapes, if it can be had. The first call may take some seconds."""
    try:
        from btmbrl_ros.compiling import machine

        play = machine.player()
    except Exception as error:  # Numba is missing, or does not suit this NumPy or this machine.
        if not (isinstance(error, ModuleNotFoundError) and error.name == 'numba'):
            _LOG.warning('running without compiled code, which is slower: %.200s', error)
        return None
    gc.collect()  # Numba's many objects would soon bring this on, in the loop.
    return play


class Attributes:
    """Those of an object that `Compiled` describes: the state, and then the parameters."""

    def __init__(self, owner: object, state: Sequence[str], parameters: Sequence[str]) -> None:
        self.owner, self.names, self.mutable = owner, (*state, *parameters), len(state)
        paths = (name.rpartition('.') for name in self.names)
        self._slots = [(attrgetter(path) if path else None, name) for path, _, name in paths]

    def values(self) -> tuple[Any, ...]:
        return tuple(attrgetter(name)(self.owner) for name in self.names)

    def without(self, indices: Container[int]) -> 'Attributes':
        """Return these with fewer parameters."""
        kept = [name for i, name in enumerate(self.names) if i not in indices]
        return Attributes(self.owner, kept[: self.mutable], kept[self.mutable :])

    def write(self, index: int, value: Any) -> None:
        holder, name = self._slots[index]
        setattr(self.owner if holder is None else holder(self.owner), name, value)


class Slot(NamedTuple):
    """Where a value lies in a tape's memory. An input that is not read has no place."""

    place: int | None
    shape: tuple[int, ...]
    logical: bool = False

    def view(self, memory: Array) -> Array:
        return memory[self.place :][: int(np.prod(self.shape))].reshape(self.shape)


class Layout(NamedTuple):
    """An input that was None has no slot."""

    program: Program
    arguments: list[Slot | None]
    attributes: list[Slot | None]
    #: The new values of the attributes with these indices.
    written: dict[int, Slot]
    #: They come first in the memory.
    results: list[Slot]
    #: The type of the tuple that the function returns, if it does.
    kind: Any


def record(
    function: Callable[..., Any], arguments: Sequence[Any], attributes: Attributes
) -> Layout:
    """Call a function with stand-ins for its arguments and for the attributes."""
    tape, given, every = Tape(), len(arguments), range(len(attributes.names))
    values = (*arguments, *attributes.values())
    blocks = [tape.block(np.shape(each)) for each in values]
    traced = [
        None if each is None else Traced(tape, block.copy(), is_logical(each))
        for each, block in zip(values, blocks, strict=True)
    ]
    try:
        for i in every:
            attributes.write(i, traced[given + i])
        result, after = function(*traced[:given]), attributes.values()
    finally:
        for i in every:
            attributes.write(i, values[given + i])
    of, kind = Traced(tape, 0).of, type(result) if isinstance(result, tuple) else None
    changed = (i for i in every if after[i] is not None or traced[given + i] is not None)
    written = [i for i in changed if not np.array_equal(of(after[i]), blocks[given + i])]
    results = [*(result if kind else [result]), *(after[i] for i in written)]
    if any(each is None for each in results):
        raise TypeError('a result is None')
    addresses, slots, end = [of(each) for each in results], [], 0
    for each, where in zip(results, addresses, strict=True):
        slots.append(Slot(end, where.shape, is_logical(each)))
        end += where.size
    count = len(results) - len(written)
    new = dict(zip(written, slots[count:], strict=True))
    if any(i >= attributes.mutable or (slot.logical and slot.shape) for i, slot in new.items()):
        raise TypeError('a parameter is written, or an array of flags is kept')
    homes = {given + i: s.place or 0 for i, s in new.items() if s.shape == blocks[given + i].shape}
    program, places = tape.finish(blocks, np.concatenate(addresses, axis=None), homes)
    inputs = [
        None if each is None else Slot(place, block.shape)
        for each, place, block in zip(values, places, blocks, strict=True)
    ]
    return Layout(program, inputs[:given], inputs[given:], new, slots[:count], kind)


class Recording:
    """Plays one layout. `Compiled.prepare` describes `lasting`."""

    def __init__(self, layout: Layout, attributes: Attributes, lasting: int) -> None:
        slots = list(enumerate(layout.attributes))
        idle = {i for i, slot in slots[attributes.mutable :] if slot and slot.place is None}
        layout = layout._replace(attributes=[slot for i, slot in slots if i not in idle])
        attributes = attributes.without(idle)
        self._layout, self._attributes, self._play = layout, attributes, player()
        # Two more are read, since with fewer names it would return no tuple.
        self._read = attrgetter(*attributes.names, '__class__', '__class__')
        self._program, self._kind = tuple(layout.program), layout.kind
        memory, given = layout.program.memory, len(layout.arguments)
        # Of the arguments that are not read, which must be None and which must not.
        unread = (i for i, each in enumerate(layout.arguments) if not each or each.place is None)
        self._unread = [(i, layout.arguments[i] is None) for i in unread]
        self._floats = memory.data
        # For each attribute, the value that the memory is known to hold.
        self._held: list[Any] = [_UNSEEN] * len(layout.attributes)
        self._homes = {i: slot.view(memory) for i, slot in layout.written.items()}
        self._loose = [(i, s) for i, s in layout.written.items() if not s.shape]  # No views.
        self._unbound = False
        # What is copied in at each call, by its index among arguments and attributes; and what
        # only when it has been replaced.
        self._arrays: list[tuple[int, Array, tuple[int, ...]]] = []
        self._numbers: list[tuple[int, int]] = []
        self._lasting: dict[int, Array] = {}
        for i, slot in enumerate([*layout.arguments, *layout.attributes], -given):
            if slot is None or slot.place is None:
                continue
            if i >= attributes.mutable or layout.written.get(i, (None,))[0] == slot.place:
                self._lasting[i] = slot.view(memory)
            elif slot.shape:
                self._arrays.append((given + i, slot.view(memory), slot.shape))
            else:
                self._numbers.append((given + i, slot.place))
        sizes = [slot.view(memory).size for slot in layout.results]
        ends, self._results = np.cumsum(sizes).tolist(), memory[: sum(sizes)]
        self._turns = deque(np.ones((lasting, sum(sizes))))
        parts = zip(layout.results, ends, strict=True)
        self._parts = [slice(slot.place, end) if slot.shape else slot.place for slot, end in parts]
        self._reshaped = [(i, s.shape) for i, s in enumerate(layout.results) if len(s.shape) > 1]
        self._logical = [i for i, slot in enumerate(layout.results) if slot.logical]

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy needs views of its own memory."""
        return Recording, (self._layout, self._attributes, len(self._turns))

    def play(self, values: tuple[Any, ...]) -> Any:
        """Return the result, or None if the tape does not fit these arguments or gives up."""
        for i, absent in self._unread:
            if (values[i] is None) is not absent:
                return None
        if self._held:
            state = self._read(self._attributes.owner)
            if not (all(map(is_, state, self._held)) or self._take(state)):
                return None
            values += state
        for i, view, shape in self._arrays:
            if type(value := values[i]) is not np.ndarray or value.shape != shape:
                return None
            view[...] = value
        try:
            for i, place in self._numbers:
                self._floats[place] = values[i]
        except (TypeError, ValueError):
            return None
        if not self._play(*self._program):  # type: ignore[misc]
            return None
        if self._unbound:
            self._unbound = False
            for i, view in self._homes.items():
                self._bind(i, view)
        for i, slot in self._loose:
            value = self._homes[i][()]
            self._bind(i, value > 0 if slot.logical else value)
        if self._turns:
            self._turns.rotate()
            (out := self._turns[0])[...] = self._results
        else:
            out = self._results.copy()
        results: list[Any] = list(map(out.__getitem__, self._parts))
        for i, shape in self._reshaped:
            results[i] = results[i].reshape(shape)
        for i in self._logical:
            results[i] = results[i] > 0
        return results[0] if self._kind is None else tuple.__new__(self._kind, results)

    def _take(self, values: tuple[Any, ...]) -> bool:
        """Copy in the attributes that have been replaced. Tell whether they fit."""
        for i, (value, held) in enumerate(zip(values, self._held, strict=False)):
            if value is held:
                continue
            self._held[i] = _UNSEEN
            if (value is None) != (self._layout.attributes[i] is None) or type(value) is Traced:
                return False
            if (view := self._lasting.get(i)) is not None:
                if np.shape(value) != view.shape:
                    return False
                view[...] = value
            if i in self._homes:  # It may yet be changed in place.
                self._unbound = True
            else:
                self._held[i] = value
        return True

    def _bind(self, index: int, value: Any) -> None:
        self._attributes.write(index, value)
        # One that was None makes the next call a different case.
        self._held[index] = _UNSEEN if self._layout.attributes[index] is None else value

"""Runs pure functions over records, each call as one tape.

    def step(constants: Constants, state: State, given: Given) -> tuple[State, Result]: ...

All four are named tuples, and the result may be None. The function reads nothing else, and writes
to none of them. `Stateful` keeps the state from call to call, so that it need not leave the tape's
memory in between.
"""

import math
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from btmbrl_ros.compiling.compiled import enabled
from btmbrl_ros.compiling.recording import player
from btmbrl_ros.compiling.records import leaves, mapped
from btmbrl_ros.compiling.tape import Program, Tape
from btmbrl_ros.compiling.traced import Traced, is_logical
from btmbrl_ros.support.arrays import Array

State = TypeVar('State', bound=tuple[Any, ...])
Result = TypeVar('Result')


class Stateful(Generic[State]):
    """The state of a part. Its leaves are floats, or arrays of floats whose shapes never change."""

    def __init__(self, constants: Any, state: State) -> None:
        self.constants = constants
        self._record = state
        # The tape whose memory has a newer state than `_record`, if one has.
        self._holder: _Playback | None = None
        self._tapes: dict[Callable[..., Any], _Playback] = {}

    @property
    def state(self) -> State:
        """The present state. Later calls leave it as it is."""
        if self._holder is not None:
            self._record = _unflattened(self._record, self._holder.state.copy())
            self._holder = None
        return self._record

    @state.setter
    def state(self, state: State) -> None:
        self._record = state
        self._holder = None

    def prepare(self, function: Callable[..., Any], example: tuple[Any, ...]) -> None:
        """Record a function for arguments of these shapes, if tapes are played. That is slow."""
        if enabled():
            self._tapes[function] = _Playback(
                _record(function, self.constants, self.state, example)
            )

    def run(self, function: Callable[..., tuple[State, Result]], given: tuple[Any, ...]) -> Result:
        """Advance the state by the function, and return its result.

        If a tape's results are not all finite, NumPy repeats the call, and raises what is wrong.
        """
        tape = self._tapes.get(function)
        if tape is not None:
            if self._holder is not tape:
                tape.state[:] = self._holder.state if self._holder else _flattened(self._record)
                self._holder = tape
            if tape.play(given):
                return tape.result()  # type: ignore[no-any-return]
        with np.errstate(over='raise', invalid='raise', divide='raise'):
            self.state, result = function(self.constants, self.state, given)
        return result


class _Layout(NamedTuple):
    """A program whose memory begins with the state, and then the result."""

    program: Program
    state_size: int
    #: The place and the shape of each field of the argument. One that is not read has no place.
    inputs: list[tuple[int | None, tuple[int, ...]]]
    #: A record like the result.
    result: Any


def _record(
    function: Callable[..., Any], constants: Any, state: State, example: tuple[Any, ...]
) -> _Layout:
    tape = Tape()
    state_block = tape.block(_flattened(state).shape)
    blocks = [tape.block(np.shape(value)) for value in example]
    stand_ins = [
        Traced(tape, block.copy(), is_logical(value))
        for block, value in zip(blocks, example, strict=True)
    ]
    before = _unflattened(state, Traced(tape, state_block.copy()))
    after, result = function(constants, before, type(example)(*stand_ins))

    addresses_of = Traced(tape, 0).of
    new_state = [addresses_of(value) for _, value in leaves(after)]
    for (name, old), new in zip(leaves(state), new_state, strict=True):
        if np.shape(old) != new.shape:
            raise TypeError(f'{name} changes its shape from {np.shape(old)} to {new.shape}')
    outputs = None if result is None else mapped(result, lambda _, value: addresses_of(value))
    everything = np.concatenate([*new_state, *_values(outputs)], axis=None)
    program, places = tape.finish([state_block, *blocks], everything, homes={0: 0})
    inputs = [(place, block.shape) for place, block in zip(places[1:], blocks, strict=True)]
    return _Layout(program, state_block.size, inputs, outputs)


class _Playback:
    """Plays one layout. A flag of the result comes back as 0.0 or 1.0."""

    def __init__(self, layout: _Layout) -> None:
        self._layout = layout
        self._play: Any = player()
        memory = layout.program.memory
        self.state = memory[: layout.state_size]
        self._floats = memory.data
        self._arrays: list[tuple[int, Array]] = []
        self._numbers: list[tuple[int, int]] = []
        for index, (place, shape) in enumerate(layout.inputs):
            if place is not None and shape:
                self._arrays.append((index, memory[place:][: math.prod(shape)].reshape(shape)))
            elif place is not None:
                self._numbers.append((index, place))
        shapes = [value.shape for value in _values(layout.result)]
        ends = np.cumsum([0, *map(math.prod, shapes)]).tolist()
        self._result = memory[layout.state_size :][: ends[-1]]
        self._fields = [
            slice(start, end) if shape else start
            for start, end, shape in zip(ends, ends[1:], shapes, strict=False)
        ]
        self._matrices = [(i, shape) for i, shape in enumerate(shapes) if len(shape) > 1]
        self._nested = any(isinstance(field, tuple) for field in layout.result or ())

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy needs views of its own memory."""
        return _Playback, (self._layout,)

    def play(self, given: tuple[Any, ...]) -> bool:
        """Tell whether the tape came to its end. If not, the state is unchanged."""
        for index, view in self._arrays:
            view[...] = given[index]
        for index, place in self._numbers:
            self._floats[place] = given[index]
        return self._play(*self._layout.program)  # type: ignore[no-any-return]

    def result(self) -> Any:
        """Return a copy of the last result."""
        if self._layout.result is None:
            return None
        fields = list(map(self._result.copy().__getitem__, self._fields))
        for index, shape in self._matrices:
            fields[index] = fields[index].reshape(shape)
        if self._nested:
            return mapped(self._layout.result, lambda *_: fields.pop(0))
        return tuple.__new__(type(self._layout.result), fields)


def _values(record: tuple[Any, ...] | None) -> list[Any]:
    return [] if record is None else [value for _, value in leaves(record)]


def _flattened(record: tuple[Any, ...]) -> Array:
    return np.concatenate(_values(record), axis=None, dtype=float)


def _unflattened(like: State, flat: Any) -> State:
    """Return a record with the shapes of another, whose leaves are pieces of a vector."""
    end = 0

    def piece(_: str, value: Any) -> Any:
        nonlocal end
        start, end = end, end + np.size(value)
        return flat[start:end].reshape(np.shape(value)) if np.ndim(value) else flat[start]

    return mapped(like, piece)

"""A tape of instructions in static single assignment form, and the program that it becomes.

While it is written, each result has addresses of its own, with a gap before the next. An array is
then an array of addresses, which NumPy can index and reshape with no instruction at all.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from btmbrl_ros.compiling.operations import Op
from btmbrl_ros.support.arrays import Array


class Program(NamedTuple):
    """What `machine.play` takes. The inputs go to the start of `memory`."""

    code: Array
    #: The addresses that `Op.gather` reads.
    table: Array
    memory: Array
    #: The addresses of the results.
    results: Array


class _Instruction(NamedTuple):
    op: Op
    out: int
    count_: int
    operands: tuple[int, ...]
    sizes: tuple[int, ...]
    #: All the addresses that it gathers, or else the first of each operand.
    reads: Array


class Tape:
    """The address 0 holds zero, so that what NumPy pads an array of addresses with is zero too."""

    def __init__(self) -> None:
        self._starts, self._sizes = [0], [1]
        self._constants = {0: np.zeros(1)}
        self._instructions: list[_Instruction] = []
        self._known: dict[object, int] = {}

    def block(self, shape: Sequence[int]) -> Array:
        """Return new addresses."""
        self._starts.append(self._starts[-1] + self._sizes[-1] + 1)
        self._sizes.append(math.prod(shape))
        return _range(self._starts[-1], shape)

    def constant(self, values: Array) -> Array:
        """Return addresses that hold these values."""
        if (key := (None, values.tobytes())) not in self._known:
            self.block(values.shape)
            self._known[key], self._constants[self._starts[-1]] = self._starts[-1], values.flatten()
        return _range(self._known[key], values.shape)

    def emit(
        self, op: Op, shape: Sequence[int], count: int, operands: Sequence[Array], *sizes: int
    ) -> Array:
        """Write an instruction, unless it has been. Return the addresses of its result."""
        if not math.prod(shape):
            return np.zeros(shape, np.int64)
        starts = tuple(map(self._dense, operands))
        if (key := (op, count, starts, sizes)) not in self._known:
            out = self._known[key] = int(self.block(shape).flat[0])
            self._instructions.append(_Instruction(op, out, count, starts, sizes, np.array(starts)))
        return _range(self._known[key], shape)

    def finish(self, inputs: Sequence[Array], results: Array) -> tuple[Program, list[int]]:
        """Return the program for these results, and which of the inputs it takes.

        It leaves out what they do not need, and uses memory again once nothing reads it.
        """
        sizes, last = dict(zip(self._starts, self._sizes, strict=True)), {}
        starts, live = np.array(self._starts), []
        for block in self._blocks(starts, results):
            last[block] = -1
        for each in reversed(self._instructions):
            if each.out in last:
                live.append(each)
                for block in self._blocks(starts, each.reads):
                    last.setdefault(block, each.out)
        used = [i for i, each in enumerate(inputs) if each.size and int(each.flat[0]) in last]
        lasting = [int(inputs[i].flat[0]) for i in used] + [*self._constants.keys() & last.keys()]
        places, end = np.zeros(starts[-1] + self._sizes[-1] + 1, np.uint32), 0
        free: dict[int, list[int]] = defaultdict(list)
        ends: dict[int, list[int]] = defaultdict(list)
        for block in [*lasting, *(each.out for each in reversed(live))]:
            size = sizes[block]
            place = free[size].pop() if free[size] else end
            places[block : block + size], end = place + np.arange(size), max(end, place + size)
            if block not in lasting:
                ends[last[block]].append(block)
            for done in ends[block]:
                free[sizes[done]].append(int(places[done]))
        memory, code, table = np.zeros(end), np.zeros((len(live), 9), np.uint64), [places[:0]]
        for block in self._constants.keys() & last.keys():
            memory[places[block : block + sizes[block]]] = self._constants[block]
        filled = 0
        for row, each in zip(code, reversed(live), strict=True):
            row[:3] = each.op, places[each.out], each.count_
            row[3 : 3 + len(each.operands)] = places[list(each.operands)]
            row[6 : 6 + len(each.sizes)] = each.sizes
            if each.op == Op.gather:
                row[6], filled = filled, filled + each.count_
                table.append(places[each.reads])
        return Program(code, np.concatenate(table), memory, places[results]), used

    def _dense(self, addresses: Array) -> int:
        """Return where these elements lie in a row, and gather them first if they do not."""
        flat = addresses.flatten()
        if len(flat) < 2 or (flat[1:] - flat[:-1] == 1).all():
            return int(flat[0]) if len(flat) else 0
        if (key := flat.tobytes()) not in self._known:
            out = self._known[key] = int(self.block(flat.shape)[0])
            self._instructions.append(_Instruction(Op.gather, out, len(flat), (), (), flat))
        return self._known[key]

    @staticmethod
    def _blocks(starts: Array, addresses: Array) -> list[int]:
        """Return the first address of each block that has one of these."""
        return list(set(starts[starts.searchsorted(addresses, 'right') - 1].tolist()))


def _range(start: int, shape: Sequence[int]) -> Array:
    return np.arange(start, start + math.prod(shape)).reshape(shape)

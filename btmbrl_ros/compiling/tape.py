"""A tape of instructions in static single assignment form, and the program that it becomes.

While it is written, each result has addresses of its own, with a gap before the next. An array is
then an array of addresses, which NumPy can index and reshape with no instruction at all.
"""

import contextlib
import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from btmbrl_ros.compiling.operations import WIDTH, Op
from btmbrl_ros.support.arrays import Array

#: A run takes as long to copy as so many single elements. Empirical.
_RUN_COST = 2


class Program(NamedTuple):
    """What `machine.play` takes. Its results come at the start of `memory`."""

    #: The instructions, and then the table of those that gather.
    code: Array
    memory: Array


class _Instruction(NamedTuple):
    op: Op
    out: int
    count_: int
    operands: tuple[int, ...]
    sizes: tuple[int, ...]
    #: The addresses that it gathers.
    gathered: Array | None = None


class Tape:
    """The address 0 holds zero, so that what NumPy pads an array of addresses with is zero too."""

    def __init__(self) -> None:
        self._starts, self._sizes = [0], [1]
        self._constants = {0: np.zeros(1)}
        self._instructions: list[_Instruction] = []
        self._known: dict[object, int] = {}

    def block(self, shape: Sequence[int]) -> Array:
        """Return new addresses."""
        return _range(self._reserve(math.prod(shape)), shape)

    def constant(self, values: Array) -> Array:
        """Return addresses that hold these values."""
        if (key := (None, values.tobytes())) not in self._known:
            start = self._known[key] = self._reserve(values.size)
            self._constants[start] = values.flatten()
        return _range(self._known[key], values.shape)

    def emit(
        self, op: Op, shape: Sequence[int], count: int, operands: Sequence[Array], *sizes: int
    ) -> Array:
        """Write an instruction, unless it has been. Return the addresses of its result."""
        if not math.prod(shape):
            return np.zeros(shape, np.int64)
        starts = tuple(map(self._dense, operands))
        if (key := (op, count, starts, sizes)) not in self._known:
            self._known[key] = self._write(op, math.prod(shape), count, starts, sizes)
        return _range(self._known[key], shape)

    def require(self, flag: Array) -> None:
        """Have the tape give up here unless a flag is true."""
        self._write(Op.require, 0, 0, (int(flag),), ())

    @contextlib.contextmanager
    def only_if(self, flag: Array) -> Iterator[None]:
        """Have what is written inside skipped unless a flag is true. Its results are then junk."""
        place, known = len(self._instructions), len(self._known)
        self._write(Op.skip, 0, 0, (int(flag),), ())
        yield
        self._instructions[place] = self._instructions[place]._replace(sizes=(self._starts[-1],))
        while len(self._known) > known:
            self._known.popitem()

    def finish(
        self, inputs: Sequence[Array], results: Array, homes: Mapping[int, int]
    ) -> tuple[Program, list[int | None]]:
        """Return the program for these results, and the place of each input that it reads.

        The inputs that `homes` lists lie among the results, at these places. The program leaves out
        what it does not need, and uses memory again once nothing reads it.
        """
        self._write(Op.commit, 0, len(results), (self._dense(results),), ())
        live, last = self._needed()
        sizes = dict(zip(self._starts, self._sizes, strict=True))
        firsts = [int(each.flat[0]) if each.size else -1 for each in inputs]
        at, end = {firsts[i]: place for i, place in homes.items()}, len(results) + WIDTH
        for block in (*firsts, *self._constants):
            if block in last and block not in at:
                at[block], end = end, end + sizes[block]
        end = self._share(live, last, at, -(-end // WIDTH) * WIDTH)
        memory = _aligned(end + WIDTH)
        for block in self._constants.keys() & last.keys():
            memory[at[block] : at[block] + sizes[block]] = self._constants[block]
        places = [at[block] if block in last else None for block in firsts]
        return Program(self._code(live, at), memory), places

    def _needed(self) -> tuple[list[_Instruction], dict[int, int]]:
        """Return the instructions that have an effect, and for each block the last to read it."""
        starts, live = np.array(self._starts), []
        last: dict[int, int] = {}
        for each in reversed(self._instructions):
            if each.out in last or each.op in (Op.skip, Op.require, Op.commit):
                live.append(each)
                read = [self._holder(address) for address in each.operands]
                if each.gathered is not None:
                    read = list(
                        set(starts[starts.searchsorted(each.gathered, 'right') - 1].tolist())
                    )
                for block in read:
                    last.setdefault(block, each.out)
        return live[::-1], last

    def _share(
        self, live: list[_Instruction], last: dict[int, int], at: dict[int, int], end: int
    ) -> int:
        """Give each result a place beyond `end`, and return the end of all. It takes the place that
        was freed last, which is the likeliest to be in the processor's cache."""
        rooms = {start: _room(size) for start, size in zip(self._starts, self._sizes, strict=True)}
        free: dict[int, list[int]] = defaultdict(list)
        ends: dict[int, list[int]] = defaultdict(list)
        for each in live:
            room, done = rooms[each.out], ends.pop(each.out, [])
            # An elementwise result may overwrite an operand, if that is read as a whole alone.
            for block in done if each.op < Op.gather else ():
                reads = zip(each.operands, each.sizes, strict=True)
                within = {(a, step) for a, step in reads if self._holder(a) == block}
                if rooms[block] == room and within == {(block, int(each.count_ > 1))}:
                    done.remove(block)
                    free[room].append(at[block])
                    break
            at[each.out], end = (free[room].pop(), end) if free[room] else (end, end + room)
            (ends[last[each.out]] if each.out in last else done).append(each.out)
            for block in done:
                free[rooms[block]].append(at[block])
        return end

    def _code(self, live: list[_Instruction], at: dict[int, int]) -> Array:
        """Return the code, for blocks that begin at these places."""
        shifts = [at.get(start, 0) - start for start in self._starts]
        shift, outs = np.repeat(shifts, np.add(self._sizes, 1)), [each.out for each in live]
        rows: list[int] = []
        tables, filled = [], 9 * len(live)
        for op, out, count, operands, sizes, gathered in live:
            if gathered is not None:
                op, count, table = _gathering(gathered + shift[gathered])
                sizes, filled = (filled,), filled + len(table)
                tables.append(table)
            elif op == Op.skip:
                sizes = (bisect_right(outs, sizes[0]),)
            operands = tuple(each + shift.item(each) for each in operands)
            rows += op, at[out], count, *(*operands, 0, 0, 0)[:3], *(*sizes, 0, 0, 0)[:3]
        return np.concatenate([rows, *tables]).astype(np.int32)

    def _write(
        self,
        op: Op,
        size: int,
        count: int,
        operands: tuple[int, ...],
        sizes: tuple[int, ...],
        gathered: Array | None = None,
    ) -> int:
        out = self._reserve(size)
        self._instructions.append(_Instruction(op, out, count, operands, sizes, gathered))
        return out

    def _reserve(self, size: int) -> int:
        self._starts.append(self._starts[-1] + self._sizes[-1] + 1)
        self._sizes.append(size)
        return self._starts[-1]

    def _dense(self, addresses: Array) -> int:
        """Return where these elements lie in a row, and gather them first if they do not."""
        if addresses.size < 2:
            return addresses.item(0) if addresses.size else 0
        start, key = addresses.item(0), addresses.tobytes()
        if key == np.arange(start, start + addresses.size).tobytes():
            return start
        if key not in self._known:
            self._known[key] = self._write(
                Op.gather, addresses.size, 0, (), (), addresses.flatten()
            )
        return self._known[key]

    def _holder(self, address: int) -> int:
        """Return the first address of the block that has this one."""
        return self._starts[bisect_right(self._starts, address) - 1]


def _gathering(sources: Array) -> tuple[Op, int, Array]:
    """Return the faster instruction that gathers from these addresses, its count and its table."""
    steps, places = sources[1:] - sources[:-1], np.arange(len(sources))
    rises, repeats = np.zeros((2, len(sources) + 1), bool)  # From the element before.
    rises[1:-1] = steps == 1
    repeats[1:-1] = (steps == 0) & ~rises[:-2] & ~rises[2:]
    begun = np.maximum.accumulate(places * ~(rises | repeats)[:-1])
    places = places[(places - begun) % WIDTH == 0]
    if _RUN_COST * len(places) > len(sources):
        return Op.gather, len(sources), sources
    table = np.empty((len(places), 2), np.int64)
    table[:, 0], table[:, 1] = (
        places,
        np.where(repeats[places + 1], ~sources[places], sources[places]),
    )
    return Op.copy, len(places), table.ravel()


def _room(size: int) -> int:
    """Return the memory that a result takes, with what may spill beyond it. There are few such
    sizes, so that one result's place fits another."""
    return WIDTH + (1 << max(size - 1, WIDTH - 1).bit_length())


def _aligned(size: int) -> Array:
    memory = np.zeros(size + WIDTH)
    return memory[-memory.ctypes.data // memory.itemsize % WIDTH :][:size]


def _range(start: int, shape: Sequence[int]) -> Array:
    return np.arange(start, start + math.prod(shape)).reshape(shape)

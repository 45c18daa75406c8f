"""Where a way back leads, in each scenario of θ and of the timing.

The commands in flight act first, then the way's own input, and then its regulator with the offset

    c(t) = Σ ηᵢ Lᵢ(t)

Lᵢ are Laguerre functions, so what is left of an offset after any time is again such a sum.
"""

import math
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from btmbrl_ros.compiling.compiled import Compiled
from btmbrl_ros.guard.history import History
from btmbrl_ros.guard.predictive.backups import STEPS, Backups
from btmbrl_ros.guard.predictive.terminal_sets import Ellipsoids
from btmbrl_ros.problem.lqr import exponential
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import Array

#: The number of Laguerre functions, and the steps in their time constant. Empirical.
FUNCTIONS, _DECAY = 6, 7.0
#: For so many steps, a way that changes its regulator keeps its inputs.
_KEPT = 24
#: The terminal sets are looked at once in so many steps.
_LOOK = 4
#: A delay or a hold is cut into at most so many steps. A choice, which bounds the work.
MOST_PARTS = 8
#: A forecast is held at this distance from the middle of the box, where it has long failed.
FAR = 4.0
#: For more rows than this, a tape is no faster than NumPy. Empirical.
_MOST_ROWS = 400
#: The change of an input or an offset from which its effect is found.
_NUDGE = 1e-4
#: The middle and the end of some steps (points, rows, n); and for each row (rows, 2), by how much
#: those exceed its bounds, and the level of the last in its terminal set.
_Piece = tuple[Array, Array]


class Ways(NamedTuple):
    """C ways back: the first input (C, m), the regulator (C,), and η (C, FUNCTIONS, m)."""

    first: Array
    regulator: Array
    offsets: Array

    def part(self, which: slice) -> 'Ways':
        return Ways(*(field[which] for field in self))

    def plus(self, more: 'Ways') -> 'Ways':
        return Ways(*map(np.concatenate, zip(self, more, strict=True)))


class Outcome(NamedTuple):
    """What becomes of C ways, over K points in time."""

    #: (K,): in which of the regulator's steps each point lies. It is 0 under the first input.
    steps: Array
    #: (K, C, n): by how much |z| exceeds 1 − margin in the worst scenario, up to the arrival.
    violations: Array
    #: (C,): the steps after which all scenarios are in their terminal sets, or infinity.
    arrival: Array
    #: (C, n): the violations at the start.
    depth: Array


class Linearised(NamedTuple):
    """One way up to its arrival, and its surroundings."""

    outcome: Outcome
    #: (K, timings, 2, n): the most of z and of −z for any θ, less 1 − margin.
    excess: Array
    #: (K, timings, n, m + FUNCTIONS·m): how z moves with the way's input and η.
    effect: Array


class Forecast:
    """Call `begin` with each sample's state, and then `follow` as often as needed.

    The scenarios are the corners of θ, each with three timings of the input: it acts late; it acts
    at once and briefly; and it acts at once, while the next command is as late as can be.
    """

    def __init__(self, backups: Backups, sampling: Sampling, history: History) -> None:
        self._backups, self._system, self._history = backups, backups.system, history
        corners = backups.system.corners
        cases = (sampling.delay, sampling.hold), (0.0, sampling.period), (0.0, sampling.horizon)
        timings = sorted({*cases}, key=lambda timing: timing[::-1])
        self._delays, self._holds = np.repeat(timings, len(corners), axis=0).T[..., None]
        self._thetas, self._sets = np.tile(corners, (len(timings), 1)), backups.sets
        self._box = np.array([corners.min(axis=0), corners.max(axis=0)])
        slots = _parts(sampling.delay, min(sampling.period, backups.step))
        self._ages, self._slot = np.linspace(sampling.delay, 0, slots + 1)[1:], sampling.delay
        self._slot /= max(slots, 1)
        self._hold_parts = _parts(sampling.horizon, backups.step)
        identity = np.eye(FUNCTIONS)
        self._generator = -(identity + 2 * np.tri(FUNCTIONS, k=-1)) / (_DECAY * backups.step)
        times = backups.step * (np.arange(STEPS) + 0.5)
        self._functions = exponential(times[:, None, None] * self._generator).sum(axis=2)
        self._shift = exponential(sampling.period * self._generator).T
        #: η of the offset that is nearest to a constant 1 while the functions last.
        self.constant = np.linalg.lstsq(self._functions[:_KEPT], np.ones(_KEPT), rcond=1e-2)[0]
        self._starts = np.zeros((len(self._thetas), backups.system.states))
        self._middle: Array = self._starts[0]
        # `_hold` and `_advance`, recorded for some numbers of rows, the least first.
        self._recorded: dict[int, tuple[Compiled[_Piece], Compiled[_Piece]]] = {}
        self._in_flight = Compiled(self._started)

    def prepare(self, counts: Sequence[int]) -> None:
        """Make `linearise` fast, and `follow` for up to each of these numbers of ways."""
        system, scenarios = self._system, len(self._starts)
        n, m, p = system.states, system.inputs, self._thetas.shape[1]
        sizes = [count * scenarios for count in counts] + [scenarios + (1 + FUNCTIONS) * m + 1]
        for rows in sorted(size for size in sizes if size <= _MOST_ROWS):
            z, w, theta, duration = (np.zeros((rows, size)) for size in (n, m, p, 1))
            loop = np.zeros((_LOOK, rows, m)), np.zeros((rows, m, n)), np.zeros((rows, m, m)), theta
            limits = z, z, np.zeros((rows, n, n))
            hold, advance = Compiled(self._hold), Compiled(self._advance)
            if not advance.prepare(z, *loop, *limits):
                return
            hold.prepare(z, w, theta, duration, *limits)
            self._recorded[rows] = hold, advance
        if len(self._ages):
            self._in_flight.prepare(self._middle, np.zeros((len(self._ages), m)), self._thetas)

    def narrow(self, box: Array) -> None:
        """Take the corners of this box of θ, which lies in the prior, as the scenarios."""
        corners = self._system.corners
        if np.array_equal(box, self._box):
            return
        lower, upper = corners.min(axis=0), corners.max(axis=0)
        high = corners > lower
        self._box, thetas = box, np.where(high, box[1], box[0])
        shares = ((thetas - lower) / np.maximum(upper - lower, 1e-300))[:, None]
        self._sets = self._backups.sets.between(np.where(high, shares, 1 - shares).prod(axis=2))
        self._thetas = np.tile(thetas, (len(self._thetas) // len(thetas), 1))

    def begin(self, z: Array) -> Array:
        """Apply the commands in flight. Return the middle of the states at which the next acts."""
        commands = self._history.means(self._ages, self._slot) if len(self._ages) else None
        self._starts = starts = self._in_flight(z, commands, self._thetas)
        self._middle = np.nan_to_num(starts.min(axis=0) + starts.max(axis=0)) / 2
        return self._middle

    def shifted(self, offsets: Array) -> Array:
        """Return η for what is left of an offset a period later."""
        return self._shift @ offsets

    def follow(self, ways: Ways, steps: int, whole: bool = False) -> Outcome:
        """Follow the ways for so many steps at most.

        It stops once the first way that is still inside has arrived. If none is inside, it goes on
        only if asked for the `whole`.
        """
        return self._integrate(ways, self._rows(ways), steps, whole)[0]

    def linearise(self, way: Ways) -> Linearised:
        """Follow a single way to its end.

        The effect is taken at the middle of θ for the longest hold, and scaled to the others.
        """
        m, corners, scenarios = self._system.inputs, len(self._system.corners), len(self._starts)
        rows, size = self._rows(way), (1 + FUNCTIONS) * m
        nudges = _NUDGE * np.eye(size + 1, size, -1).reshape(size + 1, -1, m)
        more = [np.tile(part[-corners:].mean(axis=0), (size + 1, 1)) for part in rows[:3]]
        more += [
            way.first + nudges[:, 0],
            way.regulator.repeat(size + 1),
            way.offsets + nudges[:, 1:],
        ]
        rows = [np.concatenate(pair) for pair in zip(rows, more, strict=True)]
        outcome, path = self._integrate(way, rows, STEPS, True)
        each, nudged = path[:, :scenarios], path[:, scenarios:]
        each = each.reshape(len(each), -1, corners, each.shape[-1])
        excess = np.stack([each.max(axis=2), -each.min(axis=2)], axis=2)
        effect = (nudged[:, None, 1:] - nudged[:, None, :1]).swapaxes(2, 3) / _NUDGE
        effect = effect.repeat(scenarios // corners, axis=1)
        effect[..., :m] *= self._holds[::corners, None] / self._holds.max()
        return Linearised(outcome, excess - 1 + self._backups.margins[way.regulator], effect)

    def _started(self, z: Array, commands: Array | None, thetas: Array) -> Array:
        starts = np.tile(z, (len(thetas), 1))
        for u in () if commands is None else commands:
            w, time = np.tile(u / self._system.unit, (len(starts), 1)), self._delays
            starts = self._system.midpoint(starts, w, thetas, time / len(self._ages))[1]
        return starts

    def _rows(self, ways: Ways) -> list[Array]:
        """Return the start, θ, hold, input, regulator and η of each way in each scenario."""
        count, scenarios = len(ways.first), len(self._starts)
        rows = [part.repeat(count, axis=0) for part in (self._starts, self._thetas, self._holds)]
        return rows + [np.concatenate([part] * scenarios) for part in ways]

    def _integrate(
        self, ways: Ways, rows: list[Array], steps: int, whole: bool
    ) -> tuple[Outcome, Array]:
        """Do what `follow` says, for the ways' `rows` and any after them. Also return the states
        of all rows (points, rows, n)."""
        backups, count, (scenarios, n) = self._backups, len(ways.first), self._starts.shape
        given, judged = len(rows[0]), count * scenarios
        size = next((size for size in self._recorded if size >= given), given)
        hold, advance = self._recorded.get(size, (self._hold, self._advance))
        padded = np.arange(size) % given
        z, theta, duration, first, which, offsets = (part[padded] for part in rows)
        own = which, padded // count % len(self._system.corners)
        limits = 1 - backups.margins[which], *self._sets.of(own)
        loop = backups.gains[which], backups.freedoms[which], theta
        biases = backups.bias(which) + np.tensordot(self._functions[:steps], offsets, (1, 1))
        arrival, inside, pieces = [math.inf] * count, [True] * count, []
        points, marks = hold(z, first, theta, duration, *limits)
        for k in range(0, steps + 1, _LOOK):
            pieces.append(points)
            worst = marks[:judged].reshape(scenarios, count, 2).max(axis=0)
            for i, (excess, level) in enumerate(worst.tolist()):
                if arrival[i] > k:
                    inside[i] &= excess <= 0
                    arrival[i] = k if backups.certified and level <= 1 else math.inf
            awaited = [*compress(arrival, inside)][:1] if any(inside) or not whole else arrival
            if k == steps or math.inf not in awaited:
                break
            points, marks = advance(points[-1], biases[k : k + _LOOK], *loop, *limits)
        path, bounds = np.concatenate(pieces)[:, :given], limits[0][:count]
        numbers = np.maximum(np.arange(len(path)) // 2 + 1 - self._hold_parts, 0)
        furthest = np.abs(path[:, :judged]).reshape(-1, scenarios, count, n).max(axis=1)
        violations = np.maximum(furthest - bounds, 0) * (numbers[:, None] <= arrival)[..., None]
        depth = np.maximum(np.abs(self._middle) - bounds, 0)
        return Outcome(numbers, violations, np.array(arrival, float), depth), path

    def _hold(self, z: Array, w: Array, theta: Array, duration: Array, *limits: Array) -> _Piece:
        """Follow the rows while their first input is held."""
        points = [z]
        for _ in range(self._hold_parts):
            points += self._system.midpoint(points[-1], w, theta, duration / self._hold_parts)
        return _marked(points[1:], *limits)

    def _advance(
        self, z: Array, biases: Array, gain: Array, freedom: Array, theta: Array, *limits: Array
    ) -> _Piece:
        """Follow the closed loops for one step with each of the biases."""
        points = [z]
        for bias in biases:
            points += self._backups.advance(points[-1], bias, gain, freedom, theta)
        return _marked(points[1:], *limits)


def _marked(points: list[Array], bounds: Array, *sets: Array) -> _Piece:
    path = np.fmax(np.fmin(np.array(points, like=points[0]), FAR), -FAR)
    excess = (np.abs(path).max(axis=0) - bounds).max(axis=1)
    return path, np.column_stack([excess, Ellipsoids(*sets).levels(path[-1])])


def _parts(duration: float, longest: float) -> int:
    return min(math.ceil(duration / longest - 1e-6), MOST_PARTS)

"""Every call of a guard as a row of numbers, so that a replay can repeat the calls.

The states of a recording do not tell which torque the guard was given, nor when it was told to
hold or to start afresh. A message of `guard_calls` has the number of its first call, from 0, and
then a row for each call:

    method, flag, t, velocity_error, x, the torque given, `applied`, the torque returned

What a call does not have is NaN.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from btmbrl_ros.errors import InputError
from btmbrl_ros.guard.safety_filter import SafetyFilter
from btmbrl_ros.support.arrays import Array, Floats

#: Bags hold a method by its place here, so add new ones at the end.
_METHODS = (
    'filter',
    'hold',
    'restart',
    'release',
    'take_over',
    'trust',
    'note_added',
    'allow_measuring',
    'expect',
)


class RecordedGuard(SafetyFilter):
    """A guard that keeps its calls until they are taken."""

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        n, m = self._model.states, self._model.inputs
        self._no_state, self._no_torque = np.full(n, math.nan), np.full(m, math.nan)
        self._rows: list[Array] = []
        self._taken, self._inside = 0, False

    def take(self) -> Array | None:
        """Return the message of the calls since the last one, if there were any."""
        rows, self._rows, first = self._rows, [], self._taken
        self._taken += len(rows)
        return np.concatenate([[first], *rows]) if rows else None

    def filter(
        self, t: float, x: ArrayLike, wanted: ArrayLike | None, applied: ArrayLike | None = None
    ) -> Floats:
        call = super().filter
        return self._kept('filter', lambda: call(t, x, wanted, applied), 0, t, x, wanted, applied)

    def hold(self, t: float, x: ArrayLike, applied: ArrayLike | None = None) -> Floats:
        call = super().hold
        return self._kept('hold', lambda: call(t, x, applied), 0, t, x, None, applied)

    def restart(self) -> None:
        self._kept('restart', super().restart)

    def release(self, forget: bool = False) -> None:
        call = super().release
        self._kept('release', lambda: call(forget), forget)

    def take_over(self, weight: Array) -> None:
        call = super().take_over
        self._kept('take_over', lambda: call(weight), torque=weight)

    def trust(self, trusts: bool) -> None:
        call = super().trust
        self._kept('trust', lambda: call(trusts), trusts)

    def note_added(self, torque: Array) -> None:
        call = super().note_added
        self._kept('note_added', lambda: call(torque), torque=torque)

    def allow_measuring(self, allowed: bool) -> None:
        call = super().allow_measuring
        self._kept('allow_measuring', lambda: call(allowed), allowed)

    def expect(self, rotors: Array) -> None:
        call = super().expect
        self._kept('expect', lambda: call(rotors), torque=rotors)

    def _kept(
        self,
        method: str,
        call: Callable[[], Any],
        flag: float = math.nan,
        t: float = math.nan,
        x: ArrayLike | None = None,
        torque: ArrayLike | None = None,
        applied: ArrayLike | None = None,
    ) -> Any:
        if self._inside:  # The guard's own call, which a replay repeats by itself.
            return call()
        self._inside = True
        try:
            result = call()
        finally:
            self._inside = False
        torques = (self._torque(each) for each in (torque, applied, result))
        head = _METHODS.index(method), flag, t, self.velocity_error
        parts = [head, self._no_state if x is None else x]
        parts += [self._no_torque if each is None else each for each in torques]
        self._rows.append(np.concatenate(parts))
        return result


class ReplayedGuard(SafetyFilter):
    """Repeats recorded calls. It remembers the recorded commands in place of its own, since those
    moved the robot: a difference is then that of one sample, and does not grow."""

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._next, self._recorded = 0, np.zeros(self._model.inputs)

    def repeat(self, message: Array) -> Iterator[tuple[Array, Array]]:
        """Yield each command, and the recorded one. Raise `InputError` if that cannot be done."""
        if message[:1].tolist() != [self._next]:
            raise InputError(f'the recording lost the calls after number {self._next}')
        n, m = self._model.states, self._model.inputs
        width = 4 + n + 3 * m
        if (len(message) - 1) % width or not np.isin(message[1::width], range(len(_METHODS))).all():
            raise InputError('the calls are not those of a guard of this model')
        for row in message[1:].reshape(-1, width):
            self._next += 1
            head, x, torque, applied, recorded = np.split(row.copy(), np.cumsum([4, n, m, m]))
            place, flag, t, self.velocity_error = head.tolist()
            method, self._recorded = _METHODS[int(place)], recorded
            if method == 'filter':
                yield self.filter(t, x, torque, applied), recorded
            elif method == 'hold':
                yield self.hold(t, x, applied), recorded
            elif method == 'restart':
                self.restart()
            else:
                getattr(self, method)(torque if math.isnan(flag) else bool(flag))

    def _send(self, u: Array, mode: str) -> Array:
        super()._send(self._recorded, mode)
        return u

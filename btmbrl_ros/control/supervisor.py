"""Takes back weights that have gone bad."""

from __future__ import annotations

import logging
from typing import Protocol

from btmbrl_ros.arrays import Array
from btmbrl_ros.control.stateful import Stateful

_LOG = logging.getLogger(__name__)
#: One failed rollout may be the fault of the state, which the guard mends, and not of the weights.
_FAILURES = 2


class Law(Protocol):
    """What the supervisor needs of a learning law."""

    def fault(self) -> str:
        """Say what is wrong with the weights or with Γ, or return ''."""

    def snapshot(self) -> Array:
        """Return the actor's weights."""

    def reinstate(self, weights: Array | None, theta: Array) -> None:
        """Go back to a snapshot, or for None to the Riccati solution at θ, and reset Γ."""


class Supervisor(Stateful):
    """Keeps the last weights whose model rollout reached the goal, and rolls back to them.

    If those fail too, it goes back to the Riccati solution. If that fails as well, there is nothing
    better to return to, so learning goes on from there.
    """

    _memory = ('rollbacks', 'reason', '_good', '_on_trial', '_failures', '_setbacks')

    def __init__(self) -> None:
        #: How often the weights were rolled back, and why they last were.
        self.rollbacks, self.reason = 0, ''
        self.forget()

    def forget(self) -> None:
        """Drop what was known of the weights, as the goal has changed."""
        self._good: Array | None = None
        self._on_trial: Array | None = None
        self._failures = self._setbacks = 0

    def review(self, law: Law, theta: Array, arrived: bool | None) -> None:
        """Judge the law after a step. `arrived` is the outcome of a rollout, if one has ended."""
        reason = law.fault()
        if not reason and arrived is not None:
            if arrived:
                self._good, self._failures, self._setbacks = self._on_trial, 0, 0
            else:
                self._failures += 1
            self._on_trial = law.snapshot()
            if self._failures >= _FAILURES and self._setbacks < 2:
                reason = 'the policy would not reach the goal'
        if reason:
            if self._setbacks or self._good is None:
                self._good, self._setbacks = None, 1
            law.reinstate(self._good, theta)
            self._on_trial, self._failures, self._setbacks = self._good, 0, self._setbacks + 1
            self.rollbacks, self.reason = self.rollbacks + 1, reason
            where = 'the Riccati solution' if self._good is None else 'the last good weights'
            _LOG.warning('%s: rolled back to %s', reason, where)

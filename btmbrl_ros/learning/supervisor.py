"""The supervisor of the learning: it rolls back weights that diverge or would not arrive."""

import logging
from typing import Protocol

from btmbrl_ros.support.arrays import Array

_LOG = logging.getLogger(__name__)
#: Failed rollouts before a rollback. One may be the fault of the state, which the guard mends.
_FAILURES = 2


class Law(Protocol):
    """What the supervisor needs of a learning law."""

    def fault(self) -> str:
        """Say what is wrong with the weights or with Γ, or return ''."""

    def snapshot(self) -> Array:
        """Return the actor's weights."""

    def roll_back(self, weights: Array | None, theta: Array) -> None:
        """Go back to a snapshot, or for None to the Riccati solution at θ, and reset Γ."""


class Supervisor:
    """Keeps the last weights whose model rollout reached the goal, and rolls back to them.

    If those fail too, it goes back to the Riccati solution. If that fails as well, there is nothing
    better to return to, so learning goes on from there.
    """

    def __init__(self) -> None:
        #: How often the weights were rolled back, and why they last were.
        self.rollbacks, self.reason = 0, ''
        self.reset()

    def reset(self) -> None:
        """Drop what was known of the weights, as the goal has changed."""
        self._good: Array | None = None
        self._candidate: Array | None = None
        # The depth is 1 after a rollback to the good weights, and 2 at the Riccati solution.
        self._failures = self._depth = 0

    def review(self, law: Law, theta: Array, arrived: bool | None) -> None:
        """Judge the law after a step. `arrived` is the outcome of a rollout, if one has ended."""
        reason = law.fault()
        if not reason and arrived is not None:
            if arrived:
                self._good, self._failures, self._depth = self._candidate, 0, 0
            else:
                self._failures += 1
            self._candidate = law.snapshot()
            if self._failures >= _FAILURES and self._depth < 2:
                reason = 'the policy would not reach the goal'
        if reason:
            if self._depth or self._good is None:
                self._good, self._depth = None, 1
            law.roll_back(self._good, theta)
            self._candidate, self._failures, self._depth = self._good, 0, self._depth + 1
            self.rollbacks, self.reason = self.rollbacks + 1, reason
            where = 'the Riccati solution' if self._good is None else 'the last good weights'
            _LOG.warning('%s: rolled back to %s', reason, where)

"""The torque nearest to a wanted one that meets linear conditions."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from btmbrl_ros.guard.corridor import SIDES
from btmbrl_ros.support.arrays import Array

#: A violation counts at least this many times as much as the change of torque that would end it.
_PENALTY = 30.0
#: How many times more than another a condition may give way, for each of two reasons.
_MOST_GIVE = 10.0
#: Where gains are unsure, a violation is worth a change of torque of this many times its size.
_TRUST = 2.0
#: The whole of a torque limit, with room for rounding.
_WHOLE = 1 + 1e-12


class Doubt(NamedTuple):
    """Comes with scenarios whose gains differ widely, and that extrapolate from one torque."""

    reference: Array
    #: Gives the conditions of the scenarios that fit the motion.
    likely: Callable[[], Conditions]


class Conditions(NamedTuple):
    """±(gain @ u) ≤ room, for S scenarios of r guarded quantities."""

    #: (S, r, m) and (S, 2, r).
    gain: Array
    room: Array
    #: (2, r): how far the measured state is beyond its bounds now. It is negative within them.
    excess: Array
    #: (r,): the part of `room` that was kept free, and that a violation may use up.
    margin: Array
    #: (m, m): a change of torque d counts as dᵀ·metric·d.
    metric: Array
    doubt: Doubt | None = None

    def violation(self, u: Array) -> Array:
        """Return by how much u breaks each condition, (S, 2, r)."""
        return (self.gain @ u)[:, None] * SIDES - self.room


class Projection:
    """Least-distance programming by non-negative least squares, with bounded iterations."""

    def __init__(self, effort: Array) -> None:
        from scipy.linalg import lapack  # Slow to import, and `btmbrl check` does not need them.
        from scipy.optimize import nnls

        self._lapack, self._nnls, self._effort = lapack, nnls, effort
        limited = np.flatnonzero(np.isfinite(effort))
        unit = np.eye(len(effort))[limited] / effort[limited, None]
        self._box = np.concatenate([unit, -unit])

    def nearest(self, wanted: Array, conditions: Conditions) -> tuple[Array, bool]:
        """Return the nearest torque that meets the conditions, or else the one that breaks them
        least, and whether it meets them."""
        gain, room, _, margin, _, doubt = conditions
        needs = self._needs(wanted, conditions)
        if needs[needs.argmax()] <= 0:
            return wanted, True
        metric, effect, rows = self._rows(conditions)
        step = self._shortest(rows, needs)
        met = step is not None
        if doubt and (step is None or math.hypot(*step) > _reach(wanted, conditions, doubt)):
            return self._cautious(wanted, conditions, doubt)
        if step is None:
            hopeless = -room - (np.abs(gain) @ np.minimum(self._effort, 1e12))[:, None]
            slacks = _slacks(effect, hopeless.max(axis=0), margin)
            step = self._shortest(self._slackened(rows, slacks), needs, _PENALTY * _MOST_GIVE**2)
        if step is None:
            raise ArithmeticError('no torque was found')
        return self._clip(wanted + metric @ step[: len(wanted)]), met

    def _cautious(self, wanted: Array, conditions: Conditions, doubt: Doubt) -> tuple[Array, bool]:
        """Let only the likely scenarios call for a torque. The others may forbid a worse one.

        To satisfy them all would take a violent torque, for the sake of arms that are not there.
        """
        likely = doubt.likely()
        anchor = self._anchor(doubt.reference, likely)
        both = conditions._replace(
            gain=np.concatenate([conditions.gain, likely.gain]),
            room=np.concatenate([conditions.room, likely.room]),
        )
        metric, _, rows = self._rows(both)
        excused = 1.001 * np.maximum(self._needs(anchor, both), 0)
        step = self._shortest(rows, self._needs(wanted, both) - excused)
        met = bool((likely.violation(anchor) < likely.margin / 2).all())
        return self._clip(anchor if step is None else wanted + metric @ step), met

    def _anchor(self, reference: Array, conditions: Conditions) -> Array:
        """Return the safest torque that is near the reference."""
        needs = self._needs(reference, conditions)
        if needs.max() <= 0:
            return reference
        metric, _, rows = self._rows(conditions)
        units = np.diag(np.tile(np.sqrt(conditions.metric.diagonal()) / _TRUST, 2))
        slacks = np.tile(units, (len(conditions.gain), 1))
        move = self._shortest(self._slackened(rows, slacks), needs, _TRUST)
        return reference if move is None else reference + metric @ move[: len(reference)]

    def _rows(self, conditions: Conditions) -> tuple[Array, Array, Array]:
        """Return the torque of a unit step z, its two-sided effect, and the rows for z."""
        root, failed = self._lapack.dpotrf(conditions.metric)  # A fifth of NumPy's time.
        if failed:
            raise ArithmeticError('the metric is not positive definite')
        metric = self._lapack.dtrtri(root)[0]
        effect = (conditions.gain @ metric)[:, None] * SIDES[..., None]
        return metric, effect, np.concatenate([effect.reshape(-1, len(metric)), self._box @ metric])

    def _needs(self, u: Array, conditions: Conditions) -> Array:
        return np.concatenate([conditions.violation(u).ravel(), self._box @ u - _WHOLE])

    def _slackened(self, rows: Array, slacks: Array) -> Array:
        """Add columns that relax the conditions, but never the torque limits."""
        return np.hstack([rows, np.pad(slacks, ((0, len(self._box)), (0, 0)))])

    def _clip(self, u: Array) -> Array:
        return np.minimum(np.maximum(u, -self._effort), self._effort)

    def _shortest(self, rows: Array, needs: Array, size: float = 1.0) -> Array | None:
        """Return the shortest z with rows @ z + needs ≤ 0, or None if there is none.

        It is found best if about `size` times as long as the furthest single row asks for.
        """
        norms = np.sqrt((rows * rows) @ np.ones(rows.shape[1]) + 1e-60)
        distances = needs / norms
        scale = size * max(float(distances[distances.argmax()]), 1e-30)
        matrix, target = np.empty((rows.shape[1] + 1, len(rows))), np.zeros(rows.shape[1] + 1)
        np.divide(rows.T, -norms, out=matrix[:-1])
        matrix[-1], target[-1] = np.maximum(distances / scale, -1e6), 1.0
        try:
            weights = self._nnls(matrix, target, maxiter=20 * len(matrix))[0]
        except (RuntimeError, ValueError):  # Out of iterations, or singular.
            return None
        fitted = matrix @ weights
        shortfall = 1 - float(fitted[-1])
        if not shortfall > 1e-10:
            return None
        step = fitted[:-1] * (scale / shortfall)
        misses = distances - step @ matrix[:-1]
        return step if misses[misses.argmax()] <= 1e-3 * scale / size else None


def _reach(wanted: Array, conditions: Conditions, doubt: Doubt) -> float:
    """Return the longest step that can be trusted: to the reference, and a little beyond."""
    away, units = doubt.reference - wanted, np.sqrt(conditions.metric.diagonal())
    worth = max(float((conditions.violation(doubt.reference) / units).max()), 0.0)
    return math.sqrt(away @ conditions.metric @ away) + _TRUST * worth


def _slacks(effect: Array, hopeless: Array, margin: Array) -> Array:
    """Return how far a unit of slack, one for each bound, relaxes each condition.

    A bound that full torque would still miss, by `hopeless`, gives way to those that can be kept,
    and a scenario that answers slowly to one that answers at once.
    """
    sizes = np.sqrt((effect * effect).sum(axis=-1)) + 1e-12
    largest = sizes.max(axis=(0, 1))
    give = margin * np.clip(1 + hopeless / margin, 1, _MOST_GIVE)
    give = give * np.minimum(largest / sizes, _MOST_GIVE)
    give /= _PENALTY * (give / sizes).max()
    return (give.reshape(len(give), -1, 1) * np.eye(hopeless.size)).reshape(-1, hopeless.size)

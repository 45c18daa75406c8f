"""The guard's quadratic programme: a least-distance problem, solved by non-negative least squares.

    minimise (u − wanted)ᵀW(u − wanted)   subject to   ±(gain·u) ≤ room,   low ≤ u ≤ high

Where it has no solution, the first rows get slack variables with a high penalty. Rows of a
lower rank, which are those of the planes, are met in a second programme, or else by a backup.
"""

from typing import Any, NamedTuple

import numpy as np

from btmbrl_ros.compiling import solvers
from btmbrl_ros.compiling.branches import larger, rarely, when
from btmbrl_ros.support.arrays import SIDES, Array, clip

#: A violation counts at least this many times as much as the change of torque that would end it.
_PENALTY = 30.0
#: How many times more than another a condition may give way, for each of two reasons.
_MOST_GIVE = 10.0
#: A condition may be broken by this much more, so that two opposite ones leave a solution.
_ROUNDING = 1e-9
#: Constraint generation starts from so many rows. Empirical.
_FIRST_ROWS = 60


class Conditions(NamedTuple):
    """±(gain @ u) ≤ room, for S scenarios of r guarded quantities."""

    #: (S, r, m) and (S, 2, r).
    gain: Array
    room: Array
    #: (2, r): how far the measured state is beyond its bounds now. It is negative within them.
    excess: Array
    #: (r,): the part of `room` that was kept free, and that a violation may use up.
    margin: Array
    #: (2, r): the violation beyond which the promise is in doubt.
    leeway: Array
    #: (m, m): a change of torque d counts as dᵀ·metric·d.
    metric: Array
    #: The wider `room` that rows of a lower rank may use. It is empty where there are none.
    urgent: Array = np.zeros(0)

    def violation(self, u: Array) -> Array:
        """Return by how much u breaks each condition, (S, 2, r)."""
        return (self.gain @ u)[:, None] * SIDES - self.room


class Lesser(NamedTuple):
    """Rows gain @ u ≤ room that rank below the conditions, and what to do if they cannot be met."""

    gain: Array
    room: Array
    #: The torque to fall back on, and the most that the rows may add to it.
    backup: Array
    reach: Array
    #: How far a torque may stray from that sum to make up for another; and its limit.
    reserve: Array
    effort: Array


def nearest(wanted: Array, conditions: Conditions, low: Array, high: Array) -> Array:
    """Return the torque between `low` and `high` that is nearest to the wanted one and meets the
    conditions, or else the one that breaks them least."""
    needs = np.concatenate([conditions.violation(wanted).ravel(), wanted - high, low - wanted])

    def changed() -> Array:
        unit, effect, rows = _whitened(conditions)

        def softly() -> tuple[Array, Any]:
            centred = conditions.violation((low + high) / 2)
            shortfall = centred - (np.abs(conditions.gain) @ (high - low) / 2)[:, None]
            slacks = _slacks(effect, shortfall.max(axis=0), conditions.margin)
            slacks = np.vstack([slacks, np.zeros((2 * len(unit), slacks.shape[1]))])
            step, found = _shortest(np.hstack([rows, slacks]), needs, _PENALTY * _MOST_GIVE**2)
            return step[: len(unit)], found

        firm = _shortest(rows, needs, 1.0)
        step, found = when(~firm[1], softly, firm)
        if rarely(~found):
            raise ArithmeticError('no torque was found')
        return clip(wanted + unit @ step, low, high)

    return when(~(needs.max() <= 0), changed, wanted)


def amended(wanted: Array, u: Array, conditions: Conditions, more: Lesser, bounds: Array) -> Array:
    """Return what `nearest` would, given `more` rows that its answer u breaks.

    Where no torque meets all, the result heads for the backup torque instead, with the `urgent`
    room. It breaks no condition on that room more than u does. `bounds` are `low` and `high`.
    """
    (unit, _, firm), urgent = _whitened(conditions), conditions._replace(room=conditions.urgent)

    def solved(start: Array, kept: Conditions, box: Array, room: Array, soft: bool) -> Array | None:
        live = (more.gain * box[:, None]).max(axis=0).sum(axis=1) > room
        gain, (low, high) = more.gain[live], box
        excess = kept.violation(start) - np.maximum(kept.violation(u) + _ROUNDING, 0)
        needs = np.concatenate(
            [gain @ start - room[live], excess.ravel(), start - high, low - start]
        )
        rows = np.vstack([gain @ unit, firm])
        if soft:
            give = _norms(rows[: len(gain)]).max(initial=0) / _PENALTY
            rows = np.hstack([rows, -give * np.eye(len(rows), len(gain))])
        step = least_distance(rows, needs, _PENALTY if soft else 1.0)
        return None if step is None else clip(start + unit @ step[: len(unit)], low, high)

    if (result := solved(wanted, conditions, bounds, more.room, False)) is not None:
        return result
    # The aim is found without the rate limit, which shows only one sample: what gains most in that
    # speeds up some joints, and winds up torques that take long to undo.
    aim = solved(more.backup, urgent, -SIDES * more.effort, more.room, True)
    change = (u if aim is None else aim) - more.backup
    aim = more.backup + change / max(1, np.abs(change / more.reach).max())
    # While one torque is still on its way, the others may make up for it.
    low, high = clip(aim - SIDES * more.reserve, *bounds)
    near = np.array([np.minimum(low, u), np.maximum(high, u)])
    result = solved(aim, urgent, near, np.maximum(more.room, more.gain @ aim), True)
    return u if result is None else result


def _whitened(conditions: Conditions) -> tuple[Array, Array, Array]:
    """Return `unit`, with which a step z changes the torque by unit @ z at the cost ‖z‖²; its
    effect on the conditions; and the rows of those and of the bounds on the torque."""
    unit = solvers.inverse(solvers.cholesky(conditions.metric)).T
    effect = (conditions.gain @ unit)[:, None] * SIDES[..., None]
    return unit, effect, np.concatenate([effect.reshape(-1, len(unit)), unit, -unit])


def least_distance(rows: Array, needs: Array, size: float = 1.0) -> Array | None:
    """Return the shortest z with rows @ z + needs ≤ 0, or None if there is none.

    It is found best if about `size` times as long as the furthest single row asks for.
    """
    step, found = _shortest(rows, needs, size)
    return step if found else None


def by_constraint_generation(rows: Array, needs: Array, size: float) -> Array | None:
    """Do what `least_distance` does, for many rows of which few bind: solve for the worst broken,
    add those that the result breaks, and so on."""
    distances = needs / _norms(rows)
    used = distances >= np.sort(distances)[-_FIRST_ROWS:][0]
    while (step := least_distance(rows[used], needs[used], size)) is not None:
        broken = (rows @ step + needs > 0) & ~used
        if not broken.any():
            break
        used |= broken
    return step


def _norms(rows: Array) -> Array:
    return np.sqrt((rows * rows) @ np.ones(rows.shape[1]) + 1e-60)


def _shortest(rows: Array, needs: Array, size: float) -> tuple[Array, Any]:
    norms = _norms(rows)
    distances = needs / norms
    scale = size * larger(distances.max(), 1e-30)
    matrix = np.concatenate([rows.T / -norms, np.maximum(distances / scale, -1e6)[None]])
    target = np.zeros(len(matrix))
    target[-1] = 1.0
    fitted = matrix @ solvers.nonnegative_least_squares(matrix, target)
    shortfall = 1 - fitted[-1]
    step = fitted[:-1] * (scale / larger(shortfall, 1e-10))
    misses = distances - step @ matrix[:-1]
    return step, (shortfall > 1e-10) & (misses.max() <= 1e-3 * scale / size)


def _slacks(effect: Array, shortfall: Array, margin: Array) -> Array:
    """Return how far a unit of slack, one for each bound, relaxes each condition.

    A bound that full torque would still miss, by `shortfall`, gives way to those that can be kept,
    and a scenario that answers slowly to one that answers at once.
    """
    sizes = np.sqrt((effect * effect).sum(axis=-1)) + 1e-12
    largest = sizes.max(axis=(0, 1))
    give = margin * clip(1 + shortfall / margin, 1, _MOST_GIVE)
    give = give * np.minimum(largest / sizes, _MOST_GIVE)
    give /= _PENALTY * (give / sizes).max()
    return (give.reshape(len(give), -1, 1) * np.eye(shortfall.size)).reshape(-1, shortfall.size)

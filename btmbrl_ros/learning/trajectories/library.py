"""The weights: local models of the value and of the policy, at the points of some trajectories.

Near the point z̄, with d = z − z̄:

    critic   V = value + gradientᵀd + ½dᵀ·hessian·d
    actor    w = allocate(trim + input + gain·d)

At a state, the points near it are candidates. Of those with about the least V, the nearest counts.
So a kink in the value, as between two ways to swing up, stays a kink. Once a trajectory comes to
the goal, those that do not are left out: they are caught in a local minimum.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.learning.trajectories.stages import Stages
from btmbrl_ros.problem.allocation import allocate
from btmbrl_ros.support.arrays import Array, apply

#: How many points are candidates, how many times further than the nearest one each may be, and
#: within what share of the least value they tie. Empirical, like the next.
_CANDIDATES, _REACH, _TIE = 16, 4.0, 0.15
#: Points within this distance of the goal leave it to the Riccati solution.
_NEAR_GOAL = 0.015


class Library(NamedTuple):
    """Each field has a row (K, …) for each trajectory. One that is empty lies at the goal."""

    states: Array
    #: Beyond the trim. Where the input is at its limit, this says how far beyond it is wanted.
    inputs: Array
    gains: Array
    freedoms: Array
    #: The change of the input that the critic expects to gain by.
    steps: Array
    values: Array
    gradients: Array
    hessians: Array
    #: Whether the trajectory comes to the goal.
    arrives: Array

    @classmethod
    def riccati(cls, stages: Stages, near: Array, length: int) -> 'Library':
        """Return for each state (N, n) a trajectory that is the Riccati solution at its goal."""
        none = 0 * stages.trim
        point = none, -stages.gain, stages.freedom, none, 0.0, 0 * stages.goal, 2 * stages.value
        tiled = (
            np.tile(part, (len(near), length, *[1] * np.ndim(part))) for part in (*point, False)
        )
        return cls(np.repeat((near - stages.offset(near))[:, None], length, axis=1), *tiled)

    def replaced(self, rows: Array, new: 'Library') -> 'Library':
        """Return a copy with new trajectories in these rows."""
        copy = Library(*(part.copy() for part in self))
        for part, values in zip(copy, new, strict=True):
            part[rows] = values
        return copy


class Approximation:
    """The actor and the critic of a library, with the Riccati solution of `stages` at the goal."""

    def __init__(self, library: Library, stages: Stages) -> None:
        from scipy.spatial import cKDTree  # Slow to import, and `check` does not need it.

        used = (stages.offset(library.states) ** 2).sum(axis=2) > _NEAR_GOAL**2
        used &= library.arrives | ~library.arrives.any()
        goals = library.states[:, 0] - stages.offset(library.states[:, 0])
        goals = goals[np.unique(goals.round(6), axis=0, return_index=True)[1]]
        pairs = zip(Library.riccati(stages, goals, _CANDIDATES), library, strict=True)
        self._points = Library(*(np.concatenate([*first, rest[used]]) for first, rest in pairs))
        self._tree = cKDTree(self._points.states, balanced_tree=False, compact_nodes=False)

    def at(self, z: Array, trim: Array, effort: Array) -> tuple[Array, Array, Array]:
        """Return the actor's input (N, m), and the critic's value (N,) and gradient (N, n)."""
        points, (distances, near) = self._points, self._tree.query(np.nan_to_num(z), _CANDIDATES)
        d = z[:, None] - points.states[near]
        slope, bend = points.gradients[near], apply(points.hessians[near], d)
        values = points.values[near] + ((slope + bend / 2) * d).sum(axis=2)
        offered = np.where(distances <= _REACH * distances[:, :1], values, np.inf)
        least = offered.min(axis=1, keepdims=True)
        best = np.arange(len(z)), (offered <= least + _TIE * np.abs(least)).argmax(axis=1)
        w = trim + points.inputs[near[best]] + apply(points.gains[near[best]], d[best])
        w = allocate(w, effort, points.freedoms[near[best]])[0]
        return w, values[best], slope[best] + bend[best]

"""The actor-critic of trajectory-based dynamic programming.

The extrapolation points lie along simulated trajectories: from the robot's state, from the start of
its move, and from fixed starts across the box. A round improves some of them by one iteration of
iLQR (`backup.py`), and gives each of their points a local critic and actor (`library.py`). It also
tries the whole actor from each start, so a better way that one trajectory has found spreads to the
others. That finds the policies which must first move away from the goal.
"""

from collections.abc import Callable

import numpy as np

from btmbrl_ros.estimation.estimate import Estimate
from btmbrl_ros.guard.predictive.backups import STEPS, Backups
from btmbrl_ros.learning.time_slicing import SlicedJob, Slices, next_pace
from btmbrl_ros.learning.trajectories.backup import backward, forward
from btmbrl_ros.learning.trajectories.library import Approximation, Library
from btmbrl_ros.learning.trajectories.stages import Stages
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.support.halton import halton

#: The fixed starts, and how many of them are published. Empirical, like all below.
_STARTS, _SHOWN = 196, 16
#: Half of them cover this share of the box. The others lie within the second share of an
#: equilibrium: moves begin there, and few trajectories pass.
_SPREAD, _NEAR_REST = 0.85, 0.15
#: The fastest mode of the feedback times the loop's longest lag, rad.
_PHASE = 0.5
#: So many rounds after a new goal are for the robot's own trajectory alone. They are quicker.
_OWN_ROUNDS = 6
#: A slice of `learner.pace` is done in so many pieces, so that one fits into a short period.
_PIECES = 3


class TrajectoryLearning:
    """A round takes `rollouts` trajectories. They have the steps of the guard's forecasts."""

    def __init__(
        self, problem: Problem, sampling: Sampling, backups: Backups, rollouts: int, pace: float
    ) -> None:
        self._backups, self._system = backups, backups.system
        self._bandwidth = _PHASE / (sampling.delay + sampling.period / 2)
        self._count = min(rollouts - 2, _STARTS)
        even = 2 * halton(_STARTS // 2, self._system.states) - 1
        rests = np.resize(np.unique(backups.poses, axis=0), even.shape) + _NEAR_REST * even
        self._starts = np.hstack([_SPREAD * even, np.clip(rests, -_SPREAD, _SPREAD)])
        self._starts = self._starts.reshape(_STARTS, -1)
        self._job = SlicedJob(self._round, _PIECES * pace, sampling.period)
        self._problem, self._rounds, self._pace_share = problem, 0, 1.0
        self._approximation: Approximation | None = None
        self._origin: Array | None = None  # Where the move to this goal began.
        self.roll_back(None, problem.task.prior.initial)
        model, shown = problem.model, [f'start {k + 1}' for k in range(_SHOWN)]
        n, inputs = model.states, model.input_names
        self._upper = np.triu_indices(n)
        pairs = [f'P{i + 1}_{j + 1}' for i, j in zip(*self._upper, strict=True)]
        self.critic_labels = (*(f'V at {start}' for start in shown), *pairs)
        gains = [f'K{i + 1}_{j + 1}' for i in range(len(inputs)) for j in range(n)]
        self.actor_labels = (*gains, *(f'{name} at {start}' for start in shown for name in inputs))

    @property
    def critic(self) -> Array:
        """The value at the first starts, and P in x."""
        half = self._system.half
        value = self._stages.value / np.outer(half, half)
        return np.append(self.library.values[2 : 2 + _SHOWN, 0], value[self._upper])

    @property
    def actor(self) -> Array:
        """K in x and u, and the input beyond the trim at the first starts."""
        system, inputs = self._system, self.library.inputs[2 : 2 + _SHOWN, 0]
        inputs = system.unit * np.clip(inputs, -system.effort, system.effort)
        return np.append(system.unit[:, None] * self._stages.gain / system.half, inputs)

    @property
    def theta(self) -> Array:
        """The θ̂ of the last round. Setting it solves the Riccati equation anew."""
        return self._stages.theta

    @theta.setter
    def theta(self, theta: Array) -> None:
        self._stages, self._approximation = self._stages_at(theta), None

    @property
    def library(self) -> Library:
        """All weights."""
        return self._library

    @library.setter
    def library(self, library: Library) -> None:
        self._library, self._approximation = library, None

    def set_problem(self, problem: Problem) -> None:
        """Start from the Riccati solution of a new goal."""
        self._problem = problem
        self.roll_back(None, self.theta)

    def torque(self, s: Array, theta: Array) -> Array:
        """Return the actor's input."""
        return self.policy(theta)(s[None])[0]

    def policy(self, theta: Array) -> Callable[[Array], Array]:
        """Return the actor's policy for batches, frozen."""
        system, barrier, weights = self._system, self._problem.barrier, self._weights()
        trim = system.trim(barrier.centre, theta)
        return lambda s: (
            system.unit * weights.at(system.of(barrier.inverse(s)), trim, system.effort)[0]
        )

    def value(self, x: Array) -> Array:
        """Return the critic's value at the states x (N, n)."""
        return self._weights().at(self._system.of(x), self._stages.trim, self._stages.effort)[1]

    def bellman_error(self, s: Array, theta: Array) -> float:
        """Return δ̂ = ∇V̂·ż + r at s."""
        z = self._scaled(s)[None]
        w, _, gradient = self._weights().at(z, self._stages.trim, self._system.effort)
        return float(
            gradient[0] @ self._system.rates(z, w, theta)[0] + self._stages.running(z, w)[0]
        )

    def moments(self) -> Array:
        """Return the second moments of the points about the goal. They span the states if that
        matrix is positive definite."""
        points = self._stages.offset(self.library.states).reshape(-1, self._system.states)
        return np.asarray(points.T @ points / len(points))

    def learn(self, estimate: Estimate, dt: float) -> None:
        """Do a sample's share of the work."""
        z = self._scaled(estimate.s)
        if self._origin is None:
            self._origin = z
        self._job.advance(dt * self._pace_share, lambda: np.append(z, estimate.theta))

    def fault(self) -> str:
        """Return '': a trajectory whose weights are not finite is dropped."""
        return ''

    def snapshot(self) -> Array:
        """Return nothing: a round keeps the old trajectory unless a new one is cheaper."""
        return np.zeros(0)

    def roll_back(self, weights: Array | None, theta: Array) -> None:
        """Go back to the Riccati solution at θ."""
        self.theta, self._origin, self._rounds, self._pace_share = theta, None, 0, 1.0
        goal = self._stages.goal
        self.library = Library.riccati(self._stages, np.vstack([goal, goal, self._starts]), STEPS)
        self._job.drop()
        self._weights()  # Now, or it would hold up a torque.

    def _scaled(self, s: Array) -> Array:
        return self._system.of(self._problem.barrier.inverse(s))

    def _stages_at(self, theta: Array) -> Stages:
        return Stages(self._problem, self._backups, theta, self._bandwidth)

    def _weights(self) -> Approximation:
        if self._approximation is None:
            self._approximation = Approximation(self.library, self._stages)
        return self._approximation

    def _round(self, inputs: Array) -> Slices:
        assert self._origin is not None
        z, theta = np.split(inputs, [self._system.states])
        stages, turn = self._stages_at(theta), self._rounds - _OWN_ROUNDS
        rows = np.zeros(1, int)
        if turn >= 0:
            rows = np.append([0, 1], 2 + (turn * self._count + np.arange(self._count)) % _STARTS)
        starts = np.vstack([z, self._origin, self._starts])[rows]
        plans = self._plans(stages, rows, starts)
        path, inputs, saved = yield from forward(
            stages, starts, plans, self._weights() if turn >= 0 else None, self._rounds
        )
        new = yield from backward(stages, path, inputs)
        good = np.all(
            [np.isfinite(part).reshape(len(rows), -1).all(axis=1) for part in new], axis=0
        )
        library = self.library.replaced(rows[good], Library(*(part[good] for part in new)))
        yield
        fresh = not plans.values[1:].any(axis=1).all()
        self._stages, self._library, self._rounds = stages, library, self._rounds + 1
        self._approximation = Approximation(library, stages)
        gained = 1.0 if fresh or turn < 0 else float(np.nan_to_num(saved[1:]).mean())
        self._pace_share = next_pace(self._pace_share, gained)
        return None

    def _plans(self, stages: Stages, rows: Array, starts: Array) -> Library:
        """Return these trajectories. The robot's goes on from its point that is nearest to the
        robot, and the Riccati solution fills what is empty."""
        old = Library(*(part[rows] for part in self.library))
        learned = np.asarray(old.values.any(axis=1))
        plans = Library.riccati(
            stages, np.where(learned[:, None], old.states[:, -1], starts), STEPS
        )
        passed = int(((old.states[0] - starts[0]) ** 2).sum(axis=1).argmin())
        for i in np.flatnonzero(learned):
            first = 0 if i else passed
            for plan, part in zip(plans, old, strict=True):
                plan[i, : STEPS - first] = part[i, first:]
        return plans

"""The actor-critic of arms: approximate policy iteration on model rollouts.

    ∇V̂(s) = 2Ps + Wᵀφ(s)

P solves the Riccati equation at θ̂, and φ are hinge features. The actor and the critic each have
their W, which starts at zero. A round rolls out the actor and the candidate W_a + α(W_c − W_a). The
cheaper becomes the actor (policy improvement), and the critic is fitted to the gradient of its cost
(policy evaluation). The rollouts' points take the place of the paper's extrapolation points.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from btmbrl_ros.compiling.compiled import Compiled, arrays
from btmbrl_ros.compiling.recording import Attributes
from btmbrl_ros.estimation.estimate import Estimate
from btmbrl_ros.learning.closed_loop import ArmLoop, ClosedLoop, Flow
from btmbrl_ros.learning.computed_torque import ComputedTorqueLoop
from btmbrl_ros.learning.policy_iteration.critic_fit import critic_step
from btmbrl_ros.learning.policy_iteration.features import Hinges
from btmbrl_ros.learning.rollouts import Rollouts, advance, most_steps, roll_out
from btmbrl_ros.learning.time_slicing import SlicedJob, Slices, next_pace
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.barrier import Barrier
from btmbrl_ros.problem.cost import Cost
from btmbrl_ros.problem.reference import Reference
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.support.arrays import Array, finite
from btmbrl_ros.support.halton import halton

#: Shares of the box in which rollouts start: in general, and for the speeds of an arm that sticks.
#: Empirical.
_SPREAD, _ARM_SPEEDS = 0.85, 0.2
#: An exponent below 1 draws the starts toward the walls, where the Riccati solution is poorest.
#: Empirical.
_EDGE_BIAS = 0.5
#: New weights may raise the cost from the robot's own state by at most this share. A choice.
_TOLERANCE = 0.01
#: Every `_RENEWAL` s, P is solved anew if θ̂ has moved by the share `_STALE` of its range.
#: Empirical.
_STALE, _RENEWAL = 0.002, 0.1
#: Factors on α after a candidate is taken, and after one is refused. Empirical.
_GROW, _SHRINK = 1.3, 0.7
#: For more rollouts than this, a tape is large and gains little. A choice.
_MOST_RECORDED = 100


class Rounds(NamedTuple):
    """The starts in a round, the oblique features to fit, and the slices of work a second."""

    rollouts: int
    features: int
    pace: float


class PolicyIteration:
    """`seed` draws the oblique features. An arm that sticks is driven by computed torque, and
    `speeds` are the greatest that the guard allows it; they are None for any other model.
    """

    def __init__(
        self, problem: Problem, sampling: Sampling, rounds: Rounds, seed: int, speeds: Array | None
    ) -> None:
        model, prior, n = problem.model, problem.task.unknowns, problem.model.states
        self._rollouts, used, braking = rounds.rollouts, n, 0
        self._kind: Callable[[Problem, Array], ClosedLoop]
        if speeds is not None:
            self._kind = partial(ComputedTorqueLoop, sampling=sampling, speeds=speeds)
            used = model.inputs
        elif isinstance(model, Arm):
            self._kind, braking = partial(ArmLoop, bandwidth=sampling.bandwidth), model.inputs
        else:
            self._kind = partial(ClosedLoop, bandwidth=sampling.bandwidth)
        self._hinges = Hinges(n, used, rounds.features, braking, seed)
        self._spread = np.where(np.arange(n) < used, _SPREAD, _ARM_SPEEDS)
        self._range, self._job = prior.upper - prior.lower, SlicedJob(self._round, rounds.pace)
        self._problem, self._age, self._rounds = problem, _RENEWAL, 0
        self._origin: Array | None = None  # Where the move to this goal began.
        self.roll_back(None, prior.initial)
        self._learned = Attributes(self, (), ['_actor', *arrays(self, '_loop', (Cost,))])
        # The loop of the round under way.
        self._rolled, starts = self._loop, np.zeros((2 * rounds.rollouts + 2, n))
        self._step = Compiled(self._advance, self, (), arrays(self, '_rolled', (Barrier, Cost)))
        if rounds.pace and rounds.rollouts <= _MOST_RECORDED and problem.task.compiles:
            pair = np.array([self._actor] * 2)
            self._step.prepare(pair, starts, starts[:, 0], lasting=most_steps(n))

        rows = [f'dV/ds{i + 1}' for i in range(n)]
        if isinstance(model, Arm):
            rows[model.inputs :] = [f'dV/dp{i + 1}' for i in range(model.inputs)]
        features = [*(f's{i + 1}' for i in range(n)), *self._hinges.labels]
        labels = [f'{row} {feature}' for feature in features for row in rows]
        # The actuated rows come first, and in them the Riccati and the learned weights by turns.
        index = np.arange(len(labels)).reshape(-1, n)
        turns = np.argsort([*range(n)[::-1], *range(self._hinges.size)], kind='stable')
        self._actor_order = index[turns][:, self._loop.actuated].ravel()
        self._critic_order = np.append(self._actor_order, np.setdiff1d(index, self._actor_order))
        self.critic_labels = tuple(labels[i] for i in self._critic_order)
        self.actor_labels = self.critic_labels[: len(self._actor_order)]

    @property
    def critic(self) -> Array:
        """Ŵ_c, in the order of its labels."""
        return np.append(self._loop.linear.T, self._critic)[self._critic_order]

    @property
    def actor(self) -> Array:
        """Ŵ_a, in the order of its labels."""
        return np.append(self._loop.linear.T, self._actor)[self._actor_order]

    @property
    def theta(self) -> Array:
        """The θ̂ of the rollouts and of P. Setting it solves the Riccati equation anew."""
        return self._loop.theta

    @theta.setter
    def theta(self, theta: Array) -> None:
        self._loop = self._kind(self._problem, theta)

    def policy_state(self) -> list[str]:
        """Return the dotted names of what the actor's torque depends on, and may change."""
        return ['_actor', *arrays(self, '_loop', (Barrier, Cost))]

    @property
    def policy_values(self) -> Array:
        """All that the actor's torque depends on beside the goal, in one array."""
        return np.concatenate(self._learned.values(), axis=None)

    @policy_values.setter
    def policy_values(self, values: Array) -> None:
        start = 0
        for index, old in enumerate(self._learned.values()):
            new, start = values[start : start + old.size], start + old.size
            if new.tobytes() != old.tobytes():
                self._learned.write(index, new.reshape(old.shape))

    def set_problem(self, problem: Problem) -> None:
        """Start from the Riccati solution of a new goal."""
        self._problem, self._origin = problem, None
        self.roll_back(None, self.theta)

    def torque(self, s: Array, theta: Array) -> Array:
        """Return the actor's torque."""
        return self.policy(theta)(s[None])[0]

    def computed_torque(self, s: Array, x: Array, reference: Reference, theta: Array) -> Array:
        """Return the torque of an arm that sticks, at the state x whose error is s."""
        loop = self._loop
        assert isinstance(loop, ComputedTorqueLoop)
        y = self._gradient(loop, s[None], self._actor)
        return loop.tracking(s[None], y, theta, x[None], reference)[0]

    def policy(self, theta: Array) -> Callable[[Array], Array]:
        """Return the actor's policy for batches, frozen."""
        loop, actor = self._loop, self._actor
        return lambda s: loop.torque(s, self._gradient(loop, s, actor), theta)

    def bellman_error(self, s: Array, theta: Array) -> float:
        """Return δ̂ = ∇V̂·ṡ + r at s, with the critic's ∇V̂ and the actor's torque."""
        loop, s = self._loop, s[None]
        flow = loop.flow(s[None], self._gradient(loop, s[None], self._actor))
        y = self._gradient(loop, s, self._critic)[0]
        gradient = np.linalg.lstsq(flow.to_critic[0], y, rcond=None)[0]
        return float(gradient @ flow.rate[0, 0] + flow.cost[0, 0])

    def settling_time(self, s: Array, tolerance: float) -> float:
        """Return about how long the way from s to the goal takes."""
        return self._loop.settling_time(s, tolerance)

    def moments(self) -> Array:
        """Return the matrix that Assumption 3 wants positive definite."""
        return self._gamma_inverse

    def learn(self, estimate: Estimate, dt: float) -> bool | None:
        """Do one slice of work. At the end of a round, tell whether the actor reached the goal."""
        if self._origin is None:
            self._origin = estimate.s
        self._age += dt
        if self._age >= _RENEWAL:
            self._age = 0.0
            if (np.abs(estimate.whole - self.theta) > _STALE * self._range).any():
                self.theta = estimate.whole
                return None
        return self._job.advance(dt * self._pace_share, lambda: np.append(estimate.s, self.theta))

    def fault(self) -> str:
        """Return '': weights that are not finite, or that cost more, never become the actor's."""
        return ''

    def snapshot(self) -> Array:
        """Return the actor's learned weights."""
        return self._actor

    def roll_back(self, weights: Array | None, theta: Array) -> None:
        """Go back to a snapshot, or for None to the Riccati solution at θ, and reset Γ."""
        size = self._hinges.size
        self._actor = np.zeros((size, self._problem.model.states)) if weights is None else weights
        self._critic, self._gamma_inverse = self._actor, np.zeros((size, size))
        self._step_size, self._pace_share = 0.5, 1.0  # α, and the share of the pace.
        self._job.drop()
        self.theta = theta

    def _gradient(self, loop: ClosedLoop, s: Array, weights: Array) -> Array:
        return loop.linear_features(s) @ loop.linear.T + self._hinges(s) @ weights

    def _round(self, inputs: Array) -> Slices:
        n, loop = self._problem.model.states, self._loop
        if not np.array_equal(inputs[n:], loop.theta):  # A round restored from a checkpoint.
            loop = self._kind(self._problem, inputs[n:])
        pair = np.array([self._actor, self._actor + self._step_size * (self._critic - self._actor)])

        starts, self._rolled = self._starts(inputs[:n]), loop
        count = len(starts) - 1
        rollouts = yield from roll_out(partial(self._step, pair), np.tile(starts, (2, 1)))
        saving = _saving(rollouts)
        better = saving >= 0
        rows = slice(count + 1, -1) if better else slice(count)
        change, gamma_inverse = yield from critic_step(
            loop, self._hinges, rollouts, rows, self._gamma_inverse
        )

        self._rounds += 1
        self._actor = self._critic = pair[int(better)]
        alpha = self._step_size
        self._step_size = min(_GROW * alpha, 1.0) if better else max(_SHRINK * alpha, 0.1)
        self._pace_share = next_pace(self._pace_share, saving)
        if finite(change):
            self._critic, self._gamma_inverse = self._actor + change, gamma_inverse
        arrived = bool(rollouts.arrived[rows][0])
        # From a state where the Riccati solution fails too, the learned weights are not to blame.
        return arrived if arrived or rollouts.arrived[-1] else None

    def _advance(self, pair: Array, s: Array, h: Array) -> tuple[Array, ...]:
        """Take a step of the rollouts, the first half under one of a pair of weights."""
        loop, count = self._rolled, len(s) // 2

        def closed_loop(s: Array) -> Flow:
            learned = (self._hinges(s.reshape(2, -1, s.shape[-1])) @ pair).reshape(s.shape)
            learned[count - 1 :: count] = 0  # The last start is for the Riccati solution alone.
            return loop.flow(s, loop.linear_features(s) @ loop.linear.T + learned)

        return advance(closed_loop, s, h, loop.value, copies=2)

    def _starts(self, s: Array) -> Array:
        """Return the robot's state, the start of its move, points across the box, and the first
        again."""
        assert self._origin is not None
        barrier, count = self._problem.barrier, self._rollouts - 2
        even = 2 * halton(count, len(s), 1 + self._rounds * count) - 1
        shares = (1 + self._spread * np.sign(even) * np.abs(even) ** _EDGE_BIAS) / 2
        across = barrier(barrier.lower + shares * (barrier.upper - barrier.lower))
        return np.concatenate([[s, self._origin], across, [s]])


def _saving(rollouts: Rollouts) -> float:
    """Return the share of the cost that the candidate saves, or −1 if it must not drive."""
    (old, new), (did, does) = rollouts.cost.reshape(2, -1), rollouts.arrived.reshape(2, -1)
    saved = np.log((old + 1e-9) / (new + 1e-9))
    if not finite(new) or (did[0] and (not does[0] or saved[0] < -_TOLERANCE)):
        return -1.0
    if not does.any():  # The weights would wander on the costs of fragments alone.
        return -1.0
    # Where neither arrives the costs are of unfinished motions, and are a weak guide.
    bound = np.where(did | does, 0.5, 0.01)
    return float(np.clip(np.nan_to_num(saved), -bound, bound).mean())

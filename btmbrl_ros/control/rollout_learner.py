"""The default actor-critic: policy iteration on model rollouts, from the Riccati solution."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from btmbrl_ros.arrays import Array, finite
from btmbrl_ros.control.basis import halton
from btmbrl_ros.control.critic_fit import critic_step
from btmbrl_ros.control.estimate import Estimate
from btmbrl_ros.control.experience import ArmExperience, Experience, Flow
from btmbrl_ros.control.features import Hinges
from btmbrl_ros.control.guard_authority import authority
from btmbrl_ros.control.job import Job, Slices
from btmbrl_ros.control.problem import Problem
from btmbrl_ros.control.rollouts import Rollouts, roll_out
from btmbrl_ros.control.servo import ServoExperience, is_servo
from btmbrl_ros.control.stateful import Stateful
from btmbrl_ros.models.arm import Arm

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config

#: Rollouts start within this share of the box. On a real arm they start slowly.
_SPREAD, _SERVO_SPEEDS = 0.85, 0.2
#: A power below 1 draws the starts toward the walls, where the Riccati solution is poorest.
_EDGE_BIAS = 0.5
#: New weights may raise the cost from the robot's own state by at most this share.
_TOLERANCE = 0.01
#: The Riccati solution is renewed when θ̂ has moved by this share of its range, at most this often.
_STALE, _RENEWAL = 0.002, 0.1
#: After each round that gains less than the first share, the pace falls, down to the second.
_WORTHWHILE, _SLOWEST = 0.002, 0.15


class RolloutLearner(Stateful):
    """Each round rolls out the actor and a candidate, which lies between actor and critic.

    The cheaper of the two becomes the actor, and the critic is fitted to the gradient of its cost.
    The rollouts' points take the place of the paper's fixed extrapolation points. `_actor` and
    `_critic` weigh the hinges; the linear features' weights are the Riccati solution at `_theta`.
    """

    _memory = (
        *('_actor', '_critic', '_gamma_inverse', '_share', '_eagerness'),
        *('_rounds', '_theta', '_age', '_origin', '_job'),
    )

    def __init__(self, config: Config, problem: Problem) -> None:
        self._config, model = config, config.model
        n, servo = model.states, is_servo(config)
        self._kind: Callable[[Config, Problem, Array], Experience] = Experience
        if isinstance(model, Arm):
            self._kind = ArmExperience
            if servo:
                speeds = authority(config, model).speeds.min(axis=0)
                self._kind = partial(ServoExperience, speeds=speeds)
        used = model.inputs if servo else n
        braking = model.inputs if self._kind is ArmExperience else 0
        self._hinges = Hinges(n, used, config['learner.features'], braking, config['seed'])
        self._spread = np.where(np.arange(n) < used, _SPREAD, _SERVO_SPEEDS)
        self._range = config.array('theta.upper') - config.array('theta.lower')
        self._job = Job(self._round, config['learner.pace'])
        self._theta, self._age, self._rounds = config.array('theta.initial'), _RENEWAL, 0
        self.aim(problem)

        rows = [f'dV/ds{i + 1}' for i in range(n)]
        if isinstance(model, Arm):
            rows[model.inputs :] = [f'dV/dp{i + 1}' for i in range(model.inputs)]
        features = [*(f's{i + 1}' for i in range(n)), *self._hinges.labels]
        labels = [f'{row} {feature}' for feature in features for row in rows]
        # The steering rows come first, and in them the Riccati and the learned weights by turns.
        index = np.arange(len(labels)).reshape(-1, n)
        turns = np.argsort([*range(n)[::-1], *range(self._hinges.size)], kind='stable')
        self._actor_order = index[turns][:, self._experience.steering].ravel()
        self._critic_order = np.append(self._actor_order, np.setdiff1d(index, self._actor_order))
        self.critic_labels = tuple(labels[i] for i in self._critic_order)
        self.actor_labels = self.critic_labels[: len(self._actor_order)]

    @property
    def critic(self) -> Array:
        """Ŵ_c, in the order of its labels."""
        return np.append(self._experience.linear.T, self._critic)[self._critic_order]

    @property
    def actor(self) -> Array:
        """Ŵ_a, in the order of its labels."""
        return np.append(self._experience.linear.T, self._actor)[self._actor_order]

    def aim(self, problem: Problem) -> None:
        """Start from the Riccati solution of a new goal."""
        self._problem = problem
        self._origin: Array | None = None  # Where the move to this goal began.
        self.reinstate(None, self._theta)

    def restore(self, state: Mapping[str, Array]) -> None:
        super().restore(state)
        self._renew(self._theta)

    def torque(self, s: Array, theta: Array) -> Array:
        """Return the actor's torque."""
        return self.policy(theta)(s[None])[0]

    def policy(self, theta: Array) -> Callable[[Array], Array]:
        """Return the actor's policy for batches, frozen."""
        experience, actor = self._experience, self._actor
        return lambda s: experience.torque(s, self._gradient(experience, s, actor), theta)

    def bellman_error(self, s: Array, theta: Array) -> float:
        """Return δ̂ = ∇V̂·ṡ + r at s, with the critic's ∇V̂ and the actor's torque."""
        experience, s = self._experience, s[None]
        flow = experience.flow(s[None], self._gradient(experience, s[None], self._actor))
        y = self._gradient(experience, s, self._critic)[0]
        gradient = np.linalg.lstsq(flow.to_critic[0], y, rcond=None)[0]
        return float(gradient @ flow.rate[0, 0] + flow.cost[0, 0])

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
            if (np.abs(estimate.theta - self._theta) > _STALE * self._range).any():
                self._renew(estimate.theta)
                return None
        return self._job.advance(dt * self._eagerness, lambda: np.append(estimate.s, self._theta))

    def fault(self) -> str:
        """Return '': weights that are not finite, or that cost more, never become the actor's."""
        return ''

    def snapshot(self) -> Array:
        """Return the actor's learned weights."""
        return self._actor

    def reinstate(self, weights: Array | None, theta: Array) -> None:
        """Go back to a snapshot, or for None to the Riccati solution at θ, and reset Γ."""
        size = self._hinges.size
        self._actor = np.zeros((size, self._config.model.states)) if weights is None else weights
        self._critic, self._gamma_inverse = self._actor, np.zeros((size, size))
        self._share, self._eagerness = 0.5, 1.0  # Of the way to the critic, and of the pace.
        self._job.drop()
        self._renew(theta)

    def _renew(self, theta: Array) -> None:
        self._theta, self._experience = theta, self._kind(self._config, self._problem, theta)

    def _gradient(self, experience: Experience, s: Array, weights: Array) -> Array:
        return experience.linear_features(s) @ experience.linear.T + self._hinges(s) @ weights

    def _round(self, inputs: Array) -> Slices:
        n, experience = self._config.model.states, self._experience
        if not np.array_equal(inputs[n:], experience.theta):  # A round restored from a checkpoint.
            experience = self._kind(self._config, self._problem, inputs[n:])
        pair = np.array([self._actor, self._actor + self._share * (self._critic - self._actor)])

        def closed_loop(s: Array) -> Flow:
            learned = (self._hinges(s.reshape(2, -1, n)) @ pair).reshape(s.shape)
            learned[count :: count + 1] = 0  # The last start is for the Riccati solution alone.
            return experience.flow(s, experience.linear_features(s) @ experience.linear.T + learned)

        starts = self._starts(inputs[:n])
        count = len(starts) - 1
        rollouts = yield from roll_out(closed_loop, starts, experience.value, copies=2)
        gain = _gain(rollouts)
        better = gain >= 0
        rows = slice(count + 1, -1) if better else slice(count)
        change, gamma_inverse = yield from critic_step(
            experience, self._hinges, rollouts, rows, self._gamma_inverse
        )

        self._rounds += 1
        self._actor = self._critic = pair[int(better)]
        self._share = min(1.3 * self._share, 1.0) if better else max(0.7 * self._share, 0.1)
        self._eagerness = 1.0 if gain > _WORTHWHILE else max(0.7 * self._eagerness, _SLOWEST)
        if finite(change):
            self._critic, self._gamma_inverse = self._actor + change, gamma_inverse
        arrived = bool(rollouts.arrived[rows][0])
        # From a state where the Riccati solution fails too, the learned weights are not to blame.
        return arrived if arrived or rollouts.arrived[-1] else None

    def _starts(self, s: Array) -> Array:
        """Return the robot's state, the start of its move, points across the box, and the first
        again."""
        assert self._origin is not None
        barrier, count = self._problem.barrier, self._config['learner.rollouts'] - 2
        even = 2 * halton(count, len(s), 1 + self._rounds * count) - 1
        shares = (1 + self._spread * np.sign(even) * np.abs(even) ** _EDGE_BIAS) / 2
        across = barrier(barrier.lower + shares * (barrier.upper - barrier.lower))
        return np.concatenate([[s, self._origin], across, [s]])


def _gain(rollouts: Rollouts) -> float:
    """Return the share of the cost that the candidate saves, or −1 if it must not drive."""
    (old, new), (did, does) = rollouts.cost.reshape(2, -1), rollouts.arrived.reshape(2, -1)
    saved = np.log((old + 1e-9) / (new + 1e-9))
    if not finite(new) or (did[0] and (not does[0] or saved[0] < -_TOLERANCE)):
        return -1.0
    # Where neither arrives the costs are of unfinished motions, and are a weak guide.
    bound = np.where(did | does, 0.5, 0.01)
    return float(np.clip(np.nan_to_num(saved), -bound, bound).mean())

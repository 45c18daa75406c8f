"""The learner as the node, the controller and replay use it: estimates in, torques out."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from btmbrl_ros.compiling.compiled import Compiled
from btmbrl_ros.estimation.estimate import Estimate
from btmbrl_ros.estimation.velocity import smoothed
from btmbrl_ros.guard.fallback import Fallback, Local
from btmbrl_ros.learning import disturbance_observer
from btmbrl_ros.learning.bellman_extrapolation.actor_critic import BellmanExtrapolation
from btmbrl_ros.learning.feed_forward import feed_forward
from btmbrl_ros.learning.policy_iteration.actor_critic import PolicyIteration
from btmbrl_ros.learning.supervisor import Supervisor
from btmbrl_ros.learning.trajectories.actor_critic import TrajectoryLearning
from btmbrl_ros.models.arm import Arm, has_stiction
from btmbrl_ros.problem.barrier import WALL, Barrier
from btmbrl_ros.problem.metrics import ARRIVED
from btmbrl_ros.problem.reference import Reference
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.support.arrays import Array, finite, vector

Law = BellmanExtrapolation | PolicyIteration | TrajectoryLearning
#: The matrix of Assumption 3 has full rank when its eigenvalues are within this ratio: 45 times a
#: float's precision.
_RANK_RATIO = 1e-14
#: After a gap in the samples, learning advances by no more than this, s. A choice.
_LONGEST_STEP = 1.0
#: Where a path takes over from a goal, the step in the torque fades with this time constant, s
#: (bumpless transfer). A choice.
_TRANSFER = 0.05
#: The least gap between a described arm's goal and a wall of its law's barrier, as a share of the
#: range. With less, the default cost asks for a faster approach than the velocity loop allows.
_ROOM = 0.05
_NO_PATH = (None, None, None)


class LearnerOptions(NamedTuple):
    """Whether the weights stay, whether they are supervised, and how long ψ may drive first, s."""

    frozen: bool
    supervised: bool
    wait_for_rank: float


class LearnerReport(TypedDict):
    """The learner's part of a run's summary."""

    critic_weights: list[float]
    actor_weights: list[float]
    bellman_error: float
    learner_eigenvalue: float
    learner_full_rank: bool
    learner_mode: str
    rollbacks: int
    rollback_reason: str


def problem_for(task: Task, goal: Array | None = None) -> Problem:
    """Return the problem that the law solves.

    With a wall next to the goal, s hardly grows with the error, so the actor would creep. A
    described arm therefore gets more room, and its guard keeps the true limits.
    """
    return Problem(task, goal, room=_ROOM * has_stiction(task.model))


class Learner:
    """Call `act` for each estimate, send the torque, and then call `learn`.

    `law` has the weights Ŵ_c and Ŵ_a as `critic` and `actor`, and their labels, the most telling
    first, as `critic_labels` and `actor_labels`.

    The law works on the error from the reference. For a goal, its problem is centred on that goal.
    For all paths it is centred on the middle of the box, so the weights carry over.
    """

    def __init__(
        self,
        law: Law,
        fallback: Fallback,
        problem: Problem,
        sampling: Sampling,
        options: LearnerOptions,
    ) -> None:
        self.law, self._problem, task = law, problem, problem.task
        self._frozen, self._supervised, self._longest_wait = options
        self._wait = self._longest_wait
        #: 'policy', or 'fallback' while ψ drives.
        self.mode = 'policy'
        self._supervisor, self._fallback = Supervisor(), fallback
        self._observer: disturbance_observer.Design | None = None
        self._observed: disturbance_observer.Memory | None = None
        if has_stiction(task.model):
            self._observer = disturbance_observer.design_for(
                task.model, task.limits, task.unknowns, sampling
            )
            self._observed = disturbance_observer.first_memory(self._observer)
        self._sampling = sampling
        self._first_extras = task.unknowns.initial[task.model.parameters :]
        self._t: float | None = None
        self._dt = 0.0
        self._smooth: Array | None = None
        #: The last estimate that was acted on.
        self.estimate: Estimate | None = None
        self._whole = task.unknowns.initial  # Its θ̂ and extras.
        # Its s of the error; the last torque; and what is left of the step, or None off a path.
        self._error = np.zeros(task.model.states)
        self._u: Array | None = None
        self._step: Array | None = None
        self._middle, self._inner = task.limits.middle[: task.model.inputs], task.limits.inner()
        self._policy = self._compiled()

    @property
    def goal(self) -> Array:
        """The goal on which the weights are centred. Setting it starts the law on that goal."""
        return self._problem.goal

    @goal.setter
    def goal(self, goal: Array) -> None:
        shift = goal - self.goal
        self._problem = problem_for(self._problem.task, goal)
        self.law.set_problem(self._problem)
        self._supervisor.reset()
        if self._observer is not None and self._observed is not None:
            self._observed = disturbance_observer.redirected(self._observed, shift)

    def bellman_error(self) -> float:
        """Return δ̂ at the last state. It is computed on demand."""
        last = self.estimate
        if last is None:
            return 0.0
        with np.errstate(all='ignore'):
            return self.law.bellman_error(self._error.clip(-WALL, WALL), last.whole)

    def time_to_goal(self) -> float:
        """Return about how many seconds the move still takes, or zero where that is not known: on a
        path, and for a law other than `rollouts`."""
        if self._step is not None or not isinstance(self.law, PolicyIteration):
            return 0.0
        with np.errstate(all='ignore'):
            return self.law.settling_time(self._error.clip(-WALL, WALL), ARRIVED)

    def report(self) -> LearnerReport:
        """Return the learner's part of a run's summary, as plain values."""
        moments = self.law.moments()
        levels = np.linalg.eigvalsh(moments) if finite(moments) else np.zeros(1)
        return {
            'critic_weights': self.law.critic.tolist(),
            'actor_weights': self.law.actor.tolist(),
            'bellman_error': self.bellman_error(),
            'learner_eigenvalue': max(float(levels[0]), 0.0),
            'learner_full_rank': bool(levels[0] > _RANK_RATIO * levels[-1]),
            'learner_mode': self.mode,
            'rollbacks': self._supervisor.rollbacks,
            'rollback_reason': self._supervisor.reason,
        }

    def restart(self) -> None:
        """Forget the last sample, and keep what was learned: the next is not its successor."""
        self._t = self._smooth = self._u = self._step = None
        self._fallback.release()
        if self._observer is not None:
            self._observed = disturbance_observer.first_memory(self._observer)

    def wait_again(self) -> None:
        """Let ψ drive until the estimator has full rank, as at first."""
        self._wait = self._longest_wait

    def act(
        self, t: float, estimate: Estimate, reference: Reference | None = None, late: float = 0.0
    ) -> Array:
        """Return the torque for the state of `estimate`. It is always finite.

        Without a `reference`, that is the estimate's goal. The torque will wait for `late` seconds
        beyond the next sample.
        """
        centre = estimate.goal if reference is None else self._middle
        if centre.tolist() != self.goal.tolist():
            self.goal = centre
        self._dt = 0.0 if self._t is None else min(max(t - self._t, 0.0), _LONGEST_STEP)
        if estimate.extras.size < self._first_extras.size:
            estimate = estimate._replace(extras=self._first_extras)
        self._t, self.estimate, self._whole = t, estimate, estimate.whole
        self._wait = 0.0 if estimate.full_rank else max(self._wait - self._dt, 0.0)
        u = self._torque(t, estimate, reference, late)
        if reference is None:
            self._step = None
        elif self._step is None:
            self._step = self._first_step(u, reference)
        else:
            self._step = self._step * math.exp(-self._dt / _TRANSFER)
        self._u = u if self._step is None else u + self._step
        return self._u

    def _first_step(self, u: Array, reference: Reference) -> Array:
        """Return the step from a path's first torque u to the last torque before that path.

        A joint that may stick has none: its last torque was any that its friction held.
        """
        if self._u is None:
            return np.zeros_like(u)
        step = self._u - u
        if self._observer is None:
            return step
        return step * ~disturbance_observer.may_stick(self._observer, reference.velocity)

    def _torque(
        self, t: float, estimate: Estimate, reference: Reference | None, late: float
    ) -> Array:
        if not self._wait and self._inside(estimate.s):
            dt = self._dt if self._follows(estimate.applied) else None
            given = estimate.s, estimate.goal, estimate.applied, self._whole, estimate.deviation
            point = reference or _NO_PATH
            u, self._error, *kept = self._policy(*given, dt, late, *point, *(self._observed or ()))
            if finite(u):
                self._observed = disturbance_observer.Memory(*kept) if kept else None
                self.mode = 'policy'
                return u
        if self.mode != 'fallback':
            observed = self._observed
            self.restart()
            if self._observer is not None and observed is not None:
                self._observed = disturbance_observer.interrupted(self._observer, observed)
        self.mode, self._t, self._error, local = 'fallback', t, estimate.s, None
        model, x = self._problem.model, self._state(estimate.s, estimate.goal, reference)
        if isinstance(model, Arm):
            inertia, coriolis, gravity = model.rigid(x[None], estimate.whole)
            local = Local(steady=coriolis[0] + gravity[0], inertia=inertia[0])
        if self._observer is not None and local is not None:
            unloaded = disturbance_observer.unloaded_inertia(self._observer, x, estimate.whole)
            local = local._replace(inertia=unloaded)
        return self._fallback.torque(t, x, local)

    def _inside(self, s: Array) -> bool:
        """Tell whether the actor is defined at s. The observer keeps velocities inside for it."""
        if self._observer is not None:
            s = s[: self._observer.arm.inputs]
        return max(map(abs, s.tolist())) < WALL

    def _follows(self, applied: Array) -> bool:
        """Tell whether this sample can be predicted from the last."""
        if self._observer is None or self._observed is None:
            return self._dt > 0
        return disturbance_observer.follows(self._observer, self._observed, self._dt, applied)

    def _compiled(self) -> Compiled[tuple[Array, ...]]:
        """Return `_actor`, recorded for a sample that follows another, to a goal and on a path."""
        law, task = self.law, self._problem.task
        if not (isinstance(law, PolicyIteration) and task.compiles):
            return Compiled(self._actor)
        # The law shares `_problem`, so its parameters have our barrier too.
        parameters = [f'law.{name}' for name in law.policy_state()]
        policy = Compiled(self._actor, self, ['_smooth'], parameters)
        goal, theta = self.goal, task.unknowns.initial
        given = (
            self._error,
            goal,
            np.zeros(task.model.inputs),
            theta,
            theta[: task.model.parameters],
        )
        kept = self._actor(*given, None, 0.0, *_NO_PATH, *(self._observed or ()))[2:]
        if isinstance(task.model, Arm):
            policy.prepare(*given, self._sampling.period, 0.0, *Reference.at_rest(goal), *kept)
        policy.prepare(*given, self._sampling.period, 0.0, *_NO_PATH, *kept)
        self.restart()
        return policy

    @np.errstate(all='ignore')
    def _actor(
        self,
        s: Array,
        goal: Array,
        applied: Array,
        theta: Array,
        deviation: Array,
        dt: float | None,
        late: float,
        position: Any,
        velocity: Any,
        acceleration: Any,
        *kept: Any,
    ) -> tuple[Any, ...]:
        """Return the actor's torque for the error, plus what the model says the reference takes;
        the s of that error; and the new `kept`, which are the fields of the observer's memory.

        dt is None for a sample that does not follow the last. Off a path, so are `position`,
        `velocity` and `acceleration`.
        """
        model = self._problem.model
        path = None if position is None else Reference(position, velocity, acceleration)
        if self._observer is not None:
            assert isinstance(self.law, PolicyIteration)
            sample = disturbance_observer.Sample(
                x=self._state(s, goal, path).reshape(2, -1),
                theta=theta,
                deviation=deviation,
                applied=applied,
                reference=path or Reference.at_rest(goal),
                on_path=path is not None,
                dt=dt,
                late=late,
            )
            memory = disturbance_observer.Memory(*kept)
            memory, correction = disturbance_observer.update(self._observer, memory, sample)
            error = self._centred(correction.x, path)
            u = self.law.computed_torque(error, correction.x, sample.reference, theta)
            return u + correction.torque, error, *memory
        _, _, _, noise, bound = self._sampling
        if path is None and bound <= noise:
            return self.law.torque(s, theta), s
        x = self._state(s, goal, path)
        if bound > noise:  # The positions are the better.
            if self._smooth is not None and dt is not None:
                x = smoothed(self._smooth, x, dt, noise, bound)
            self._smooth = x
        u = self.law.torque(error := self._centred(x, path), theta)
        if path and isinstance(model, Arm):
            u = u + feed_forward(model, x, path, theta)
        return u, error

    def _state(self, s: Array, goal: Array, path: Reference | None) -> Array:
        """Return x. The estimator's barrier is not the law's on a path, or for a described arm."""
        barrier, task = self._problem.barrier, self._problem.task
        if path is not None or self._observer is not None:
            barrier = Barrier(task.limits.lower, task.limits.upper, task.at_rest(goal))
        return barrier.inverse(s)

    def _centred(self, x: Array, path: Reference | None) -> Array:
        """Return s for the error of x from the goal, or from a path."""
        barrier = self._problem.barrier
        if path is not None:
            x = np.clip(x - np.concatenate(path[:2]) + barrier.centre, *self._inner)
        return barrier(x)

    def learn(self) -> None:
        """Do one sample's share of the learning."""
        estimate, arrived = self.estimate, None
        if estimate is None or self._frozen:
            return
        if self.mode == 'policy' and self._dt > 0:
            arrived = self.law.learn(Estimate(self._error, *estimate[1:]), self._dt)
        if self._supervised:
            self._supervisor.review(self.law, self._whole, arrived)

    def policy(self, theta: Array) -> Callable[[ArrayLike], Array]:
        """Return what has been learned as a frozen function u = policy(x)."""
        barrier, states = self._problem.barrier, self._problem.model.states
        frozen = self.law.policy(theta)
        return lambda x: frozen(barrier(vector('x', x, states))[None])[0]

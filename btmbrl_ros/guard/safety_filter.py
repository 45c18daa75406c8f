"""The guard: a safety filter, which is the last stage before the motors.

It sends the solution of the quadratic programme

    minimise (u − wanted)ᵀW(u − wanted)   subject to   Au ≤ b,   |u| ≤ effort,   |u̇| ≤ effort_rate.

For an arm, the rows Au ≤ b keep each velocity under its limit and under a braking curve, and the
links clear of any planes; W is the inverse inertia. For another model, they keep a forecast of the
way back inside the box (`predictive/`). Where no torque meets the rows, the guard sends the one
that breaks them least, and those of the planes give way first. docs/guard.md has the arguments.
"""

import logging
from typing import TypedDict, cast

import numpy as np
from numpy.typing import ArrayLike

from btmbrl_ros.compiling.solvers import nnls
from btmbrl_ros.errors import InputError
from btmbrl_ros.guard.arm.filter import ArmFilter, Timing
from btmbrl_ros.guard.arm.impedance import Impedance
from btmbrl_ros.guard.arm.records import Answer, design
from btmbrl_ros.guard.fallback import Fallback
from btmbrl_ros.guard.history import History, Slew
from btmbrl_ros.guard.predictive.backups import Backups
from btmbrl_ros.guard.predictive.search import PredictiveFilter, Verdict
from btmbrl_ros.models.arm import has_stiction
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import SIDES, Array, Floats, finite, saturate, sided, vector

_LOG = logging.getLogger(__name__)
#: No torque is larger, with or without `limits.effort`, and no state beyond it is a measurement.
#: It is the largest limit that the parameters allow.
_HUGE = 1e9
#: The observer bridges a jump of the time, either way, of up to this many times T. A longer gap
#: counts as this many seconds at most. Choices.
_BRIDGED, _LONGEST = 4.0, 1e3
#: The margins take up a sample that is late by this share of a period. A choice.
_JITTER = 0.1
#: A sample that comes a second time takes this share of a period, since none would divide by zero.
_INSTANT = 1e-6
#: Without a state, an arm is braked with at most this share of a torque limit. A choice.
_BLIND_SHARE = 0.5
#: Events that void the promise, or that the guard had to make up for. The first of a kind is
#: logged, and then the tenth, the hundredth and so on.
_EVENTS = ('recoveries', 'shortfalls', 'late_samples', 'bad_states', 'bad_torques', 'blocks')
_MARGIN_USED = 'is using up the margin that its limits rely on'
_BLOCKED = (
    'is blocked, or pushed or loaded beyond the prior, so its torque is not raised further; '
    'free it, or raise max_payload or theta.upper'
)


class GuardReport(TypedDict):
    """The guard's part of a run's summary."""

    guard_mode: str
    guard_interventions: int
    guard_recoveries: int
    guard_shortfalls: int
    guard_late_samples: int
    guard_bad_states: int
    guard_bad_torques: int
    guard_blocks: int


class SafetyFilter:
    """Passes a safe torque unchanged, and changes any other as little as it can.

    Call `filter` or `hold` once for each sample, and send the result to the motors.
    """

    def __init__(
        self,
        task: Task,
        sampling: Sampling,
        enabled: bool,
        backups: Backups | None,
        impedance: Impedance | None,
    ) -> None:
        """`backups` are None for an arm. `impedance` is that of a trajectory controller on the way
        to the motors, in N·m."""
        model, limits = task.model, task.limits
        self._model, self._sampling, self._enabled = model, sampling, enabled
        self._effort = np.minimum(limits.effort, _HUGE)
        self._slew = Slew(self._effort, limits.effort_rate)
        self._box = sided(limits.lower, limits.upper)
        self._period, self._hold = sampling.period, sampling.hold
        self._history = History(sampling, model.inputs)
        self._arm: ArmFilter | None = None
        self._fallback: Fallback | None = None
        self._predictive: PredictiveFilter | None = None
        nnls()
        if backups is None:
            constants = design(task, sampling, self._effort, impedance, enabled)
            self._arm = ArmFilter(constants, limits.middle)
        else:
            self._fallback = Fallback(task, sampling, backups, 0.0)
        if backups is not None and enabled:
            self._predictive = PredictiveFilter(task, backups, sampling, self._history)
            if task.compiles:
                self._predictive.prepare()
        #: What the last call did: 'pass', 'limit', 'hold' or 'recover'.
        self.mode = 'pass'
        #: How many torques the guard has changed.
        self.interventions = 0
        #: Added to `velocity_noise_bound` for velocities that are estimated from positions.
        self.velocity_error = 0.0
        self._counts = np.zeros(len(_EVENTS), dtype=np.int64)
        self._recovering = False
        # The time of the last sample, and how long ago the last finite state came.
        self._t: float | None = None
        self._outage = 0.0
        self._timing = Timing(0.0, 0.0, 0.0)
        # Whether the past torques have acted, and so tell of the payload.
        self._commanded = True
        # Or else, a torque that is known to carry the arm.
        self._weight: Array | None = None
        # For an arm that is no longer seen: the torque that carries it, and its momentum.
        self._last_seen: Array | None = None
        # For how long a joint has pressed against more than the prior explains.
        self._pressing = 0.0

    @property
    def measuring(self) -> bool:
        """Whether `hold` has yet to finish measuring the arm. A call of `filter` ends that."""
        return self._arm is not None and self._arm.measuring

    @property
    def walls(self) -> Array | None:
        """The two-sided positions up to which an arm's joints may now go, if they have any."""
        return None if self._arm is None else self._arm.walls

    @property
    def blocked(self) -> bool:
        """Whether a joint presses against more than the prior explains, and goes on doing so."""
        return self._arm is not None and self._pressing > self._arm.design.holder.settling / 2

    def blocked_joints(self) -> Array:
        """Return 1 for each joint that is `blocked`, and 0 for the others."""
        if self._arm is None or self._arm.last is None or not self.blocked:
            return np.zeros_like(self._effort)
        return 1.0 * self._arm.last.pressing

    def report(self) -> GuardReport:
        """Return the guard's part of a run's summary, as plain values."""
        counts = zip(_EVENTS, self._counts.tolist(), strict=True)
        report = {'guard_mode': self.mode, 'guard_interventions': self.interventions}
        events = {f'guard_{name}': count for name, count in counts}
        return cast(GuardReport, report | events)

    def restart(self) -> None:
        """Forget the past samples: the next is not their successor."""
        self._t, self._recovering = None, False
        if self._last_seen is not None:
            self._last_seen = self._last_seen * np.array([[1], [0]])
        self._lose_sight()

    def release(self, forget: bool = False) -> None:
        """Let `hold` take a new pose. With `forget`, the past torques may not have acted."""
        self._release_pose()
        if forget:
            self._commanded = False
            if self._arm is not None:
                self._arm.forget()
            if self._predictive is not None:
                self._predictive.restart(forget=True)

    def take_over(self, weight: Array) -> None:
        """Start afresh, from a torque that is known to carry the arm."""
        self.release(forget=True)
        self.restart()
        self._weight = weight

    def filter(
        self, t: float, x: ArrayLike, wanted: ArrayLike | None, applied: ArrayLike | None = None
    ) -> Floats:
        """Return the safe torque nearest to `wanted`, for the state x measured at time t (s).

        `applied` is the torque in force. It is read at the first call and after `restart` only:
        the guard knows its own commands. A `wanted` that is not a finite torque gets `hold`.
        """
        torque = self._torque(wanted)
        if torque is None:
            self._count('bad_torques', 'the wanted torque is not finite or has the wrong size')
            self.interventions += 1
            return self.hold(t, x, applied)
        state = self._sample(t, x, applied)
        if state is None:
            self.interventions += 1
            return self._send(self._open_loop_torque(), 'hold')
        u = self._safe(t, state, torque)
        changed = u.tolist() != torque.tolist()
        self.interventions += changed
        return self._send(u, 'recover' if self._recovering else 'limit' if changed else 'pass')

    def hold(self, t: float, x: ArrayLike, applied: ArrayLike | None = None) -> Floats:
        """Return the torque that brakes and holds, in place of `filter`."""
        state = self._sample(t, x, applied)
        u = self._open_loop_torque() if state is None else self._safe(t, state, None)
        return self._send(u, 'hold')

    def trust(self, trusts: bool) -> None:
        """Say whether the next samples may be learned from."""
        if self._arm is not None:
            self._arm.trusted = trusts
        if self._predictive is not None and not trusts:
            self._predictive.restart()

    def note_added(self, torque: Array) -> None:
        """Note, before each sample, what the robot's controller has added to the last command."""
        if self._arm is not None:
            self._arm.added = torque

    def allow_measuring(self, allowed: bool) -> None:
        """Say whether the arm is ours to drive, so that `hold` may measure it."""
        if self._arm is not None:
            self._arm.may_measure = allowed

    def expect(self, rotors: Array) -> None:
        """Give the rotor inertias of a checkpoint, which shorten the measuring if it agrees.

        One that is not known is negative.
        """
        if self._arm is not None:
            self._arm.expect(rotors)

    def learn(self) -> None:
        """Do the slow work of the last sample now, or else the next call does it first."""
        try:
            if self._arm is not None:
                self._arm.learn()
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            self._give_up(error)

    def expected(self, x: Array, seconds: float) -> Array:
        """Return where the last command takes an arm from its last state x, in a short time."""
        if self._arm is None or self._arm.last is None:
            return x
        q, v = x.reshape(2, -1)
        change = seconds * self._arm.last.acceleration
        return np.concatenate([q + seconds * (v + change / 2), v + change])

    def _torque(self, value: ArrayLike | None) -> Array | None:
        if value is None:
            return None
        try:
            torque = vector('torque', value, self._model.inputs)
        except (InputError, OverflowError):
            return None
        return torque if finite(torque) else None

    def _sample(self, t: float, x: ArrayLike, applied: ArrayLike | None) -> Array | None:
        """Take in a sample. Return its state, or None if that is of no use."""
        state, history, period = vector('x', x, self._model.states), self._history, self._period
        if self._t is None:
            torque = self._torque(applied)
            if torque is not None:
                history.begin(saturate(torque, self._effort))
        elapsed = period if self._t is None else t - self._t
        self._t = float(t)
        if elapsed < -_BRIDGED * self._hold:
            self._lose_sight()
        if elapsed > self._hold + _JITTER * period:
            self._count('late_samples', f'a sample came after {elapsed:.3g} s, too late to cover')
        elif not elapsed > 0:
            elapsed = self._without_clock(state, elapsed)
        history.advance(counted := min(elapsed, _LONGEST))
        unseen, span = min(counted + self._outage, _LONGEST), min(elapsed, period) * (1 - 1e-9)
        self._timing = Timing(unseen, span, self._sampling.velocity_noise + self.velocity_error)
        if not all(map(_HUGE.__gt__, map(abs, state.tolist()))):
            self._count('bad_states', 'the measured state is not finite')
            self._outage += elapsed
            return None
        self._outage = 0.0
        if unseen > _BRIDGED * self._hold:
            self._lose_sight()
        return state

    def _without_clock(self, x: Array, elapsed: float) -> float:
        """Return the time since the last sample, where the clock stands or has jumped back."""
        if self._predictive is not None:
            last = self._predictive.last
            if elapsed == 0 and last is not None and np.array_equal(x, last):
                return _INSTANT * self._period
            self._predictive.restart()  # A time that is made up tells nothing of θ.
        return self._period

    def _release_pose(self) -> None:
        part = self._arm or self._fallback
        assert part is not None
        part.release()

    def _lose_sight(self) -> None:
        self._release_pose()
        if self._arm is not None:
            self._arm.restart()
        if self._predictive is not None:
            self._predictive.restart()

    def _open_loop_torque(self) -> Array:
        """Keep the last torque for as long as it was checked. Then take the last known momentum
        out of an arm, and carry it."""
        beyond = self._outage + self._period / 2 - self._hold
        u = last = self._history.last.copy()
        if beyond >= 0 and self._arm is not None and self._last_seen is not None:
            weight, momentum = self._last_seen
            bandwidth = self._arm.design.holder.bandwidth
            brake = -bandwidth * momentum
            self._arm.restart()
            share = 1 / max(float((np.abs(brake) / self._effort).max()) / _BLIND_SHARE, 1.0)
            u = weight + share * brake * (beyond * share * bandwidth < 1)
        elif beyond >= 0:  # With no pose, the torque in force is all that can carry an arm.
            u = last * has_stiction(self._model)
        return self._within_limits(u)

    def _safe(self, t: float, x: Array, wanted: Array | None) -> Array:
        """Return the safe torque nearest to the wanted one, or for None to that of ψ."""
        try:
            if self._arm is not None:
                return self._safe_for_arm(self._arm, x, wanted)
            return self._safe_for_model(t, x, wanted)
        except Exception as error:  # A model of the user's may raise anything, far outside the box.
            self._give_up(error)
            return self._within_limits(self._last_resort(t, x))

    def _safe_for_arm(self, arm: ArmFilter, x: Array, wanted: Array | None) -> Array:
        last = self._history.last
        # At a start, the last command tells of the payload if it has acted.
        carried = last if self._commanded and any(last.tolist()) else self._weight
        answer = arm.answer(x, wanted, last, self._timing, carried)
        self._last_seen = answer.seen
        if not self._enabled:
            return self._within_limits(answer.u)
        if answer.calm:
            self._recovering, self._pressing = False, 0.0
        else:
            self._note(arm, x, answer)
        return answer.u

    def _safe_for_model(self, t: float, x: Array, wanted: Array | None) -> Array:
        assert self._fallback is not None
        if wanted is None:
            u = self._fallback.torque(t, x, None)
        else:
            self._fallback.release()
            u = saturate(wanted, self._effort)
        if self._predictive is None:
            return self._within_limits(u)
        self._predictive.observe(x, self._timing.elapsed, self._commanded)
        bounds = self._slew.bounds(self._history.last, self._timing.span)
        return self._checked(x, self._predictive.nearest(x, u, *bounds))

    def _give_up(self, error: Exception) -> None:
        self._count('shortfalls', f'no torque could be checked ({error}); braking')
        if self._arm is not None:
            measuring = self._arm.measuring
            self._arm.forget()
            self._arm.measuring = measuring

    def _last_resort(self, t: float, x: Array) -> Array:
        """Return ψ's torque, or the one that last carried an arm, or else zero."""
        try:
            if self._fallback is not None:
                return self._fallback.torque(t, x, None)
        except Exception as error:
            _LOG.debug('guard: the fallback failed (%s)', error)
        return np.zeros_like(self._effort) if self._last_seen is None else self._last_seen[0]

    def _within_limits(self, u: Array) -> Array:
        return self._slew.toward(self._history.last, u, self._timing.span)

    def _note(self, arm: ArmFilter, x: Array, answer: Answer) -> None:
        """Note an arm beyond a limit or its braking curve, a promise in doubt, and a contact."""
        names = self._model.goal_names
        recovers = self._recovers(x, answer.overshoot, arm.danger)
        name = names[answer.short.argmax()] if answer.short.any() else arm.doubt
        if name and not recovers:
            self._count('shortfalls', f'{name} {_MARGIN_USED}')
        was_blocked = self.blocked
        self._pressing = self._pressing + self._timing.elapsed if answer.pressing.any() else 0.0
        if self.blocked and not was_blocked:
            self._count('blocks', f'{names[answer.pressing.argmax()]} {_BLOCKED}')

    def _checked(self, x: Array, verdict: Verdict) -> Array:
        """Return the input of a verdict, and note what its forecast shows."""
        if not self._recovers(x, verdict.used, ''):
            if verdict.used.max() > 0.5:
                name = self._model.state_names[verdict.used.argmax()]
                self._count('shortfalls', f'{name} {_MARGIN_USED}')
            elif verdict.doubt:
                self._count('shortfalls', verdict.doubt)
        return verdict.u

    def _recovers(self, x: Array, overshoot: Array, danger: str) -> bool:
        """Tell whether x is outside or too fast, which an `overshoot` above 1 says, and note it."""
        gaps = self._box - SIDES * x
        outside = min(gaps.ravel().tolist()) <= 0
        recovering = outside or bool(danger) or max(overshoot.tolist()) > 1
        if recovering and not self._recovering:
            names = self._model.state_names
            name = names[gaps.argmin() % len(x) if outside else overshoot.argmax()]
            cause = 'is on or beyond its limit' if outside else 'nears its limit too fast'
            danger = danger or f'{name} {cause}'
            self._count('recoveries', f'{danger}; braking, to come back inside')
        self._recovering = recovering
        return recovering

    def _send(self, u: Array, mode: str) -> Array:
        self._history.record(u)
        self.mode, self._commanded, self._weight = mode, True, None
        return u

    def _count(self, event: str, message: str) -> None:
        index = _EVENTS.index(event)
        self._counts[index] += 1
        count = int(self._counts[index])
        if str(count).rstrip('0') == '1':
            _LOG.warning('guard: %s%s', message, f' ({count} times so far)' if count > 1 else '')

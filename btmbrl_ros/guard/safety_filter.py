"""The guard: a safety filter, which is the last stage before the motors.

It sends the solution of the quadratic programme

    minimise (u − wanted)ᵀW(u − wanted)   subject to   Au ≤ b,   |u| ≤ effort,   |u̇| ≤ effort_rate.

For an arm, the rows Au ≤ b keep each velocity under its limit and under a braking curve, and the
links clear of any planes; W is the inverse inertia. For another model, they keep a forecast of the
way back inside the box (`predictive/`). Where no torque meets the rows, the guard sends the one
that breaks them least, and those of the planes give way first. docs/safety.md has the arguments.
"""

import logging
from typing import TypedDict, cast

import numpy as np
from numpy.typing import ArrayLike

from btmbrl_ros.compiling.branches import nnls
from btmbrl_ros.compiling.compiled import Compiled
from btmbrl_ros.errors import InputError
from btmbrl_ros.guard.arm import plainly_safe, plan
from btmbrl_ros.guard.arm_programme import Alarms, ArmProgramme, alarms
from btmbrl_ros.guard.authority import authority
from btmbrl_ros.guard.corridor import SIDES, sided
from btmbrl_ros.guard.fallback import Fallback, Local
from btmbrl_ros.guard.history import History
from btmbrl_ros.guard.impedance import Impedance, hold
from btmbrl_ros.guard.observer import Dynamics, Observer
from btmbrl_ros.guard.planes import PlaneConditions, Rows
from btmbrl_ros.guard.predictive.backups import Backups
from btmbrl_ros.guard.predictive.search import PredictiveFilter, Verdict
from btmbrl_ros.guard.projection import Conditions, amended, nearest
from btmbrl_ros.models.arm import Arm, has_stiction
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array, Floats, finite, saturate, toward, vector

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
#: What a plane has asked for is undone within so many reaction times. Empirical.
_UNDOING = 2.0
#: Events that void the promise, or that the guard had to make up for. The first of a kind is
#: logged, and then the tenth, the hundredth and so on.
_EVENTS = ('recoveries', 'shortfalls', 'late_samples', 'bad_states', 'bad_torques')
_MARGIN_USED = 'is using up the margin that its limits rely on'


class GuardReport(TypedDict):
    """The guard's part of a run's summary."""

    guard_mode: str
    guard_interventions: int
    guard_recoveries: int
    guard_shortfalls: int
    guard_late_samples: int
    guard_bad_states: int
    guard_bad_torques: int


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
        self._effort, self._effort_rate = np.minimum(limits.effort, _HUGE), limits.effort_rate
        self._box = sided(limits.lower, limits.upper)
        self._history = History(sampling, model.inputs)
        # What a trajectory controller has added to each command, and the last model of the arm.
        self._added: History | None = None
        self._dynamics: Dynamics | None = None
        self._fallback = Fallback(task, sampling, backups, 0.0)
        self._observer: Observer | None = None
        self._planes: PlaneConditions | None = None
        self._predictive: PredictiveFilter | None = None
        nnls()
        if isinstance(model, Arm):
            motors = authority(task, sampling)
            stop = None if impedance is None else hold(task, impedance)
            self._corridor = plan(limits, sampling, motors, model.known_gain, stop)
            self._observer = Observer(model, task.unknowns, sampling, motors, limits.middle)
            self._ages, heights = sampling.delay * np.array([0, 0.5, 1]), None
            self._history.prepare(self._ages)
            self._glance = Compiled(self._rigid_check, self, ['_history._torques'])
            if model.compiles and (self._corridor.plain or not enabled):
                self._glance.prepare(limits.middle, self._effort, 0.0)
            if task.workspace is not None:
                self._planes = PlaneConditions(task.workspace, limits, sampling, self._corridor)
                heights = task.workspace.heights(np.zeros((1, model.inputs)))[0]
            if enabled:
                self._programme = ArmProgramme(self._corridor, self._observer.example, heights)
        elif enabled:
            assert backups is not None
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
        # The time of the last sample, the time since the one before, and how long ago the last
        # finite state came.
        self._t: float | None = None
        self._elapsed = self._outage = 0.0
        # For how much longer the joints' conditions are those that a plane may use, if they are.
        self._urgency: float | None = None
        # The most by which this sample's command may differ from the last.
        self._step = np.zeros(model.inputs)
        # Whether the past torques have acted, and so tell of the payload.
        self._commanded = True
        # Or else, a torque that is known to carry the arm.
        self._weight: Array | None = None
        # For an arm that is no longer seen: the torque that carries it, and its momentum.
        self._last_seen: Array | None = None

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
            self._last_seen[1] = 0
        self._lose_sight()

    def release(self, forget: bool = False) -> None:
        """Let `hold` take a new pose. With `forget`, the past torques may not have acted."""
        self._fallback.release()
        if forget:
            self._commanded = False
            if self._observer is not None:
                self._observer.forget()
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
        self._fallback.release()
        u = self._safe(t, state, saturate(torque, self._effort))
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
        if self._observer is not None:
            self._observer.trusts = trusts
        if self._predictive is not None and not trusts:
            self._predictive.restart()

    def note_added(self, torque: Array) -> None:
        """Note, before each sample, what the robot's controller has added to the last command."""
        if self._added is None:
            self._added = History(self._sampling, len(torque))
        self._added.record(torque)

    def expected(self, x: Array, seconds: float) -> Array:
        """Return where the last command takes an arm from its last state x, in a short time."""
        (q, v), dynamics = x.reshape(2, -1), self._dynamics
        change = 0 * v
        if dynamics is not None:
            asked = dynamics.mobility @ (self._history.last - dynamics.steady)
            change = seconds * saturate(asked, self._corridor.acceleration)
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
        state, history, sampling = vector('x', x, self._model.states), self._history, self._sampling
        if self._t is None:
            torque = self._torque(applied)
            if torque is not None:
                history.begin(saturate(torque, self._effort))
        elapsed = sampling.period if self._t is None else t - self._t
        self._t = float(t)
        if elapsed < -_BRIDGED * sampling.hold:
            self._lose_sight()
        if elapsed > sampling.hold + _JITTER * sampling.period:
            self._count('late_samples', f'a sample came after {elapsed:.3g} s, too late to cover')
        elif not elapsed > 0:
            elapsed = self._without_clock(state, elapsed)
        self._elapsed = min(elapsed, _LONGEST)
        self._step = self._effort_rate * min(elapsed, sampling.period) * (1 - 1e-9)
        history.advance(self._elapsed)
        if self._added is not None:
            self._added.advance(self._elapsed)
        if not (finite(state) and max(map(abs, state.tolist())) < _HUGE):
            self._count('bad_states', 'the measured state is not finite')
            self._outage += elapsed
            return None
        self._elapsed, self._outage = min(self._elapsed + self._outage, _LONGEST), 0.0
        if self._elapsed > _BRIDGED * sampling.hold:
            self._lose_sight()
        return state

    def _without_clock(self, x: Array, elapsed: float) -> float:
        """Return the time since the last sample, where the clock stands or has jumped back."""
        if self._predictive is not None:
            last = self._predictive.last
            if elapsed == 0 and last is not None and np.array_equal(x, last):
                return _INSTANT * self._sampling.period
            self._predictive.restart()  # A time that is made up tells nothing of θ.
        return self._sampling.period

    def _lose_sight(self) -> None:
        self._fallback.release()
        if self._observer is not None:
            self._observer.restart()
        if self._predictive is not None:
            self._predictive.restart()

    def _open_loop_torque(self) -> Array:
        """Keep the last torque for as long as it was checked. Then take the last known momentum
        out of an arm, and carry it."""
        beyond = self._outage + self._sampling.period / 2 - self._sampling.hold
        u = last = self._history.last.copy()
        if beyond >= 0 and self._last_seen is not None:
            weight, momentum = self._last_seen
            brake = -self._fallback.bandwidth * momentum
            share = 1 / max(float((np.abs(brake) / self._effort).max()) / _BLIND_SHARE, 1.0)
            u = weight + share * brake * (beyond * share * self._fallback.bandwidth < 1)
        elif beyond >= 0:  # With no pose, the torque in force is all that can carry an arm.
            u = last * has_stiction(self._model)
        return self._within_limits(u)

    def _safe(self, t: float, x: Array, wanted: Array | None) -> Array:
        """Return the safe torque nearest to the wanted one, or for None to that of ψ."""
        dynamics, rows, holding = None, None, wanted is None
        if wanted is not None and self._passes(x, wanted):
            return wanted if self._enabled else self._within_limits(wanted)
        try:
            if self._observer is not None:
                dynamics = self._observe(self._observer, x)
            wanted = self._brake(t, x, dynamics) if wanted is None else wanted
            if not self._enabled:
                return self._within_limits(wanted)
            bounds = saturate(self._history.last - SIDES * self._step, self._effort)
            if self._predictive is not None:
                self._predictive.observe(x, self._elapsed, self._commanded)
                return self._checked(x, self._predictive.nearest(x, wanted, *bounds))
            assert dynamics is not None
            rows = None if self._planes is None else self._planes.rows(dynamics)
            situation = self._error, holding, rows.heights if rows else None, dynamics
            u, raised, posed = self._programme.solve(wanted, bounds, *situation)
            if rows and posed:
                u, conditions = self._clear_of_planes(posed[0], u, posed[1], rows, bounds)
                raised = alarms(conditions, u)
        except Exception as error:  # A model of the user's may raise anything, far outside the box.
            self._count('shortfalls', f'no torque could be checked ({error}); braking')
            return self._within_limits(self._last_resort(t, x, dynamics))
        self._check(x, raised, rows, u)
        return u

    def _clear_of_planes(
        self, wanted: Array, u: Array, conditions: Conditions, rows: Rows, bounds: Array
    ) -> tuple[Array, Conditions]:
        """Return the torque that the planes make of u, and the conditions that it is held to.

        An acceleration that a plane has asked for takes time to undo. For that long the wider room
        ranks first, or a joint's limit would pay for the haste in returning to the policy's.
        """
        urgent, left = conditions._replace(room=conditions.urgent), self._urgency
        self._urgency = left - self._elapsed if left and left > self._elapsed else None
        if left:
            u = nearest(u, urgent, *bounds)
        if (rows.gain @ u > rows.room).any():
            u = amended(wanted, u, conditions, (rows.gain, rows.room), bounds)
            self._urgency = _UNDOING * self._corridor.reaction
        return u, urgent if left or self._urgency else conditions

    def _passes(self, x: Array, u: Array) -> bool:
        """Tell whether u needs no check on an arm: the guard is off, or u is plainly safe. For as
        long as that is so, the observer rests."""
        if self._observer is None or (self._enabled and not self._corridor.plain):
            return False
        safe, seen = self._glance(x, u, self._error)
        if safe:
            self._observer.restart()
            self._last_seen, self._recovering = seen, False
        return safe

    def _rigid_check(self, x: Array, u: Array, error: float) -> tuple[bool, Array]:
        """Tell whether u may pass, and return the bare arm's weight and momentum."""
        assert isinstance(self._model, Arm)
        rigid, largest = self._model.rigid_parts(x), self._history.largest(u)
        momentum = rigid.inertia[0] @ x[len(u) :]
        safe = not self._enabled or plainly_safe(self._corridor, x, momentum, largest, error)
        return safe, np.array([rigid.gravity[0], momentum], like=x)

    def _observe(self, observer: Observer, x: Array) -> Dynamics:
        torques = self._history.means(self._ages, self._elapsed)
        if self._added is not None:
            torques = torques + self._added.means(self._ages, self._elapsed)
        carries = self._commanded and any(self._history.last.tolist())
        carried = torques[1] if carries else self._weight
        with np.errstate(over='raise', invalid='raise', divide='raise'):
            dynamics = observer.observe(x, torques, self._elapsed, self._error, carried)
        self._last_seen, self._dynamics = np.array([dynamics.weight, dynamics.momentum]), dynamics
        return dynamics

    def _brake(self, t: float, x: Array, dynamics: Dynamics | None) -> Array:
        if dynamics is None:
            return self._fallback.torque(t, x, None)
        local = Local(dynamics.steady, dynamics.inertia, dynamics.strain)
        return self._fallback.torque(t, dynamics.x, local)

    def _last_resort(self, t: float, x: Array, dynamics: Dynamics | None) -> Array:
        if self._observer is not None and dynamics is None:  # Its arithmetic has failed.
            self._observer.forget()
            return np.zeros_like(self._effort) if self._last_seen is None else self._last_seen[0]
        try:
            return self._brake(t, x, dynamics)
        except Exception as error:
            _LOG.debug('guard: the fallback failed (%s)', error)
            return np.zeros_like(self._effort)

    @property
    def _error(self) -> float:
        return self._sampling.velocity_noise + self.velocity_error

    def _within_limits(self, u: Array) -> Array:
        return toward(self._history.last, saturate(u, self._effort), self._step)

    def _check(self, x: Array, raised: Alarms, rows: Rows | None, u: Array) -> None:
        """Note an arm beyond a limit or its braking curve, and a promise in doubt."""
        danger = self._planes.danger(rows) if self._planes and rows else ''
        if not self._recovers(x, raised.overshoot, danger):
            name = self._planes.doubt(rows, u) if self._planes and rows else ''
            if any(raised.short.tolist()):
                name = self._model.goal_names[raised.short.argmax()]
            if name:
                self._count('shortfalls', f'{name} {_MARGIN_USED}')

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

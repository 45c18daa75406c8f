"""The guard: a safety filter, which is the last stage before the motors.

It sends the solution of the quadratic programme

    minimise (u − wanted)ᵀW(u − wanted)   subject to   Au ≤ b,   |u| ≤ effort.

The rows Au ≤ b keep each predicted velocity under its limit and under a braking curve, for every
scenario of θ and every delay. W is an arm's inverse inertia, as it acts over one hold; for another
model it is diag(effort)⁻². Where no torque meets the rows, the guard sends the one that breaks them
least. On a described arm it may relax unlikely scenarios, and far beyond a speed limit the fallback
controller brakes alone. docs/safety.md has the argument and its assumptions.
"""

import logging
from typing import TypedDict, cast

import numpy as np
from numpy.typing import ArrayLike

from btmbrl_ros.errors import InputError
from btmbrl_ros.guard.arm import ArmConditions, PriorConditions
from btmbrl_ros.guard.corridor import SIDES, sided
from btmbrl_ros.guard.fallback import STILL, Fallback
from btmbrl_ros.guard.history import History
from btmbrl_ros.guard.measured import MeasuredConditions, kind_of_conditions
from btmbrl_ros.guard.model import ModelConditions
from btmbrl_ros.guard.projection import Conditions, Projection
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.settings.config import Config
from btmbrl_ros.support.arrays import Array, Floats, finite, saturate, vector

_LOG = logging.getLogger(__name__)
#: No torque is larger, with or without `limits.effort`, and no state beyond it is a measurement.
#: It is the largest limit that the parameters allow.
_HUGE = 1e9
#: Multiples of a velocity limit. Beyond `_OVERSPEED`, scenarios that rest on data have failed, and
#: ψ alone brakes, down to `_RECOVERED`. Empirical.
_OVERSPEED, _RECOVERED = 1.2, 0.7
#: Events that void the promise, or that the guard had to make up for. The first of a kind is
#: logged, and then the tenth, the hundredth and so on.
_EVENTS = ('recoveries', 'shortfalls', 'late_samples', 'bad_states', 'bad_torques')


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

    def __init__(self, config: Config) -> None:
        model = config.model
        self._model, self._sampling = model, config.sampling
        self._effort = np.minimum(config.effort(), _HUGE)
        self._box = sided(config.array('limits.lower'), config.array('limits.upper'))
        self._history = History(self._sampling, model.inputs)
        self._rule: ArmConditions | ModelConditions | None = None
        if config['guard.enabled']:
            self._projection = Projection(config.effort())
            self._rule = (
                kind_of_conditions(model)(config, model, self._history)
                if isinstance(model, Arm)
                else ModelConditions(config, self._history)
            )
        likely = self._rule.likely.weights if isinstance(self._rule, MeasuredConditions) else None
        self._fallback = Fallback(config.task, self._sampling, 0.0, likely)
        #: What the last call did: 'pass', 'limit', 'hold' or 'recover'.
        self.mode = 'pass'
        #: How many torques the guard has changed.
        self.interventions = 0
        #: Added to `noise_bound` for velocities that are estimated from positions.
        self.velocity_error = 0.0
        self._counts = np.zeros(len(_EVENTS), dtype=np.int64)
        self._recovering = self._overspeed = False
        self._t: float | None = None
        # The last finite state, and for how long there has been none.
        self._x: Array | None = None
        self._outage = 0.0
        # Whether the torque in force is known, and so tells of the payload.
        self._commanded = False

    def report(self) -> GuardReport:
        """Return the guard's part of a run's summary, as plain values."""
        counts = zip(_EVENTS, self._counts.tolist(), strict=True)
        report = {'guard_mode': self.mode, 'guard_interventions': self.interventions}
        events = {f'guard_{name}': count for name, count in counts}
        return cast(GuardReport, report | events)

    def restart(self) -> None:
        """Forget the past samples: the next is not their successor."""
        self._t, self._x, self._recovering = None, None, False
        self._fallback.release()

    def release(self, forget: bool = False) -> None:
        """Let `hold` take a new pose. With `forget`, the past torques may not have acted."""
        self._fallback.release()
        if forget:
            self._commanded = False
            if isinstance(self._rule, MeasuredConditions):
                self._rule.likely.forget()

    def filter(
        self, t: float, x: ArrayLike, wanted: ArrayLike | None, applied: ArrayLike | None = None
    ) -> Floats:
        """Return the safe torque nearest to `wanted`, for the state x measured at time t (s).

        `applied` is the torque in force. It is read at the first call only: from then on the
        guard knows its own commands. A `wanted` that is not a finite torque gets `hold`.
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
        if not self._overspeed:
            self._fallback.release()
        u = self._safe(t, state, self._brake(t, state) if self._overspeed else torque)
        changed = u.tolist() != torque.tolist()
        self.interventions += changed
        return self._send(u, 'recover' if self._recovering else 'limit' if changed else 'pass')

    def hold(self, t: float, x: ArrayLike, applied: ArrayLike | None = None) -> Floats:
        """Return the torque that brakes and holds, in place of `filter`."""
        state = self._sample(t, x, applied)
        if state is None:
            return self._send(self._open_loop_torque(), 'hold')
        u = self._safe(t, state, self._brake(t, state))
        return self._send(u, 'hold')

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
            self._commanded = torque is not None and bool(torque.any())
            history.begin(
                np.zeros_like(self._effort) if torque is None else saturate(torque, self._effort)
            )
        elapsed = sampling.period if self._t is None else t - self._t
        self._t = float(t)
        if elapsed > sampling.hold + 1e-6:
            self._count(
                'late_samples', f'a sample came after {elapsed:.3g} s, which is not covered'
            )
            history.lose_sight()
        elif not elapsed > 0:  # The clock stands or has jumped back; the robot has not.
            elapsed = sampling.period
        history.advance(elapsed)
        if not all(abs(value) < _HUGE for value in state.tolist()):
            self._count('bad_states', 'the measured state is not finite')
            self._outage += elapsed
            history.lose_sight()
            return None
        if self._outage > sampling.hold:
            self._fallback.release()
        self._x, self._outage = state, 0.0
        if isinstance(self._rule, MeasuredConditions):
            n = self._model.inputs
            speed = float((SIDES * state[n:] / self._box[:, n:]).max())
            self._overspeed = speed > (_RECOVERED if self._overspeed else _OVERSPEED)
        return state

    def _open_loop_torque(self) -> Array:
        """Keep the last torque for as long as it was checked, and then brake without a state."""
        beyond = self._outage + self._sampling.period / 2 - self._sampling.hold
        last, measured = self._history.last.copy(), isinstance(self._rule, MeasuredConditions)
        if beyond < 0:
            return last
        if self._x is None:  # With no pose, the torque in force is all that can carry an arm.
            return last * measured
        # A torque that was driving a motion says nothing of the payload.
        moving = np.abs(self._x[self._model.inputs :]).max(initial=0) > STILL
        return self._fallback.open_loop(self._x, None if moving else last, beyond)

    def _safe(self, t: float, x: Array, wanted: Array) -> Array:
        u = saturate(wanted, self._effort)
        if self._rule is None:
            return u
        try:
            if (
                isinstance(self._rule, PriorConditions)
                and self.mode != 'limit'  # Then the shortcut would most likely fail again.
                and not self._recovering
                and self._rule.plainly_safe(x, u, self.velocity_error)
            ):
                return u
            conditions = self._rule.conditions(x, self.velocity_error)
            u, met = (u, False) if self._overspeed else self._projection.nearest(u, conditions)
        except Exception as error:  # A model of the user's may raise anything, far outside the box.
            self._count('shortfalls', f'no torque could be checked ({error}); braking')
            return self._brake(t, x)
        self._track_recovery(x, conditions, met)
        return u

    def _brake(self, t: float, x: Array) -> Array:
        try:
            return self._fallback.torque(t, x, self._history.last if self._commanded else None)
        except Exception as error:
            _LOG.debug('guard: the fallback failed (%s)', error)
            return np.zeros_like(self._effort)

    def _track_recovery(self, x: Array, conditions: Conditions, met: bool) -> None:
        """Note when the robot is beyond a limit or its braking curve, and when it is back."""
        gaps = self._box - SIDES * x
        outside = min(gaps.ravel().tolist()) <= 0
        if met and not (outside or self._recovering):
            return
        overshoot = (conditions.excess / conditions.margin).max(axis=0)
        recovering = outside or bool(overshoot.max() > 1)
        if recovering and not self._recovering:
            name = self._model.state_names[
                gaps.argmin() % len(x) if outside else overshoot.argmax()
            ]
            cause = 'is on or beyond its limit' if outside else 'nears its limit too fast'
            self._count('recoveries', f'{name} {cause}; braking, to come back inside')
        elif not (met or recovering):
            self._count('shortfalls', 'no torque is safe in every case; sending the least unsafe')
        self._recovering = recovering

    def _send(self, u: Array, mode: str) -> Array:
        self._history.record(u)
        self.mode, self._commanded = mode, True
        return u

    def _count(self, event: str, message: str) -> None:
        index = _EVENTS.index(event)
        self._counts[index] += 1
        count = int(self._counts[index])
        if str(count).rstrip('0') == '1':
            _LOG.warning('guard: %s%s', message, f' ({count} times so far)' if count > 1 else '')

"""The guard's work on an arm: observe it, pose the programme, solve that, and judge the result."""

from typing import Any, NamedTuple

import numpy as np

from btmbrl_ros.compiling.branches import rarely, when
from btmbrl_ros.compiling.compiled import Compiled
from btmbrl_ros.guard.arm import arm_conditions, plainly_safe, plan
from btmbrl_ros.guard.authority import authority
from btmbrl_ros.guard.corridor import SIDES, sided
from btmbrl_ros.guard.history import History, Slew
from btmbrl_ros.guard.impedance import Impedance, hold
from btmbrl_ros.guard.observer import Dynamics, Observer
from btmbrl_ros.guard.planes import PlaneConditions
from btmbrl_ros.guard.projection import Conditions, Lesser, amended, nearest
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array, saturate

#: What a plane has asked for is undone within so many reaction times. Empirical.
_UNDOING = 2.0


class Timing(NamedTuple):
    """Of one sample: the seconds since the last, those for which the command may change at its
    greatest rate, and the bound on the error of the velocities."""

    elapsed: float
    span: float
    error: float


class Alarms(NamedTuple):
    """For each joint: how far it is beyond what can be saved, in margins, and whether a torque
    breaks its conditions by more than their leeway. Then the same of the planes, in words."""

    overshoot: Array
    short: Array
    danger: str = ''
    doubt: str = ''


class ArmFilter:
    """For each sample call `quickly`, and if that gives nothing, `observe` and then `solve`."""

    def __init__(
        self,
        task: Task,
        sampling: Sampling,
        enabled: bool,
        history: History,
        slew: Slew,
        impedance: Impedance | None,
    ) -> None:
        arm, limits, motors = task.model, task.limits, authority(task, sampling)
        assert isinstance(arm, Arm)
        self._arm, self._enabled, self._history, self._slew = arm, enabled, history, slew
        stop = None if impedance is None else hold(task, impedance)
        self._corridor = plan(limits, sampling, motors, arm.known_gain, stop)
        self._box, self._glances = sided(limits.lower, limits.upper), self._corridor.plain
        self._glances |= not enabled
        self._ages = sampling.delay * np.array([0, 0.5, 1])
        self.observer = Observer(arm, task.unknowns, sampling, motors, limits.middle)
        self._planes: PlaneConditions | None = None
        if task.workspace is not None:
            self._planes = PlaneConditions(task.workspace, limits, sampling, self._corridor)
        # What a trajectory controller has added to each command, if one has.
        self._added, self._adds = History(sampling, arm.inputs), False
        #: For an arm that is no longer seen: the torque that carries it, and its momentum.
        self.last_seen: Array | None = None
        # The last `mobility`, with `steady` as one more row.
        self._response: Array | None = None
        # For how much longer the joints' conditions are those that a plane may use, if they are.
        self._urgency: float | None = None
        state = ['last_seen', '_response', '_adds', 'observer.trusts']
        state += [f'observer.{name}' for name in Observer.STATE]
        state += [f'{each}.{name}' for each in ('_history', '_added') for name in History.STATE]
        self._glance = Compiled(self._rigid_check, self, ['_history._torques'])
        self._programme, self._whole = Compiled(self._solved), Compiled(self._filtered, self, state)
        self._expect = Compiled(self._expected)
        self._prepare(task, Timing(sampling.period, sampling.period, sampling.velocity_noise))

    def note_added(self, torque: Array) -> None:
        """Note, before each sample, what the robot's controller has added to the last command."""
        self._adds = True
        self._added.record(torque)

    def advance(self, elapsed: float) -> None:
        """Do for those torques what `History.advance` does."""
        if self._adds:
            self._added.advance(elapsed)

    def expected(self, x: Array, seconds: float) -> Array:
        """Return where the last command takes the arm from its last state x, in a short time."""
        return self._expect(x, seconds, self._history.last, self._response)

    def quickly(
        self, x: Array, wanted: Array, timing: Timing
    ) -> tuple[Array, Alarms | None] | None:
        """Return the safe torque and any alarms, where there is a short way to them.

        One is a tape of the usual sample. The other is a torque that needs no check, since it is
        plainly safe or the guard is off. For as long as that is so, the observer rests.
        """
        resting = self.observer.resting
        if not resting and (played := self._whole.played((x, wanted, *timing))):
            u, calm, *alarms = played
            return u, None if calm else Alarms(*alarms)
        if not self._glances:
            return None
        safe, u, seen = self._glance(x, wanted, timing.error)
        if not safe:
            return None
        if not resting:
            self.observer.restart()
        self.last_seen = seen
        return u if self._enabled else self._slew.toward(self._history.last, u, timing.span), None

    def observe(self, x: Array, timing: Timing, commanded: bool, weight: Array | None) -> Dynamics:
        """Take in a state. At a start, the past torques tell of the payload if they were
        `commanded`, and else a `weight` may: a torque that is known to carry the arm."""
        torques = self._history.means(self._ages, timing.elapsed)
        torques = when(
            self._adds, lambda: torques + self._added.means(self._ages, timing.elapsed), torques
        )
        carried = torques[1] if commanded and any(self._history.last.tolist()) else weight
        with np.errstate(over='raise', invalid='raise', divide='raise'):
            dynamics = self.observer.observe(x, torques, timing.elapsed, timing.error, carried)
        self.last_seen = np.array([dynamics.weight, dynamics.momentum], like=x)
        self._response = np.concatenate([dynamics.mobility, dynamics.steady[None]])
        return dynamics

    def solve(
        self, dynamics: Dynamics, wanted: Array, timing: Timing, holding: bool
    ) -> tuple[Array, Alarms]:
        """Return the torque that is nearest to the wanted one and meets the conditions, or else the
        one that breaks them least; and its alarms."""
        planes, bounds = self._planes, self._slew.bounds(self._history.last, timing.span)
        rows = None if planes is None else planes.rows(dynamics)
        given = wanted, bounds, timing.error, holding, rows.heights if rows else None
        u, overshoot, short, *posed = self._programme(*given, *dynamics)
        if planes is None or rows is None:
            return u, Alarms(overshoot, short)
        conditions = Conditions(*posed[1:])
        more = planes.lesser(rows)
        u, conditions = self._clear_of_planes(posed[0], u, conditions, more, bounds, timing.elapsed)
        return u, Alarms(*_alarms(conditions, u), planes.danger(rows), planes.doubt(rows, u))

    def _prepare(self, task: Task, timing: Timing) -> None:
        x, u, compiles = task.limits.middle, np.zeros(self._arm.inputs), self._arm.compiles
        for history in (self._history, self._added):
            history.prepare(self._ages)
        if compiles and self._glances:
            self._glance.prepare(x, u, 0.0)
        dynamics = self.observe(x, timing, False, u)
        self._expect.prepare(x, 0.0, u, self._response)
        if self._enabled:
            heights = None if task.workspace is None else task.workspace.heights(u[None])[0]
            self._programme.prepare(u, np.array([u, u]), 0.0, False, heights, *dynamics)
            if self._planes is not None:
                self._planes.prepare(dynamics)
            elif compiles:
                self._whole.prepare(x, u, *timing)
        self.observer.forget()
        self.last_seen = self._response = None

    def _filtered(self, x: Array, wanted: Array, *times: float) -> tuple[Any, ...]:
        """Do the usual sample. Return the torque, whether all is well, and the joints' alarms."""
        timing = Timing(*times)
        if self._glances:
            rarely(self._rigid_check(x, wanted, timing.error)[0])
        dynamics, wanted = self.observe(x, timing, False, None), saturate(wanted, self._slew.effort)
        u, (overshoot, short, *_) = self.solve(dynamics, wanted, timing, False)
        calm = (SIDES * x < self._box).all() & (overshoot <= 1).all() & ~short.any()
        return u, calm, overshoot, short

    def _expected(self, x: Array, seconds: float, u: Array, response: Array | None) -> Array:
        (q, v), change = x.reshape(2, -1), 0 * u
        if response is not None:
            asked = response[:-1] @ (u - response[-1])
            change = seconds * saturate(asked, self._corridor.acceleration)
        return np.concatenate([q + seconds * (v + change / 2), v + change])

    def _rigid_check(self, x: Array, wanted: Array, error: float) -> tuple[bool, Array, Array]:
        """Tell whether a torque may pass, and return it within the limits; and the bare arm's
        weight and momentum."""
        rigid, u = self._arm.rigid_parts(x), saturate(wanted, self._slew.effort)
        momentum, largest = rigid.inertia[0] @ x[len(u) :], self._history.largest(u)
        safe = not self._enabled or plainly_safe(self._corridor, x, momentum, largest, error)
        return safe, u, np.array([rigid.gravity[0], momentum], like=x)

    def _solved(
        self,
        wanted: Array,
        bounds: Array,
        error: float,
        holding: bool,
        heights: Array | None,
        *dynamics: Any,
    ) -> tuple[Any, ...]:
        """Return the torque and its alarms; and beside planes, what `arm_conditions` does."""
        situation = Dynamics(*dynamics), wanted, error, holding, heights
        wanted, conditions = arm_conditions(self._corridor, *situation)
        u = nearest(wanted, conditions, *bounds)
        return u, *_alarms(conditions, u), *(() if heights is None else (wanted, *conditions))

    def _clear_of_planes(
        self,
        wanted: Array,
        u: Array,
        conditions: Conditions,
        rows: Lesser,
        bounds: Array,
        dt: float,
    ) -> tuple[Array, Conditions]:
        """Return the torque that the planes make of u, and the conditions that it is held to.

        An acceleration that a plane has asked for takes time to undo. For that long the wider room
        ranks first, or a joint's limit would pay for the haste in returning to the policy's.
        """
        urgent, left = conditions._replace(room=conditions.urgent), self._urgency
        self._urgency = left - dt if left and left > dt else None
        if left:
            u = nearest(u, urgent, *bounds)
        if (rows.gain @ u > rows.room).any():
            u = amended(wanted, u, conditions, rows, bounds)
            self._urgency = _UNDOING * self._corridor.reaction
        return u, urgent if left or self._urgency else conditions


def _alarms(conditions: Conditions, u: Array) -> tuple[Array, Any]:
    short = (np.maximum(conditions.violation(u), 0) > conditions.leeway).any(axis=(0, 1))
    return (conditions.excess / conditions.margin).max(axis=0), short

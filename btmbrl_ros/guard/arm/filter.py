"""The edge between the guard and the pure functions of `sample.py`: it keeps their memory."""

from typing import Any, NamedTuple

import numpy as np

from btmbrl_ros.compiling.stateful import Stateful
from btmbrl_ros.guard.arm import barrier, holding, measuring, planes, sample
from btmbrl_ros.guard.arm.records import Answer, Design, Lesson, Memory, Posed, Sample, Start
from btmbrl_ros.guard.projection import amended, nearest
from btmbrl_ros.support.arrays import Array

#: A first state is taken in as if it had come again after so many seconds.
_INSTANT = 1e-9


class Timing(NamedTuple):
    """Of one sample: the seconds since the last, those for which the command may change at its
    greatest rate, and the bound on the error of the velocities."""

    elapsed: float
    span: float
    error: float


class ArmFilter:
    """Call `answer` for each sample. Calling `learn` after it saves the next sample that work."""

    def __init__(self, design: Design, x: Array) -> None:
        """x is any state in the box."""
        self.design = design
        self._first = sample.first_memory(design, x)
        self._core = Stateful(design, self._first)
        self._zero = zero = np.zeros(design.arm.inputs)
        if design.arm.compiles:
            self._core.prepare(sample.begin, Start(x, 0.0, zero, zero, False))
            self._core.prepare(sample.learn, Lesson(0.0, False))
            flags: dict[str, Any] = dict.fromkeys(
                ('trusted', 'doubts', 'holds', 'anew', 'measures'), False
            )
            torques: dict[str, Any] = dict.fromkeys(('last', 'added', 'wanted', 'lift'), zero)
            self._core.prepare(sample.step, Sample(x, 0.0, 0.0, span=0.0, **flags, **torques))
        # Strokes that are lost in the noise of the positions would show nothing.
        visible = design.sampling.noise < measuring.REACH
        self._measurable = design.enabled and not design.arm.known_gain and visible
        #: Whether the samples are the work of the torques alone, and may be learned from.
        self.trusted = True
        #: Whether a hold may measure the arm.
        self.may_measure = True
        #: What a trajectory controller has added to the last command.
        self.added = zero
        #: The last answer; and the planes' danger and doubt, in words.
        self.last: Answer | None = None
        self.danger = self.doubt = ''
        #: The last answer's walls, or None before the first and without the guard.
        self.walls: Array | None = None
        self.forget()

    @property
    def memory(self) -> Memory:
        self.learn()
        return self._core.state

    @memory.setter
    def memory(self, memory: Memory) -> None:
        self._core.state = memory
        self._unlearned: Lesson | None = None
        self._pose = memory.held.pose

    def forget(self) -> None:
        """Forget all that was learned. The arm is then to be measured."""
        self.memory = self._first
        #: Whether the arm is yet to be measured.
        self.measuring = self._measurable
        # For how much longer the joints' conditions are those that a plane may use.
        self.urgency = 0.0
        self.restart()

    def expect(self, rotors: Array) -> None:
        """Have the measuring check these rotor inertias, now and after `forget`."""
        self._first = self._first._replace(probe=self._first.probe._replace(expected=rotors))
        memory = self.memory
        self.memory = memory._replace(probe=memory.probe._replace(expected=rotors))

    def restart(self) -> None:
        """Take the next sample for a start."""
        self.started = False
        #: In how many samples in a row a velocity has jumped.
        self.jumps = 0
        self.release()

    def release(self) -> None:
        """Have the next hold take a new pose."""
        self.holding = False

    def answer(
        self, x: Array, wanted: Array | None, last: Array, timing: Timing, carried: Array | None
    ) -> Answer:
        """Return the answer to a finite state. Without a `wanted` torque, hold.

        `last` is the last command. At a start, `carried` is a torque that held the arm, if one did.
        """
        self.learn()
        holds = wanted is None
        self.measuring = self.measuring and holds
        given = Sample(
            x,
            timing.elapsed,
            timing.error,
            last,
            self.added,
            timing.span,
            self.trusted,
            self.jumps == 0,
            self._zero if wanted is None else wanted,
            holds,
            not self.holding,
            self.measuring and self.may_measure,
            self._lift() if holds and self.holding else self._zero,
        )
        answer = self._step(given) if self.started else None
        # One jump is an outlier. A second is a new start, and any more are the arm's own motion.
        self.jumps = self.jumps + 1 if answer is not None and answer.jumped else 0
        if answer is None or self.jumps == 2:
            informed = carried is not None
            start = Start(x, timing.error, last, last if carried is None else carried, informed)
            self._core.run(sample.begin, start)
            answer = self._step(given._replace(dt=_INSTANT, anew=True))
        self.started, self.holding, self.last = True, holds, answer
        self.measuring = self.measuring and bool(answer.measuring)
        self.walls = answer.walls if self.design.enabled else None
        self._unlearned = Lesson(timing.error, given.measures) if answer.learn else None
        return answer

    def learn(self) -> None:
        """Do the slow work that the last sample has left, if any."""
        if self._unlearned is not None:
            given, self._unlearned = self._unlearned, None
            self._core.run(sample.learn, given)

    def _step(self, given: Sample) -> Answer:
        result = self._core.run(sample.step, given)
        return self._clear_of_planes(result, given.dt) if isinstance(result, Posed) else result

    def _lift(self) -> Array:
        """Return the step by which a held pose leaves a plane."""
        design = self.design
        if design.planes is None:
            return self._zero
        return holding.lifted(design.holder, design.planes.workspace, self._pose) - self._pose

    def _clear_of_planes(self, posed: Posed, dt: float) -> Answer:
        """Return the answer that the planes make of one.

        An acceleration that a plane has asked for takes time to undo. For that long the wider room
        ranks first, or a joint's limit would pay for the haste in returning to the policy's.
        """
        design, (answer, wanted, conditions, bounds, rows, self._pose) = self.design, posed
        assert design.planes is not None
        if not design.enabled:
            return answer
        urgent = conditions._replace(room=conditions.urgent)
        was_urgent = self.urgency > 0
        self.urgency = max(self.urgency - dt, 0.0)
        u = nearest(answer.u, urgent, *bounds) if was_urgent else answer.u
        if (rows.gain @ u > rows.room).any():
            lesser = planes.lesser(design.planes, design.corridor, rows)
            u = amended(wanted, u, conditions, lesser, bounds)
            self.urgency = 2 * design.corridor.reaction
        overshoot, short = barrier.alarms(urgent if was_urgent or self.urgency else conditions, u)
        self.danger = planes.danger(design.planes.workspace, rows)
        self.doubt = planes.doubt(design.planes.workspace, rows, u)
        return answer._replace(u=u, calm=False, overshoot=overshoot, short=short)

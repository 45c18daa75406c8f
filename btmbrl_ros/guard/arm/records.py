"""The records of `sample.py`: what never changes, what is remembered, and what goes in and out."""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.guard.arm import contact, holding, measuring, planes
from btmbrl_ros.guard.arm.authority import authority
from btmbrl_ros.guard.arm.constants import LEAST_SPARE, PACE
from btmbrl_ros.guard.arm.corridor import Corridor, corridor
from btmbrl_ros.guard.arm.impedance import Impedance, hold
from btmbrl_ros.guard.arm.model import identification, sensing
from btmbrl_ros.guard.arm.model.bounds import Knowledge
from btmbrl_ros.guard.arm.model.local import Tracked
from btmbrl_ros.guard.projection import Conditions
from btmbrl_ros.models.arm import Arm, Rigid
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array


class Design(NamedTuple):
    """What never changes in a run."""

    arm: Arm
    sampling: Sampling
    effort: Array
    effort_rate: Array
    unknowns: identification.Unknowns
    corridor: Corridor
    friction: contact.Friction
    holder: holding.Holder
    prober: measuring.Prober
    planes: planes.Planes | None
    #: Without the guard, only the limits on the torque are kept.
    enabled: bool


class Memory(NamedTuple):
    """All that the guard of an arm remembers. Checkpoints store its fields by name."""

    sensed: sensing.Sensed
    #: `Arm.rigid_parts` at the last sample.
    parts: Rigid
    tracked: Tracked
    identified: identification.Identified
    known: Knowledge
    contact: contact.Contact
    held: holding.Held
    probe: measuring.Probe
    #: The seconds since `learn`.
    unlearned: float


class Start(NamedTuple):
    """A first state, the bound on the error of its velocities, and the command in force.

    If `informed`, then `carried` is a torque that has held the arm.
    """

    x: Array
    error: float
    last: Array
    carried: Array
    informed: bool


class Sample(NamedTuple):
    """A state dt after the last, and what is wanted for it."""

    x: Array
    dt: float
    #: The bound on the error of the velocities.
    error: float
    #: The last command, and what the robot's own controller has added to it.
    last: Array
    added: Array
    #: The seconds for which the command may change at its greatest rate.
    span: float
    #: Whether the motion is the work of the torques alone, and may be learned from.
    trusted: bool
    #: Whether a velocity that jumps is taken for an outlier, and left out.
    doubts: bool
    wanted: Array
    #: Whether to hold in place of `wanted`; to take a new pose for that; and to measure meanwhile.
    holds: bool
    anew: bool
    measures: bool
    #: A change of the held pose, away from the planes.
    lift: Array


class Lesson(NamedTuple):
    """The `error` and the `measures` of the last sample."""

    error: float
    measures: bool


class Answer(NamedTuple):
    """The torque, and what there is to say of it."""

    u: Array
    #: Whether nothing that follows calls for attention, and whether `learn` is due.
    calm: bool
    learn: bool
    #: Whether a velocity has jumped.
    jumped: bool
    #: Whether the arm is yet to be measured.
    measuring: bool
    #: For each joint: the two of `barrier.alarms`, and whether it is in contact.
    overshoot: Array
    short: Array
    pressing: Array
    #: The two-sided positions up to which the joints may go.
    walls: Array
    #: The torque that carries the arm and its momentum, (2, n); and the v̇ that u should give.
    seen: Array
    acceleration: Array


class Posed(NamedTuple):
    """An answer that leaves out the planes, and what it takes to amend it."""

    answer: Answer
    wanted: Array
    conditions: Conditions
    #: The least and the most torque.
    limits: Array
    rows: planes.Rows
    #: The pose of the hold.
    pose: Array


def design(
    task: Task, sampling: Sampling, effort: Array, impedance: Impedance | None, enabled: bool
) -> Design:
    """`effort` is finite. `impedance` is that of a trajectory controller, if the robot has one."""
    arm, limits, workspace = task.model, task.limits, task.workspace
    assert isinstance(arm, Arm)
    motors = authority(task, sampling)
    way = corridor(limits, sampling, motors, None if impedance is None else hold(task, impedance))
    holder = holding.holder(arm, limits, sampling, latency=0.0)
    # A stroke is no quicker than the hold, and about as slow as a return. Its reversal is three
    # times its size.
    quickest = np.minimum(measuring.REACH * holder.bandwidth**2, holder.speed**2 / measuring.REACH)
    prober = measuring.Prober(
        acceleration=np.minimum(quickest, PACE * way.acceleration),
        torque=np.minimum(PACE * LEAST_SPARE * effort, way.reserve / 3),
        settling=holder.settling,
    )
    return Design(
        arm=arm,
        sampling=sampling,
        effort=effort,
        effort_rate=limits.effort_rate,
        unknowns=identification.unknowns(arm, task.unknowns, motors.gravity),
        corridor=way,
        friction=contact.friction(task.prior.upper[: arm.states], effort),
        holder=holder,
        prober=prober,
        planes=None if workspace is None else planes.planes(workspace, limits, sampling),
        enabled=enabled,
    )

"""One sample of an arm's guard, as pure functions.

    begin   at a first state: start the observer
    step    from a state to its torque: sense, observe, pose the programme, and solve it
    learn   now and then, after a torque: update the Kalman filter and its bounds
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.compiling.branches import when
from btmbrl_ros.estimation import gaussian
from btmbrl_ros.estimation.filtered import sliding_weight
from btmbrl_ros.estimation.regression import torque_regressor
from btmbrl_ros.guard.arm import contact, barrier, holding, identification, local_model, measuring, sensing
from btmbrl_ros.guard.arm.constants import LEAST_SPARE, JUMP, MODEL_ERROR, RELAXATION, SPEED_MARGIN
from btmbrl_ros.guard.arm.corridor import Corridor
from btmbrl_ros.guard.arm.planes import Planes, Rows, plane_rows
from btmbrl_ros.guard.projection import Conditions, nearest
from btmbrl_ros.models.arm import Arm, Rigid
from btmbrl_ros.support.arrays import SIDES, Array, clip, saturate


class Design(NamedTuple):
    """What never changes in a run."""

    arm: Arm
    effort: Array
    effort_rate: Array
    sensors: sensing.Sensors
    unknowns: identification.Unknowns
    corridor: Corridor
    holder: holding.Holder
    friction: contact.Friction
    planes: Planes | None
    #: Without the guard, only the limits on the torque are kept.
    enabled: bool


class Memory(NamedTuple):
    """All that the guard of an arm remembers."""

    sensed: sensing.Sensed
    #: The gravity and Coriolis terms of each of `Arm.rigid_parts` at the last sample.
    static: Array
    tracked: local_model.Tracked
    identified: identification.Identified
    known: identification.Knowledge
    contact: contact.Contact
    held: holding.Held
    probe: measuring.Probe
    #: The seconds since `learn`.
    unlearned: float


class Start(NamedTuple):
    """A first state, the bound on the error of its velocities, and the torque in force.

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
    wanted: Array
    #: Whether to hold in place of `wanted`; to take a new pose for that; and to measure meanwhile.
    holds: bool
    anew: bool
    measures: bool
    #: A change of the held pose, away from the planes.
    lift: Array


class Answer(NamedTuple):
    """The torque, and what there is to say of it. The arrays have a value for each joint."""

    u: Array
    #: Whether nothing that follows calls for attention, and whether `learn` is due.
    calm: bool
    learn: bool
    #: Whether a velocity has jumped. The sample is then of no use but as a start.
    jumped: bool
    #: Whether the arm is yet to be measured.
    measuring: bool
    #: How far a joint is beyond what can be saved, in margins; whether u breaks its conditions by
    #: more than their leeway; and whether it presses against more than the prior explains.
    overshoot: Array
    short: Array
    strained: Array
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
    bounds: Array
    rows: Rows
    pose: Array


class Nothing(NamedTuple):
    """The result of a function that only changes the memory."""

    done: bool = True


class Error(NamedTuple):
    """The bound on the error of the velocities."""

    error: float


def first_memory(design: Design, x: Array) -> Memory:
    """Return the memory of a guard that has learned nothing. x is any state."""
    zero = np.zeros(design.arm.inputs)
    sensed = sensing.begin(x, zero, sensing.unknown_lag())
    start = Start(x, design.sensors.sampling.velocity_noise, zero, zero, False)
    belief = identification.prior_belief(design.unknowns)
    return _started(design, sensed, belief, zero, design.arm.rigid_parts(x).inertia[0], measuring.begin(len(zero)), start)


def begin(design: Design, memory: Memory, start: Start) -> tuple[Memory, Nothing]:
    """Forget the last samples, and keep what was learned."""
    sensed = sensing.begin(start.x, start.last, memory.sensed.lag)
    return _started(design, sensed, memory.identified.belief, memory.tracked.answers.shown, memory.known.inertia, memory.probe, start), Nothing()


def step(design: Design, memory: Memory, sample: Sample) -> tuple[Memory, Answer | Posed]:
    """Return the safe torque that is nearest to the wanted one, or to that of the hold."""
    arm, corridor, known = design.arm, design.corridor, memory.known
    sampling = design.sensors.sampling
    loop = sensing.loop(design.sensors, memory.sensed, sample.error)
    jump = np.abs(sample.x - memory.sensed.measured)[arm.inputs :]
    jumped = (jump > JUMP * corridor.speeds.max(axis=0) + 2 * sample.error).any()
    parts = arm.rigid_parts(sample.x)
    memory = _observed(design, memory, sample, parts, loop)

    ahead = sampling.period / 2 + (1 - known.kappa) * sampling.delay / 2
    x = np.concatenate([sample.x[: arm.inputs], memory.sensed.velocity])
    local = local_model.local(memory.tracked, known, loop, x, sampling.noise, ahead)
    weight, unexplained = _weight(design, parts, known, local)
    touch, strained = contact.feel(design.friction, memory.contact, local, known, corridor.reaction)
    memory = memory._replace(contact=touch)
    leeway = barrier.leeway(corridor, local, known, loop, weight, strained, sample.measures, sample.holds)
    memory, of_hold, unmeasured = _hold(design, memory, sample, local, loop, leeway, unexplained)
    wanted = np.where(sample.holds, of_hold, saturate(sample.wanted, design.effort))

    rows = None if design.planes is None else plane_rows(design.planes, corridor, local, known, weight)
    heights = None if rows is None else rows.heights
    bounds = saturate(sample.last - SIDES * (design.effort_rate * sample.span), design.effort)
    near, conditions = barrier.conditions(corridor, local, leeway, wanted, heights)
    u = nearest(near, conditions, *bounds) if design.enabled else wanted

    overshoot, short = alarms(conditions, u)
    refuted = local_model.refuted(memory.tracked.answers, loop, MODEL_ERROR * corridor.acceleration)
    inside = (SIDES * sample.x < np.hstack([corridor.positions, corridor.velocities])).all()
    pressing = touch.pressing.any(axis=0)
    answer = Answer(
        u=u,
        calm=inside & (overshoot <= 1).all() & ~short.any() & ~pressing.any(),
        learn=(memory.unlearned * loop.omega > 1) | refuted.any(),
        jumped=jumped,
        measuring=unmeasured,
        overshoot=overshoot,
        short=short,
        strained=pressing,
        walls=leeway.walls,
        seen=np.stack([weight, local.inertia @ local.velocity]),
        acceleration=saturate(local.mobility @ (u - local.steady), corridor.acceleration),
    )
    if rows is None:
        return memory, answer
    return memory, Posed(answer, near, conditions, bounds, rows, memory.held.pose)


def learn(design: Design, memory: Memory, given: Error) -> tuple[Memory, Nothing]:
    """Update the beliefs, and the bounds that follow from them at the last state."""
    unknowns, sampling = design.unknowns, design.sensors.sampling
    loop = sensing.loop(design.sensors, memory.sensed, given.error)
    parts = design.arm.rigid_parts(memory.sensed.measured)
    identified, answers = memory.identified, memory.tracked.answers

    least_swing = MODEL_ERROR * design.corridor.acceleration
    refuted = local_model.refuted(answers, loop, least_swing).any()
    prior = identification.prior_belief(unknowns)
    sensed = sensing.fit_lag(design.sensors, memory.sensed, loop, memory.unlearned)
    lags = sensing.loop(design.sensors, sensed, given.error).corrected & ~loop.corrected
    refuted = refuted | lags
    belief = gaussian.Belief(*when(lags | refuted & (memory.tracked.inertia <= memory.known.inertia).all(), lambda: prior, identified.belief))
    answers = answers._replace(swing=answers.swing * ~refuted, shown=answers.shown * ~refuted)
    identified = identification.Identified(identified.rows * ~lags, belief)

    belief = identification.update(unknowns, identified, parts, loop, sampling.period, memory.unlearned)
    learned = memory._replace(
        sensed=sensed,
        tracked=memory.tracked._replace(answers=answers),
        identified=identified._replace(belief=belief),
        known=identification.knowledge(unknowns, belief, parts, loop, sampling.lateness, memory.known.inertia),
        unlearned=0.0,
    )
    return learned, Nothing(refuted)


def alarms(conditions: Conditions, u: Array) -> tuple[Array, Array]:
    """Return `overshoot` and `short` of an `Answer`."""
    short = (np.maximum(conditions.violation(u), 0) > conditions.leeway).any(axis=(0, 1))
    return (conditions.excess / conditions.margin).max(axis=0), short


def _started(
    design: Design,
    sensed: sensing.Sensed,
    belief: gaussian.Belief,
    shown: Array,
    around: Array,
    probe: measuring.Probe,
    start: Start,
) -> Memory:
    arm, unknowns = design.arm, design.unknowns
    q, v = start.x.reshape(2, -1)
    loop = sensing.loop(design.sensors, sensed, start.error)
    parts = arm.rigid_parts(start.x)
    known = identification.knowledge(unknowns, belief, parts, loop, design.sensors.sampling.lateness, around)
    weight = np.where(start.informed, start.carried, known.weights @ parts.gravity)
    steady = _within_prior(design, parts, weight) + known.weights @ parts.coriolis
    steady = steady + known.damping * v
    return Memory(
        sensed=sensed,
        static=parts.gravity + parts.coriolis,
        tracked=local_model.begin(start.x, steady, known.inertia, shown),
        identified=identification.Identified(identification.no_rows(unknowns), belief),
        known=known,
        contact=contact.none(len(q)),
        held=holding.begin(q, v),
        probe=probe,
        unlearned=0.0,
    )


def _observed(
    design: Design, memory: Memory, sample: Sample, parts: Rigid, loop: sensing.Loop
) -> Memory:
    """Take in the interval since the last sample."""
    arm = design.arm
    command = sample.last + sample.added
    sensed, interval = sensing.sense(design.sensors, memory.sensed, loop, sample.x, command, sample.dt)
    static = parts.gravity + parts.coriolis
    middle = Rigid(parts.inertia, (memory.static + static) / 2, 0 * static)
    mean_velocity = (interval.before + interval.after) / 2
    regressor = torque_regressor(arm, middle, mean_velocity, interval.acceleration)
    speed = np.abs(mean_velocity) * (interval.before * interval.after > 0)
    least = np.maximum(loop.error, arm.slip_speed / 4)
    slides = (speed > least) | (not arm.sticks)
    weight = (clip(speed / least - 1, 0, 1) if arm.sticks else np.ones(arm.inputs)) * sample.trusted
    if arm.sticks:
        regressor[:, arm.inputs : arm.states] = np.eye(arm.inputs) * np.sign(mean_velocity)
    rows = identification.filter_rows(memory.identified.rows, regressor, interval, weight, loop)
    change = memory.known.weights @ (static - memory.static)
    return memory._replace(
        sensed=sensed,
        static=static,
        tracked=local_model.track(memory.tracked, memory.known, loop, interval, change, slides),
        identified=memory.identified._replace(rows=rows),
        unlearned=memory.unlearned + sample.dt,
    )


def _within_prior(design: Design, parts: Rigid, torque: Array) -> Array:
    """Return as much of a torque as the weight of an arm of the prior explains."""
    at_rest = parts._replace(coriolis=0 * parts.coriolis)
    most, least = SIDES * identification._most_load(design.unknowns, at_rest)
    return clip(torque, least, most)


def _weight(
    design: Design, parts: Rigid, known: identification.Knowledge, local: local_model.Local
) -> tuple[Array, Array]:
    """Split what friction and the Coriolis terms leave of `steady`: the weight, and the rest."""
    friction = design.arm.friction(local.velocity, known.friction)
    coriolis = known.weights @ parts.coriolis
    most, least = SIDES * known.load
    load = clip(local.steady - friction, least, most)
    return load - coriolis, local.steady - friction - load


def _hold(
    design: Design,
    memory: Memory,
    sample: Sample,
    local: local_model.Local,
    loop: sensing.Loop,
    leeway: barrier.Leeway,
    unexplained: Array,
) -> tuple[Memory, Array, bool]:
    """Return the memory, the torque of the hold, and whether the arm is yet to be measured."""
    holder, n = design.holder, design.arm.inputs
    q, v = local.position, local.velocity
    held = holding.Held(*when(sample.anew, lambda: holding.begin(sample.x[:n], v), memory.held))
    held = holding.follow(holder, held, q, v)
    held = held._replace(pose=held.pose + sample.lift)
    acceleration = holding.acceleration(holder, held.pose, q, v)

    settling = 8 / holder.bandwidth
    excited = sample.measures & measuring.unmeasured(memory.probe, memory.known, settling)
    gentle = np.minimum(LEAST_SPARE / 2 * design.effort, design.corridor.reserve / 3)
    most = np.minimum(design.corridor.acceleration / 2, gentle / local.inertia.diagonal())
    probe, relay = measuring.excite(memory.probe, local, loop, q - held.pose, most)
    probe = measuring.timed(probe, excited, sample.measures * sample.dt)
    excited = excited & (held.heading == 0)
    acceleration = barrier.allowed(leeway, np.where(excited, relay, acceleration))

    # A joint that is off its pose may have to strain against its friction.
    away = excited | (np.abs(held.pose - q) > holder.band)
    coulomb = design.unknowns.prior.upper[n : 2 * n] * design.arm.sticks
    strain = unexplained - saturate(unexplained, coulomb * away)
    spare = np.maximum(design.effort - np.abs(local.steady), LEAST_SPARE * design.effort)
    needed = np.abs(local.inertia @ acceleration) / np.minimum(spare, design.corridor.reserve)
    acceleration = acceleration / np.maximum(needed.max(), 1)
    alone = excited & local.stuck
    u = local.steady - RELAXATION * strain + local.inertia @ (acceleration * ~alone)
    u = u + alone * (acceleration / local.mobility.diagonal() + probe.direction * local.stiction)
    return memory._replace(held=held, probe=probe), u, probe.rest < settling

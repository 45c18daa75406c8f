"""One sample of an arm's guard, as pure functions over the records of `records.py`.

begin   at a first state: start the observer
step    from a state to its torque: sense, observe, pose the programme, and solve it
learn   now and then, after a torque: update the Kalman filters and their bounds
"""

from typing import cast

import numpy as np

from btmbrl_ros.compiling.branches import when
from btmbrl_ros.estimation.filtered import sliding_regressor, sliding_weight
from btmbrl_ros.estimation.gaussian import Belief
from btmbrl_ros.guard.arm import barrier, contact, holding, measuring
from btmbrl_ros.guard.arm.constants import (
    GAIN_MARGIN,
    JUMP,
    LEAST_SPARE,
    MODEL_ERROR,
    RELAXATION,
)
from btmbrl_ros.guard.arm.model import bounds, gain, identification, sensing
from btmbrl_ros.guard.arm.model import local as local_model
from btmbrl_ros.guard.arm.planes import plane_rows
from btmbrl_ros.guard.arm.records import Answer, Design, Lesson, Memory, Posed, Sample, Start
from btmbrl_ros.guard.projection import nearest
from btmbrl_ros.models.arm import Rigid
from btmbrl_ros.support.arrays import SIDES, Array, clip, saturate


def first_memory(design: Design, x: Array) -> Memory:
    """Return the memory of a guard that has learned nothing. x is any state."""
    zero = np.zeros(design.arm.inputs)
    start = Start(x, design.sampling.velocity_noise, last=zero, carried=zero, informed=False)
    return _started(
        design,
        start,
        lag=sensing.unknown_lag(),
        belief=identification.prior_belief(design.unknowns),
        inertia=design.arm.rigid_parts(x).inertia[0],
        added=zero,
        probe=measuring.begin(len(zero)),
    )


def begin(design: Design, memory: Memory, start: Start) -> tuple[Memory, None]:
    """Forget the last samples, and keep what was learned."""
    started = _started(
        design,
        start,
        lag=memory.sensed.lag,
        belief=memory.identified.belief,
        inertia=memory.known.inertia,
        added=memory.tracked.answers.added,
        probe=memory.probe,
    )
    return started, None


def step(design: Design, memory: Memory, sample: Sample) -> tuple[Memory, Answer | Posed]:
    """Return the safe torque that is nearest to the wanted one, or to that of the hold."""
    arm, corridor, known = design.arm, design.corridor, memory.known
    jump = np.abs(sample.x - memory.sensed.measured)[arm.inputs :]
    jumped = (jump > JUMP * corridor.speeds.max(axis=0) + 2 * sample.error).any()
    x = sample.x
    without_velocities = np.concatenate([x[: arm.inputs], memory.sensed.measured[arm.inputs :]])
    sample = sample._replace(x=np.where(jumped & sample.doubts, without_velocities, x))
    loop = sensing.loop(design.sampling, memory.sensed.lag, sample.error)
    parts = arm.rigid_parts(sample.x)
    memory, local = _observe(design, memory, sample, parts, loop)

    # What the motion leaves of the steady torque is the arm's weight, as far as the prior allows.
    of_motion = arm.friction(local.velocity, known.friction) + known.weights @ parts.coriolis
    static = local.steady - of_motion
    weight = clip(static, -known.weight[1], known.weight[0])
    touch, ceiling, pressing = contact.feel(
        design.friction, memory.contact, local, known, corridor.reaction
    )
    memory = memory._replace(contact=touch)
    leeway = barrier.leeway(corridor, local, known, loop, weight, ceiling, sample.holds)

    memory, of_hold = _hold(design, memory, sample, local, loop, leeway, static - weight)
    wanted = np.where(sample.holds, of_hold, saturate(sample.wanted, design.effort))
    rows = None
    if design.planes is not None:
        rows = plane_rows(design.planes, corridor, local, known, weight)
    heights = None if rows is None else rows.heights
    near, conditions = barrier.conditions(corridor, local, leeway, wanted, heights)
    limits = saturate(sample.last - SIDES * (design.effort_rate * sample.span), design.effort)
    u = nearest(near, conditions, *limits) if design.enabled else wanted

    overshoot, short = barrier.alarms(conditions, u)
    inside = (SIDES * x < np.hstack([corridor.positions, corridor.velocities])).all()
    answer = Answer(
        u=u,
        calm=inside & (overshoot <= 1).all() & ~short.any() & ~pressing.any(),
        learn=(memory.unlearned * loop.omega > 1) | _refuted(design, memory, loop),
        jumped=jumped,
        measuring=memory.probe.rest < design.prober.settling,
        overshoot=overshoot,
        short=short,
        pressing=pressing,
        walls=leeway.walls,
        seen=np.stack([weight, local.inertia @ local.velocity]),
        acceleration=saturate(local.mobility @ (u - local.steady), corridor.acceleration),
    )
    if rows is None:
        return memory, answer
    return memory, Posed(answer, near, conditions, limits, rows, memory.held.pose)


def learn(design: Design, memory: Memory, lesson: Lesson) -> tuple[Memory, None]:
    """Update the beliefs, and the bounds that follow from them at the last state."""
    unknowns, sampling, answers = design.unknowns, design.sampling, memory.tracked.answers
    loop = sensing.loop(design.sampling, memory.sensed.lag, lesson.error)
    parts = design.arm.rigid_parts(memory.sensed.measured)
    lag = sensing.fit_lag(sampling, memory.sensed, loop, memory.unlearned)

    # A refuted gain loses what was added to it, or if that is nothing, all that was learned. So
    # does one that came from velocities which turn out to lag.
    misled = sensing.loop(design.sampling, lag, lesson.error).corrected & ~loop.corrected
    refuted = _refuted(design, memory, loop) | misled
    forgets = misled | (refuted & (answers.added == 0).all())
    answers = answers._replace(swing=answers.swing * ~refuted, added=answers.added * ~refuted)
    prior = identification.prior_belief(unknowns)
    belief = Belief(*when(forgets, lambda: prior, memory.identified.belief))
    identified = memory.identified._replace(rows=memory.identified.rows * ~misled, belief=belief)

    belief = identification.update(
        unknowns, identified, parts, loop, sampling.period, memory.unlearned
    )
    belief, probe = _checked(design, belief, memory.probe, lesson.measures)
    known = _knowledge(design, belief, parts, loop, memory.known.inertia)
    most = GAIN_MARGIN * (memory.known.free + answers.added)
    learned = memory._replace(
        sensed=memory.sensed._replace(lag=lag),
        tracked=memory.tracked._replace(answers=answers),
        identified=identified._replace(belief=belief),
        known=bounds.restrained(known, memory.known, most),
        probe=probe,
        unlearned=0.0,
    )
    return learned, None


def _started(
    design: Design,
    start: Start,
    lag: Belief,
    belief: Belief,
    inertia: Array,
    added: Array,
    probe: measuring.Probe,
) -> Memory:
    q, v = start.x.reshape(2, -1)
    loop = sensing.loop(design.sampling, lag, start.error)
    parts = design.arm.rigid_parts(start.x)
    known = _knowledge(design, belief, parts, loop, inertia)
    weight = np.where(start.informed, start.carried, known.weights @ parts.gravity)
    weight = clip(weight, -known.weight[1], known.weight[0])
    steady = weight + known.weights @ parts.coriolis + design.arm.friction(v, known.compensated)
    return Memory(
        sensed=sensing.begin(start.x, start.last, lag),
        parts=parts,
        tracked=local_model.begin(start.x, steady, known, added),
        identified=identification.begin(design.unknowns, belief),
        known=known,
        contact=contact.none(len(q)),
        held=holding.begin(q, v),
        probe=probe,
        unlearned=0.0,
    )


def _knowledge(
    design: Design, belief: Belief, parts: Rigid, loop: sensing.Loop, roughly: Array
) -> bounds.Knowledge:
    speeds = design.corridor.speeds.min(axis=0)
    lateness = design.sampling.lateness
    return bounds.knowledge(design.unknowns, belief, parts, loop, lateness, speeds, roughly)


def _refuted(design: Design, memory: Memory, loop: sensing.Loop) -> bool:
    negligible = MODEL_ERROR * design.corridor.acceleration
    return cast(bool, gain.refuted(memory.tracked.answers, loop, negligible).any())


def _checked(
    design: Design, belief: Belief, probe: measuring.Probe, measures: bool
) -> tuple[Belief, measuring.Probe]:
    """Take in the rotors of a checkpoint that the measuring has confirmed."""
    if design.arm.known_gain:
        return belief, probe

    def confirmed() -> tuple[Array, Array, Array]:
        after, agrees = identification.confirm(design.unknowns, belief, probe.expected)
        return *after, 1.0 * agrees

    checks = measures & (probe.expected > 0).any()
    mean, covariance, agrees = when(checks, confirmed, (*belief, 0 * probe.expected))
    return Belief(mean, covariance), measuring.confirmed(probe, agrees)


def _observe(
    design: Design, memory: Memory, sample: Sample, parts: Rigid, loop: sensing.Loop
) -> tuple[Memory, local_model.Local]:
    """Take in the interval since the last sample, and return the model at its end."""
    arm, sampling, known = design.arm, design.sampling, memory.known
    command = sample.last + sample.added
    sensed, interval = sensing.sense(
        memory.sensed, loop, sampling.noise, sample.x, command, sample.dt
    )
    midway, rigid_change = _between(
        memory.parts, parts, known.weights, memory.tracked.answers.acceleration
    )
    regressor = sliding_regressor(arm, midway, interval.velocity, interval.acceleration)
    least = np.maximum(loop.error, arm.slip_speed / 4)
    weight = sliding_weight(arm, interval.before, interval.after, least, 2 * least)
    identified = identification.filter_rows(
        memory.identified, regressor, weight * sample.trusted, interval, loop
    )
    velocities = np.stack([interval.before, interval.after])
    friction_before, friction_after = arm.friction(velocities, known.compensated)
    tracked = local_model.track(
        memory.tracked,
        known,
        loop,
        interval,
        rigid_change=rigid_change,
        friction_change=friction_after - friction_before,
        slides=weight > 0,
    )
    memory = memory._replace(
        sensed=sensed,
        parts=parts,
        tracked=tracked,
        identified=identified,
        unlearned=memory.unlearned + sample.dt,
    )
    ahead = (sampling.period + (1 - known.kappa) * sampling.delay) / 2
    breakaway = measuring.breakaway(memory.probe, sample.measures)
    return memory, local_model.local(
        tracked, known, loop, interval, sampling.noise, ahead, breakaway, sample.measures
    )


def _between(
    before: Rigid, after: Rigid, weights: Array, acceleration: Array
) -> tuple[Rigid, Array]:
    """Return the parts midway between two samples, and by how much the torque that keeps this
    acceleration has changed, for these weights of them."""
    midway = Rigid(*((old + new) / 2 for old, new in zip(before, after, strict=True)))
    inertia = identification.combined(weights, after.inertia - before.inertia)
    static = weights @ (after.gravity + after.coriolis - before.gravity - before.coriolis)
    return midway, inertia @ acceleration + static


def _hold(
    design: Design,
    memory: Memory,
    sample: Sample,
    local: local_model.Local,
    loop: sensing.Loop,
    leeway: barrier.Leeway,
    unexplained: Array,
) -> tuple[Memory, Array]:
    """Return the torque that holds the pose, with the strokes of any measuring.

    A joint at rest on its pose lets go of what is `unexplained` of its steady torque, and so does
    not press on an obstacle.
    """
    holder, prober, n = design.holder, design.prober, design.arm.inputs
    q, v = local.position, local.velocity
    held = holding.Held(*when(sample.anew, lambda: holding.begin(sample.x[:n], v), memory.held))
    held = holding.follow(holder, held, q, v)
    held = held._replace(pose=held.pose + sample.lift)

    excited = sample.measures & measuring.unmeasured(prober, memory.probe, memory.known, loop)
    dt = sample.measures * sample.dt
    probe, relay = measuring.excite(prober, memory.probe, local, loop, q - held.pose, excited, dt)
    excited = excited & (held.heading == 0)
    toward_pose = holding.acceleration(holder, held.pose, q, v, loop.velocity_lag)
    acceleration = np.where(excited, relay, toward_pose)
    acceleration = barrier.allowed(leeway, acceleration)
    # Scaled as a whole, the acceleration keeps its direction.
    torque = local.inertia @ acceleration
    spare = np.maximum(design.effort - np.sign(torque) * local.steady, LEAST_SPARE * design.effort)
    needed = np.abs(torque) / np.minimum(spare, design.corridor.reserve)
    acceleration = acceleration / np.maximum(needed.max(), 1)

    on_pose = local.stuck & (np.abs(held.pose - q) <= holder.band) if design.arm.sticks else True
    resting = on_pose & ~excited & (held.heading == 0)
    strain = resting * saturate(unexplained, design.friction.dry)
    # A stroke that sticks gets its own motor's torque alone. The others would follow it in vain.
    alone = excited & local.stuck
    together = local.inertia @ (acceleration * ~alone)
    turning = excited & (probe.direction * v < 0)
    own = alone * local.free * acceleration + (alone | turning) * probe.direction * local.stiction
    u = local.steady - RELAXATION * strain + together + own
    return memory._replace(held=held, probe=probe), u

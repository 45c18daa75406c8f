"""What the learner adds to an arm's computed torque: an observed disturbance d, and a servo.

    M·v̇ = u − gravity − c − friction − d

The model's terms are at θ̂, and `estimation/observer.py` gives d and a quiet velocity. u is the
torque that acted, so d does not wind up while the guard holds the learner back.

A joint that sticks tells the estimator nothing. So while it sticks short of its reference, d also
ramps up until it breaks away. At rest in a dead band about the goal d stands still, or it would
hunt.

The servo is a critically damped spring and damper on the error e from the reference:

    torque = 2ωM₀(v* + v_r − v) + 2f_v·v*,   v* = ωe/2

Where v* or the torque is large, it grows as a square root, as in a proximate time-optimal servo.
M₀ is the inertia without the payload. It also scales the observer's gain, so that both loops stay
stable when a payload is dropped, or when a push is taken for one.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.compiling import solvers
from btmbrl_ros.compiling.branches import larger, smaller, surely
from btmbrl_ros.estimation.observer import Mechanics, Observed, observe
from btmbrl_ros.learning.computed_torque import BANDWIDTH, CRUISE, heading, position_tolerance
from btmbrl_ros.learning.observer_gain import observer_gain
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.bounds import Limits, Prior
from btmbrl_ros.problem.reference import Reference
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import Array, clip, finite, saturate

#: The observer's greatest bandwidth, in units of ω. Empirical: a slower one follows paths less
#: well, and a faster one leaves less room for a wrong inertia.
_OBSERVER_SPEED = 2.5
#: Within this of its goal, rad, a joint passes from the actor to the servo. A choice: half of
#: what counts as arrived, so that the servo adds nothing to the cost of a move.
_REACH = 0.005
#: The dead band, in noise bounds. It is the least that the reading of a joint which is truly
#: within one bound of its goal cannot leave.
_DEAD_BAND = 2.0
#: The time constant, s, with which d grows on a joint that sticks short of its goal. Empirical: a
#: faster ramp throws the joint across the dead band.
_BREAKAWAY = 0.15
#: The servo is linear up to the torque that `limits.effort_rate` builds in this share of 1/ω.
#: Empirical: with twice as much, a heavy arm can swing at its rate limit.
_LINEAR_SHARE = 1 / 6


class Design(NamedTuple):
    """What never changes in a run."""

    arm: Arm
    limits: Limits
    sampling: Sampling
    #: ω of the actor's velocity loop, and the observer's greatest bandwidth, 1/s.
    bandwidth: float
    observer_bandwidth: float
    #: The observer's gain, (3, 2).
    gain: Array
    #: The prior's most Coulomb friction, (n,).
    friction: Array
    #: Zero for the payload's entries of θ̂ with the extras, and one for the others.
    unloaded: Array


class Memory(NamedTuple):
    """All that is kept from one sample to the next. None is not known yet."""

    #: d, (n,).
    offset: Array
    #: By how much d has changed since each joint stuck short of its goal, (n,).
    wound: Array | None = None
    #: The closest that each joint has come to resting at its goal, (n,).
    nearest: Array | None = None
    #: The observed positions and velocities, (2, n).
    x: Array | None = None
    #: The θ̂ that d belongs to.
    theta: Array | None = None
    #: u after its delay and its rate limit, (n,).
    acting: Array | None = None


class Sample(NamedTuple):
    """What is known at one sample."""

    #: The measured positions and velocities, (2, n).
    x: Array
    #: θ̂ with the extras, and the deviation of θ̂.
    theta: Array
    deviation: Array
    #: The torque since the last sample.
    applied: Array
    reference: Reference
    on_path: bool
    #: The time since the last sample, s, or None unless this one `follows` it.
    dt: float | None
    #: For how long the new torque will wait beyond the next sample, s.
    late: float = 0.0


class Correction(NamedTuple):
    """The state (2n,) with less noise, for the actor, and the torque (n,) to add to the actor's."""

    x: Array
    torque: Array


def design_for(arm: Arm, limits: Limits, unknowns: Prior, sampling: Sampling) -> Design:
    """Return the observer and the servo for an arm. `unknowns` covers θ and the extras."""
    bandwidth = min(sampling.bandwidth, BANDWIDTH)
    observer_bandwidth = _OBSERVER_SPEED * bandwidth
    unloaded = np.ones(len(unknowns.initial))
    unloaded[arm.states : arm.parameters] = 0
    return Design(
        arm=arm,
        limits=limits,
        sampling=sampling,
        bandwidth=bandwidth,
        observer_bandwidth=observer_bandwidth,
        gain=observer_gain(sampling, observer_bandwidth),
        friction=unknowns.upper[arm.inputs : arm.states],
        unloaded=unloaded,
    )


def first_memory(design: Design) -> Memory:
    """Return the memory before any sample."""
    return Memory(offset=np.zeros(design.arm.inputs))


def interrupted(design: Design, memory: Memory) -> Memory:
    """Return the memory once another law drives. A joint that had arrived is still to be held."""
    return first_memory(design)._replace(nearest=memory.nearest)


def redirected(memory: Memory, shift: Array) -> Memory:
    """Return the memory for a goal that has moved by `shift`. A joint whose goal stays is held."""
    if memory.nearest is None:
        return memory
    return memory._replace(nearest=memory.nearest + np.abs(shift))


def _released(design: Design, memory: Memory) -> Memory:
    """Return the memory for a goal that no joint has come near yet."""
    return memory._replace(nearest=design.limits.width[: design.arm.inputs])


def follows(design: Design, memory: Memory, dt: float, applied: Array) -> bool:
    """Tell whether a sample dt after the last, under this torque, can be predicted."""
    return memory.wound is not None and 0 < dt * design.bandwidth <= 1 and finite(applied)


def unloaded_inertia(design: Design, x: Array, theta: Array) -> Array:
    """Return M₀ at the state x."""
    return design.arm.rigid(x.reshape(1, -1), design.unloaded * theta).inertia[0]


def may_stick(design: Design, velocity: Array) -> Array:
    """Tell which joints are too slow to be known to slide."""
    return np.abs(velocity) < design.arm.slip_speed + design.sampling.velocity_noise


def update(design: Design, memory: Memory, sample: Sample) -> tuple[Memory, Correction]:
    """Take in a sample."""
    n = design.arm.inputs
    unloaded = unloaded_inertia(design, sample.x, sample.theta)
    if sample.dt is None:
        memory = _begun(design, memory, sample)
    else:
        memory = _advanced(design, memory, sample, unloaded, sample.dt)
    assert memory.x is not None

    # The model may be far off, so the position is kept to what the measurement allows.
    position = sample.x[0] + saturate(memory.x[0] - sample.x[0], design.sampling.noise)
    velocity = memory.x[1]
    error = sample.reference.position - position
    if sample.on_path:
        memory = _released(design, memory)
        firmness = np.ones(n)
    else:
        assert memory.nearest is not None
        nearest = np.minimum(memory.nearest, np.hypot(error, velocity / design.bandwidth))
        memory = memory._replace(nearest=nearest)
        firmness = _firmness(error, nearest)
    servo = _servo(design, sample, unloaded, error=error, velocity=velocity, firmness=firmness)

    # The actor's barrier is not defined outside the box.
    lower, upper = design.limits.inner()
    x = np.append(
        clip(position, np.minimum(lower[:n], sample.x[0]), np.maximum(upper[:n], sample.x[0])),
        clip(velocity, lower[n:], upper[n:]),
    )
    return memory, Correction(x=x, torque=memory.offset + servo)


def _begun(design: Design, memory: Memory, sample: Sample) -> Memory:
    """Return the memory at a sample that cannot be predicted. d stays."""
    if memory.nearest is None:
        memory = _released(design, memory)
    if memory.wound is None:
        memory = memory._replace(wound=np.zeros(design.arm.inputs))
    _, load = _model(design, sample, sample.theta)
    return memory._replace(x=sample.x, theta=sample.theta, acting=load + memory.offset)


def _advanced(design: Design, memory: Memory, sample: Sample, unloaded: Array, dt: float) -> Memory:
    """Return the memory with the state and d at a sample that follows the last."""
    assert memory.x is not None and memory.theta is not None and memory.acting is not None
    inertia, load = _model(design, sample, sample.theta)
    offset = memory.offset
    if not surely((sample.theta == memory.theta).all()):
        # What θ̂ has just taken in need no longer be carried by d.
        old_inertia, old_load = _model(design, sample, memory.theta)
        offset = offset - (inertia - old_inertia) @ sample.reference.acceleration
        offset = offset - (load - old_load)

    acting = sample.applied
    if design.sampling.delay:  # A lag of half the longest delay.
        acting = acting + np.exp(-dt / (design.sampling.delay / 2)) * (memory.acting - acting)
    most_step = dt * design.limits.effort_rate
    step = saturate(acting - memory.acting, most_step)
    acting = memory.acting + step

    # The step is implicit in viscous friction, which on a light joint also outweighs the inertia.
    viscous = np.diag(sample.theta[: design.arm.inputs])
    mechanics = Mechanics(
        inertia=unloaded + viscous / design.observer_bandwidth,
        mobility=solvers.inverse(inertia + dt * viscous),
        load=load + viscous @ (memory.x[1] - sample.x[1]),
    )
    last = Observed(position=memory.x[0], velocity=memory.x[1], disturbance=offset)
    observed = observe(design.gain, last, mechanics, torque=acting, x=sample.x, dt=dt)

    # Conditional integration: d waits for motors that are at their rate limit.
    headroom = 1 - ((step / most_step) ** 2).max()
    change, wound = _against_stiction(
        design,
        sample,
        wound=memory.wound,
        velocity=observed.velocity,
        observed_change=headroom * (observed.disturbance - offset),
        dt=dt,
    )
    return memory._replace(
        offset=saturate(offset + change, design.limits.effort),
        wound=wound,
        x=np.array([observed.position, observed.velocity], like=offset),
        theta=sample.theta,
        acting=acting,
    )


def _model(design: Design, sample: Sample, theta: Array) -> tuple[Array, Array]:
    """Return M and the load at the measured state.

    Coulomb friction has the direction that the computed torque gives it. With the sign of the
    velocity, an estimate that is too high would come back through d, late, and make a limit cycle.
    """
    n = design.arm.inputs
    rigid = design.arm.rigid(sample.x.reshape(1, -1), theta)
    friction = theta[:n] * sample.x[1] + theta[n : 2 * n] * _heading(design, sample)
    return rigid.inertia[0], rigid.gravity[0] + rigid.coriolis[0] + friction


def _heading(design: Design, sample: Sample) -> Array:
    error = sample.reference.position - sample.x[0]
    tolerance = position_tolerance(design.sampling)
    return heading(design.arm, sample.reference.velocity, error, tolerance)


def _against_stiction(
    design: Design,
    sample: Sample,
    wound: Array | None,
    velocity: Array,
    observed_change: Array,
    dt: float,
) -> tuple[Array, Array]:
    """Return the change of d for joints that may stick, and the new `wound`."""
    assert wound is not None
    arm = design.arm
    error = sample.reference.position - sample.x[0]
    standing = sample.reference.velocity == 0
    still = may_stick(design, velocity)
    away = np.abs(error) > _DEAD_BAND * design.sampling.noise
    stuck = standing & still & away
    arrived = standing & ~away

    # Short of a goal, d grows exponentially, and so finds friction of any size.
    patient = stuck * np.maximum(wound * np.sign(error), 0) / _BREAKAWAY
    # Behind a reference that moves, it crosses the friction's deviation in the observer's time.
    lag = error * np.sign(sample.reference.velocity) / position_tolerance(design.sampling)
    deviation = sample.deviation[arm.inputs : arm.states]
    hasty = still * np.maximum(np.tanh(lag), 0) * deviation * design.observer_bandwidth
    ramp = (patient + hasty) * _heading(design, sample)
    change = np.where(arrived & still, 0, observed_change) + dt * ramp

    # The ramp ends on the edge of the range that friction holds, where noise would move the joint
    # on. It began at most on the other edge, so on arrival half of it is taken back.
    fading = ~stuck * wound * dt * design.bandwidth
    wound = saturate(wound + stuck * change - fading, 2 * design.friction)
    return change - arrived * fading / 2, wound


def _firmness(error: Array, nearest: Array) -> Array:
    """Return the servo's weight, from 0 to 1: it acts near the goal, and against lost ground.

    So the actor makes a move at its own pace, and a joint that has arrived is held at any distance.
    """
    lost = np.maximum(np.abs(error) - nearest, 0)
    return (_REACH**2 + lost**2) / (_REACH**2 + error**2)


def _servo(
    design: Design, sample: Sample, inertia: Array, error: Array, velocity: Array, firmness: Array
) -> Array:
    """Return the torque of the spring and the damper."""
    limits = design.limits
    # The actor damps with ω and the servo with 2ω. Where late torques leave less than that sum,
    # the servo gives way.
    delayed = design.sampling._replace(delay=design.sampling.delay + sample.late)
    damping = 3 * smaller(delayed.bandwidth, design.bandwidth) - design.bandwidth
    damping = larger(damping, 0.0)
    pole = damping / 4

    # v* is a speed from which half of the braking at hand stops the joint within the error.
    at_hand = np.minimum(limits.effort, limits.effort_rate / design.bandwidth)
    braking = np.minimum(at_hand / inertia.diagonal(), limits.acceleration)
    approach = pole * error / np.sqrt(1 + pole**2 * np.abs(error) / braking)
    approach = saturate(approach, CRUISE * limits.fastest)

    acceleration = damping * (approach + sample.reference.velocity - velocity)
    viscous = sample.theta[: design.arm.inputs]
    torque = inertia @ (firmness * acceleration) + 2 * viscous * firmness * approach
    linear = _LINEAR_SHARE * limits.effort_rate / design.bandwidth
    return torque / np.sqrt(1 + (np.abs(torque) / linear).max())

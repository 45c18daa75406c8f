"""The guard's model of an arm near its present state.

    u = steady + M·v̇,   steady = load + d

`load` follows the changes of the model's gravity, Coriolis and friction terms. The disturbance
observer gives d, so any lasting error of the model drops out. M is the gain of that loop, and need
only be near the inertia. This is incremental nonlinear dynamic inversion (E. Smeur, Q. Chu and
G. de Croon, J. Guid. Control Dyn. 39(3), 2016).
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.compiling import solvers
from btmbrl_ros.estimation.filtered import lagged
from btmbrl_ros.estimation.observer import Mechanics, Observed, observe
from btmbrl_ros.guard.arm.model import gain
from btmbrl_ros.guard.arm.model.bounds import Knowledge
from btmbrl_ros.guard.arm.model.sensing import Interval, Loop
from btmbrl_ros.support.arrays import Array, saturate


class Tracked(NamedTuple):
    """What the local model remembers."""

    observed: Observed
    mechanics: Mechanics
    #: The rate of the load's rigid-body terms, low-pass filtered.
    load_rate: Array
    answers: gain.Answers
    #: For how long each joint has stood still, s; d when it got stuck; and the most torque that it
    #: is known to resist by sticking.
    stood: Array
    loose: Array
    resisted: Array


class Local(NamedTuple):
    """Near the state (position, velocity), u = steady + inertia·v̇."""

    position: Array
    velocity: Array
    #: F[v̇], and as much of it as has lasted.
    acceleration: Array
    lasting: Array
    steady: Array
    inertia: Array
    mobility: Array
    #: For how long each joint has been sliding, s, and whether it is stuck.
    slid: Array
    stuck: Array
    #: For a joint that sticks: by how much a torque may differ from `steady`, to break it away.
    stiction: Array
    #: For such a joint: the least viscous friction. That bounds the speed which a step of the
    #: torque can give it, however light it is.
    drag: Array

    @property
    def free(self) -> Array:
        """Each joint's inertia with the others free."""
        return 1 / self.mobility.diagonal()


def begin(x: Array, steady: Array, known: Knowledge, added: Array) -> Tracked:
    """Return the memory for a first state, and the torque that is taken to keep its velocity."""
    q, v = x.reshape(2, -1)
    zero = np.zeros(len(q))
    return Tracked(
        observed=Observed(q, v, disturbance=zero),
        mechanics=Mechanics(known.inertia, solvers.inverse(known.inertia), load=steady),
        load_rate=zero,
        answers=gain.begin(added),
        stood=zero,
        loose=zero,
        resisted=zero,
    )


def track(
    last: Tracked,
    known: Knowledge,
    loop: Loop,
    interval: Interval,
    rigid_change: Array,
    friction_change: Array,
    slides: Array,
) -> Tracked:
    """Take in an interval, in which the model's load has changed by these two torques."""
    dt = interval.dt
    load = last.mechanics.load + rigid_change + friction_change
    mean_load = (last.mechanics.load + load) / 2
    torque = interval.torque + known.kappa * interval.lead
    net = torque - mean_load
    answers = gain.listen(last.answers, last.mechanics, known, loop, interval, net, slides)
    inertia = known.inertia + np.diag(answers.added)
    mechanics = Mechanics(inertia, solvers.inverse(inertia), mean_load)

    # What a larger M now explains need no longer be carried by d.
    explained = (inertia - last.mechanics.inertia) @ last.answers.acceleration
    observed = last.observed._replace(disturbance=last.observed.disturbance - explained)
    observed = observe(
        _observer_gain(loop.omega, dt), observed, mechanics, torque, interval.state, dt
    )

    # A joint that only passes through rest is not stuck. What one has resisted still serves to stop
    # it, and fades as its gain has time to grow.
    stood = (last.stood + dt) * ~slides
    stuck = stood > loop.lag / 2
    growing = loop.lag * (1 + np.log(np.maximum(known.heaviest * mechanics.mobility.diagonal(), 1)))
    fading = lagged(last.resisted, known.least_friction[len(load) :], slides * dt / growing)
    resisted = np.maximum(fading, stuck * np.abs(observed.disturbance - last.loose))
    return Tracked(
        observed=observed,
        mechanics=mechanics._replace(load=load),
        load_rate=lagged(last.load_rate, rigid_change / dt, loop.omega * dt),
        answers=answers,
        stood=stood,
        loose=np.where(stuck, last.loose, observed.disturbance),
        resisted=resisted,
    )


def local(
    tracked: Tracked,
    known: Knowledge,
    loop: Loop,
    interval: Interval,
    noise: float,
    ahead: float,
    breakaway: Array,
    measures: bool,
) -> Local:
    """Return the model for a torque that acts `ahead` seconds after the interval.

    The observed state is kept within the measurement's bounds, since a low M makes it run ahead.
    The torque on a joint that sticks may grow at the rate `breakaway`, 1/s. While the guard
    `measures`, it may be taken back as fast.
    """
    position, velocity, disturbance = tracked.observed
    inertia, mobility, load = tracked.mechanics
    slid = tracked.answers.slid
    measured = interval.state[: len(slid)]
    return Local(
        position=measured + saturate(position - measured, noise),
        velocity=interval.after + saturate(velocity - interval.after, loop.error),
        acceleration=tracked.answers.acceleration,
        lasting=tracked.answers.lasting,
        steady=load + disturbance + ahead * tracked.load_rate,
        inertia=inertia,
        mobility=mobility,
        drag=known.compensated[: len(slid)] * (slid == 0),
        slid=slid,
        stuck=tracked.stood > loop.lag / 2,
        stiction=breakaway * loop.lag * tracked.resisted * ((slid == 0) | measures),
    )


def _observer_gain(omega: float, dt: float) -> Array:
    """Return the gain for a double pole at −ω. d is then F of what the load misses."""
    pole = np.exp(-omega * dt)
    gain = np.zeros((3, 2), like=np.stack([pole]))
    gain[0, 0] = 1 - pole
    gain[1, 1] = 1 - pole**2
    gain[2, 1] = (1 - pole) ** 2 / dt
    return gain

"""The guard's model of an arm near its present state: incremental nonlinear dynamic inversion.

    u = steady + M·v̇,   steady = load + d

`load` follows the changes of the model's gravity, Coriolis and viscous terms. The disturbance
observer gives d, so any lasting error of the model drops out.

M is the gain of that loop. Too large an M is unstable, and too small an M is slow. It is the lower
bound of `identification.py`, which two tests on the band-passed torque Δu and acceleration Δv̇
correct:

- A joint that slides is at least as heavy as rms(Δu) / rms(Δv̇ + noise). M is kept above a share of
  that. A joint that stands still shows nothing, so silence never raises M.
- A joint that swings both ways by far more than M⁻¹Δu refutes M, whatever the filter believes.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.compiling import solvers
from btmbrl_ros.estimation.filtered import lagged, low_pass
from btmbrl_ros.estimation.observer import Mechanics, Observed, observe
from btmbrl_ros.guard.arm.constants import X, ANSWER, BREAKAWAY, CONFIDENCE
from btmbrl_ros.guard.arm.identification import Knowledge
from btmbrl_ros.guard.arm.sensing import Interval, Loop
from btmbrl_ros.support.arrays import SIDES, Array, saturate


class Answers(NamedTuple):
    """How the joints have answered. The pairs are of (torque beyond the load, acceleration)."""

    #: F of the pair, (2, 2, n), and a slower mean of F. Δ is the difference of the two.
    filtered: Array
    trend: Array
    net: Array
    sliding_net: Array
    #: The mean squares of Δu while the joint slides, of Δu, and of Δv̇, (3, n).
    power: Array
    #: The least inertia that each joint has shown.
    shown: Array
    #: Fading peaks: the two-sided one of Δv̇, and that of |M⁻¹Δu|.
    swing: Array
    drive: Array
    #: For how long each joint has been sliding, s.
    slid: Array


class Tracked(NamedTuple):
    """What the local model remembers."""

    observed: Observed
    load: Array
    inertia: Array
    mobility: Array
    #: F of the load's rate, (2, n).
    load_rate: Array
    answers: Answers
    #: d when each joint last slid, and the most by which it has since differed from that.
    loose: Array
    resisted: Array


class Local(NamedTuple):
    """Near the state (position, velocity), u = steady + inertia·v̇."""

    position: Array
    velocity: Array
    steady: Array
    inertia: Array
    mobility: Array
    #: F[v̇].
    acceleration: Array
    #: For a joint that sticks: by how much a torque may differ from `steady`, to break it away.
    stiction: Array
    stuck: Array
    sliding: Array


def begin(x: Array, steady: Array, inertia: Array, shown: Array) -> Tracked:
    """Return the memory for a first state, and the torque that is taken to keep its velocity."""
    q, v = x.reshape(2, -1)
    zero, pair = np.zeros(len(q)), np.zeros((2, len(q)))
    answers = Answers(np.zeros((2, 3, len(q))), np.zeros((2, 3, len(q))), zero, zero, np.zeros((3, len(q))), shown, pair, zero, zero)
    return Tracked(Observed(q, v, zero), steady, inertia, solvers.inverse(inertia), pair, answers, zero, zero)


def track(
    last: Tracked, known: Knowledge, loop: Loop, interval: Interval, change: Array, slides: Array
) -> Tracked:
    """Take in an interval, in which the model's gravity and Coriolis terms have had this change."""
    n, dt = len(change), interval.dt
    load = last.load + change + known.damping * (interval.after - interval.before)
    mean_load = (last.load + load) / 2
    torque = interval.torque + known.kappa * interval.lead
    answers = _listen(last.answers, last.inertia, last.mobility, known, loop, interval, torque - mean_load, slides)
    inertia = known.inertia + np.diag(answers.shown)
    mobility = solvers.inverse(inertia)
    answers = _watch_swing(answers, mobility, fading=np.exp(-dt / loop.lag))

    # What a larger M now explains need no longer be carried by d.
    explained = (inertia - last.inertia) @ last.answers.filtered[1, 1]
    observed = last.observed._replace(disturbance=last.observed.disturbance - explained)
    x = np.concatenate([interval.position, interval.after])
    mechanics = Mechanics(inertia, mobility, mean_load)
    observed = observe(_gain(loop.omega, dt), observed, mechanics, torque, x, dt)
    free = answers.slid > loop.lag
    resisted = np.maximum(last.resisted, np.abs(observed.disturbance - last.loose))
    return Tracked(
        observed=observed,
        load=load,
        inertia=inertia,
        mobility=mobility,
        load_rate=low_pass(last.load_rate, change / dt, loop.omega, dt),
        answers=answers,
        loose=np.where(free, observed.disturbance, last.loose),
        resisted=np.where(free, known.friction[n:], resisted),
    )


def local(tracked: Tracked, known: Knowledge, loop: Loop, measured: Array, noise: float, ahead: float) -> Local:
    """Return the model for a torque that acts `ahead` seconds from now."""
    position, velocity, disturbance = tracked.observed
    q, v = measured.reshape(2, -1)
    resisted = tracked.resisted * (tracked.answers.slid == 0)
    return Local(
        position=q + saturate(position - q, noise),
        velocity=v + saturate(velocity - v, loop.error),
        steady=tracked.load + disturbance + ahead * tracked.load_rate[0],
        inertia=tracked.inertia,
        mobility=tracked.mobility,
        acceleration=tracked.answers.filtered[1, 1],
        stiction=BREAKAWAY * loop.lag * resisted,
        stuck=tracked.answers.slid == 0,
        sliding=tracked.answers.slid,
    )


def refuted(answers: Answers, loop: Loop, least: Array) -> Array:
    """Tell for each joint whether it is far lighter than M. A swing under `least` does not count."""
    return ANSWER * answers.swing.min(axis=0) > answers.drive + CONFIDENCE * loop.noise + least


def _gain(omega: float, dt: float) -> Array:
    """Return the observer's gain for a double pole at −ω. d is then F of what the load misses."""
    pole = np.exp(-omega * dt)
    gains = [1 - pole, 0.0, 0.0, 1 - pole**2, 0.0, (1 - pole) ** 2 / dt]
    return np.array(gains, like=np.stack([pole])).reshape(3, 2)


def _listen(
    last: Answers, inertia: Array, mobility: Array, known: Knowledge, loop: Loop, interval: Interval, net: Array, slides: Array
) -> Answers:
    """Update all but the peaks, for the torque `net` beyond the load."""
    dt = interval.dt
    slid = (last.slid + dt) * slides
    sliding_net = last.sliding_net + slides * (net - last.net)
    filtered = low_pass(last.filtered, np.stack([net, interval.acceleration, sliding_net]), loop.omega, dt)
    first = lagged(last.trend[0], filtered[1], dt / loop.lag * X['hp'])
    trend = np.stack([first, 0 * first])
    torque, acceleration, sliding_torque = filtered[1] - trend.sum(axis=0)
    counts = np.minimum(slid / loop.lag, 1)
    unexplained = np.stack([sliding_torque, torque]) - inertia @ acceleration
    asked = (acceleration + (counts * unexplained) @ mobility) / mobility.diagonal()
    counted = np.stack([asked[0] * counts, asked[1], acceleration])
    power = lagged(last.power, counted**2, dt / loop.lag)
    least = np.sqrt(power[0] / (power[2] + loop.noise**2 + X['floor']**2))
    most = np.sqrt((power[1] + 1e-30) / np.maximum(power[2] - (CONFIDENCE * loop.noise) ** 2, 1e-60))
    free = 1 / mobility.diagonal()
    target = np.maximum(np.minimum(free, ANSWER * most), ANSWER * least)
    shown = last.shown + np.minimum(target - free, free) * np.minimum(dt * X['g'] / loop.lag, 0.5)
    shown = np.maximum(np.minimum(shown, ANSWER * known.heaviest - known.heaviest / known.doubt), 0)
    return last._replace(filtered=filtered, trend=trend, net=net, sliding_net=sliding_net, power=power, shown=shown, slid=slid)


def _watch_swing(answers: Answers, mobility: Array, fading: float) -> Answers:
    torque, acceleration, _ = answers.filtered[1] - answers.trend.sum(axis=0)
    return answers._replace(
        swing=np.maximum(fading * answers.swing, SIDES * acceleration),
        drive=np.maximum(fading * answers.drive, np.abs(mobility @ torque)),
    )

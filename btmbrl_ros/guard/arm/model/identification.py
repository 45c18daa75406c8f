"""What the guard learns by itself: a Kalman filter on the filtered regressor.

    F[χū] = F[χY]·π − κ·F[χ(u − ū)] + F[χ]∘offset + noise

π is the frictions, and the weights of `Arm.rigid_parts`: 1 for the bare arm, the payload, the
rotors and the errors of the links' masses. κ stands for the delay (`estimation/filtered.py`).
Rows that the belief cannot explain reopen it, by covariance matching (R. K. Mehra, "Approaches to
adaptive filtering", IEEE Trans. Autom. Control 17(5), 1972).
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.estimation import gaussian
from btmbrl_ros.estimation.filtered import acceleration_variance, low_pass
from btmbrl_ros.guard.arm.constants import CONFIDENCE, GAIN_MARGIN, MODEL_ERROR, REOPENING
from btmbrl_ros.guard.arm.model.sensing import Interval, Loop, repetitions
from btmbrl_ros.models.arm import Arm, Rigid
from btmbrl_ros.problem.bounds import Prior
from btmbrl_ros.support.arrays import TINY, Array

_SURPRISE = 2 * CONFIDENCE


class Unknowns(NamedTuple):
    """The prior of (π, κ, offset), and where their parts are."""

    arm: Arm
    prior: Prior
    variance: Array
    #: The weights of `Arm.rigid_parts`; among those, the payload's and the rotors'; and κ.
    rigid: slice
    payload: slice
    rotors: slice
    kappa: int
    #: The weights of the lightest arm, and the payloads at the prior's extremes, (K, 10).
    lightest: Array
    loads: Array


class Identified(NamedTuple):
    """F of the columns of the rows, (2, n, ·), then of χū and of its error; χ; and the belief."""

    rows: Array
    weight: Array
    belief: gaussian.Belief


def unknowns(arm: Arm, prior: Prior, gravity: Array) -> Unknowns:
    """`prior` covers θ and the extras, and `gravity` is the most on each joint."""
    n = arm.inputs
    parts = len(arm.rigid_parts(np.zeros(arm.states)).inertia)

    def laid_out(values: Array, side: float) -> Array:
        frictions = values[: 2 * n]
        weights = values[2 * n :][: parts - 1]
        return np.concatenate([frictions, [1.0], weights, [side], side * MODEL_ERROR * gravity])

    whole = Prior(laid_out(prior.lower, -1), laid_out(prior.upper, 1), laid_out(prior.initial, 0))
    payload = slice(1, 1 + arm.parameters - arm.states)
    return Unknowns(
        arm=arm,
        prior=whole,
        variance=whole.deviation**2,
        rigid=slice(2 * n, 2 * n + parts),
        payload=payload,
        rotors=slice(payload.stop, payload.stop + n),
        kappa=2 * n + parts,
        lightest=arm.lightest(prior.lower),
        loads=arm.heaviest(prior.lower, prior.upper)[:, arm.states : arm.parameters],
    )


def prior_belief(unknowns: Unknowns) -> gaussian.Belief:
    return gaussian.Belief(unknowns.prior.initial, np.diag(unknowns.variance))


def begin(unknowns: Unknowns, belief: gaussian.Belief) -> Identified:
    """Return filters that have seen nothing."""
    n = unknowns.arm.inputs
    return Identified(np.zeros((2, n, len(unknowns.variance) + 2)), np.zeros(n), belief)


def filter_rows(
    last: Identified, regressor: Array, weight: Array, interval: Interval, loop: Loop
) -> Identified:
    """Pass the Y of an interval through F, with the weight χ."""
    row = np.column_stack([regressor, -interval.lead, np.eye(len(weight)), interval.torque])
    # An error in a torque's timing cancels within a slide, but not across its ends.
    mistimed = np.abs((weight - last.weight) * interval.lead) * (1 + loop.delay / interval.dt)
    row = np.column_stack([row * weight[:, None], mistimed])
    return Identified(low_pass(last.rows, row, _omega(loop), interval.dt), weight, last.belief)


def update(
    unknowns: Unknowns,
    identified: Identified,
    parts: Rigid,
    loop: Loop,
    period: float,
    elapsed: float,
) -> gaussian.Belief:
    """Return the belief after the present rows, `elapsed` seconds after the last."""
    n = unknowns.arm.inputs
    mean, covariance = identified.belief
    rows = identified.rows[1, :, :-2]
    target, mistimed = identified.rows[1, :, -2:].T
    variance = _variance(unknowns, identified.belief, rows, parts, loop, period)
    variance = (variance + mistimed**2) * repetitions(_omega(loop), elapsed)

    # Add just the variance that would have explained a surprise. The offsets drift as well.
    expected = (rows @ covariance * rows).sum(axis=1) + variance
    excess = np.maximum(((target - rows @ mean) / _SURPRISE) ** 2 - expected, 0)
    share = np.minimum((excess / (rows**2 @ unknowns.variance + TINY)).max(), 1)
    learned = np.maximum(unknowns.variance - covariance.diagonal(), 0)
    of_parameters = share * _changeable(unknowns) * learned[:-n]
    of_offsets = excess + elapsed * learned[-n:]
    reopened = gaussian.Belief(mean, covariance + np.diag(np.append(of_parameters, of_offsets)))
    return gaussian.update(reopened, rows, target, variance + excess)


def confirm(
    unknowns: Unknowns, belief: gaussian.Belief, expected: Array
) -> tuple[gaussian.Belief, Array]:
    """Take in those of the `expected` rotor inertias with which the belief agrees, and tell which.

    To agree, it must know that the rotor is there. A negative one is not expected.
    """
    rows = np.eye(len(unknowns.variance))[unknowns.rigid][unknowns.rotors]
    rotors = rows @ belief.mean
    deviation = np.sqrt(np.abs(rows @ belief.covariance.diagonal()))
    tolerance = (1 - 1 / GAIN_MARGIN) * expected
    agrees = np.abs(rotors - expected) + deviation < tolerance
    variance = (tolerance / _SURPRISE) ** 2 + TINY
    return gaussian.update(belief, rows * agrees[:, None], expected * agrees, variance), agrees


def combined(weights: Array, parts: Array) -> Array:
    """Return the sum of some parts, with these weights along the last axis."""
    return np.tensordot(weights, parts, 1)


def likely_inertia(
    unknowns: Unknowns, belief: gaussian.Belief, parts: Array
) -> tuple[Array, Array]:
    """Return the mean of the inertia, and the deviation of each of its elements."""
    rigid = unknowns.rigid
    variance = (combined(belief.covariance[rigid, rigid], parts) * parts).sum(axis=0)
    return combined(belief.mean[rigid], parts), np.sqrt(np.abs(variance))


def _omega(loop: Loop) -> float:
    """F is half as fast as the observer, since its noise would bias the inertia low."""
    return loop.omega / 2


def _variance(
    unknowns: Unknowns,
    belief: gaussian.Belief,
    rows: Array,
    parts: Rigid,
    loop: Loop,
    period: float,
) -> Array:
    """Return the variance of each row: from the velocities' noise, the model and the timing."""
    n, rigid = unknowns.arm.inputs, unknowns.rigid
    # The noise counts for the heaviest inertia, or noise alone would suggest that there is none.
    inertia, deviation = likely_inertia(unknowns, belief, parts.inertia)
    heavy = np.abs(inertia) + _SURPRISE * np.diag(deviation.diagonal())
    noise = acceleration_variance(loop.error, period, _omega(loop)) * (heavy**2).sum(axis=1)

    # An error in the arm's weight lasts, and so is left to the offsets.
    slid = rows[:, -n:].diagonal()
    moving = rows[:, rigid] - slid[:, None] * parts.gravity.T
    friction = rows[:, : 2 * n] @ belief.mean[: 2 * n]
    timing = CONFIDENCE * np.abs(rows[:, unknowns.kappa])
    terms = np.abs(moving) @ np.abs(belief.mean[rigid]) + np.abs(friction) + timing
    return noise + (MODEL_ERROR * terms) ** 2 + (loop.delay_error * timing) ** 2 + TINY


def _changeable(unknowns: Unknowns) -> Array:
    """Return the share of its variance that a surprise gives back to each of π and κ."""
    shares = np.full(unknowns.kappa + 1, REOPENING**2)
    shares[: unknowns.rigid.start] = REOPENING
    shares[unknowns.rigid][unknowns.payload] = 1.0
    return shares

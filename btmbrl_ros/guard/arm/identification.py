"""What the guard learns by itself: a Kalman filter on the filtered regressor, and bounds from it.

    F[χū] = F[χY]·π − κ·F[χ(u − ū)] + F[χ]∘offset + noise

π is the frictions, the bare arm's weight of 1, the payload, the rotors and the errors of the links'
masses. κ is the delay of `sensing.py`. Rows that the belief cannot explain reopen it.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.compiling import solvers
from btmbrl_ros.estimation import gaussian
from btmbrl_ros.estimation.filtered import acceleration_variance, low_pass
from btmbrl_ros.guard.arm.constants import ANSWER, X, CONFIDENCE, MODEL_ERROR, MOST_MARGIN, REOPENING
from btmbrl_ros.guard.arm.sensing import Interval, Loop, repetitions
from btmbrl_ros.models.arm import Arm, Rigid
from btmbrl_ros.problem.bounds import Prior
from btmbrl_ros.support.arrays import SIDES, Array, clip


class Unknowns(NamedTuple):
    """The prior of (π, κ, offset), and where their parts are."""

    arm: Arm
    prior: Prior
    variance: Array
    #: The weights of `Arm.rigid_parts`; and among those, the payload's and the rotors'.
    rigid: slice
    payload: slice
    rotors: slice
    #: The weights of the lightest arm, and the payloads at the prior's extremes, (K, 10).
    lightest: Array
    loads: Array
    #: The most speed that a change of the payload is allowed for.
    covered: Array


class Identified(NamedTuple):
    """F of the columns of the rows, (2, n, ·), with F[χū] last; and the belief."""

    rows: Array
    belief: gaussian.Belief


class Knowledge(NamedTuple):
    """What the belief says at one state. Two-sided arrays have the shape (2, n)."""

    #: The likely weights of `Arm.rigid_parts`, κ, and the least of the 2n frictions.
    weights: Array
    kappa: float
    friction: Array
    damping: Array
    #: The lower bound on the inertia; how many times heavier each joint may be, with the others
    #: free; and the upper bound on that free inertia.
    inertia: Array
    doubt: Array
    heaviest: Array
    #: Two-sided: the most that the weight and the Coriolis terms take, for any arm of the prior.
    load: Array
    #: Two-sided: the most acceleration that a sudden change of the payload gives.
    fall: Array
    #: Element (i, j): the most that it adds to joint i's acceleration, for a unit of joint j's.
    coupling: Array
    error: Array


def unknowns(arm: Arm, prior: Prior, gravity: Array, speeds: Array) -> Unknowns:
    """`prior` covers θ and the extras, and `gravity` is the most on each joint."""
    n = arm.inputs
    parts = len(arm.rigid_parts(np.zeros(arm.states)).inertia)
    offset = MODEL_ERROR * gravity

    def laid_out(values: Array, side: float) -> Array:
        frictions, weights = values[: 2 * n], values[2 * n :][: parts - 1]
        return np.concatenate([frictions, [1.0], weights, [side], side * offset])

    whole = Prior(laid_out(prior.lower, -1), laid_out(prior.upper, 1), laid_out(prior.initial, 0))
    payload = slice(1, 1 + arm.parameters - arm.states)
    return Unknowns(
        arm=arm,
        prior=whole,
        variance=whole.deviation**2,
        rigid=slice(2 * n, 2 * n + parts),
        payload=payload,
        rotors=slice(payload.stop, payload.stop + n),
        lightest=arm.lightest(prior.lower),
        loads=arm.heaviest(prior.lower, prior.upper)[:, arm.states : arm.parameters],
        covered=MOST_MARGIN * speeds,
    )


def prior_belief(unknowns: Unknowns) -> gaussian.Belief:
    return gaussian.Belief(unknowns.prior.initial, np.diag(unknowns.variance))


def no_rows(unknowns: Unknowns) -> Array:
    return np.zeros((2, unknowns.arm.inputs, len(unknowns.variance) + 1))


def filter_rows(rows: Array, regressor: Array, interval: Interval, weight: Array, loop: Loop) -> Array:
    """Pass the Y of an interval through F, with the weight χ."""
    row = np.column_stack([regressor, -interval.lead, np.eye(len(weight)), interval.torque])
    return low_pass(rows, row * weight[:, None], _omega(loop), interval.dt)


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
    rows, target = identified.rows[1, :, :-1], identified.rows[1, :, -1]

    # The noise of an acceleration counts for the heaviest inertia, or it would seem to show none.
    inertia, deviation = _inertia(unknowns, identified.belief, parts.inertia)
    heavy = np.abs(inertia) + X['heavy'] * np.diag(deviation.diagonal())
    noise = acceleration_variance(loop.error, period, _omega(loop)) * (heavy**2).sum(axis=1)
    slid = rows[:, -n:].diagonal()
    moving = rows[:, unknowns.rigid] - slid[:, None] * parts.gravity.T
    terms = np.abs(moving) @ np.abs(mean[unknowns.rigid]) + np.abs(rows[:, : 2 * n] @ mean[: 2 * n])
    terms = terms + np.abs(rows[:, -n - 1]) * CONFIDENCE
    variance = noise + (X['me'] * terms) ** 2 + (rows[:, -n - 1] * CONFIDENCE * loop.lag_doubt) ** 2
    variance = variance * repetitions(_omega(loop), elapsed) + 1e-14

    # Covariance matching: add just the variance that would have explained a surprise.
    expected = (rows @ covariance * rows).sum(axis=1) + variance
    excess = np.maximum(((target - rows @ mean) / (2 * CONFIDENCE)) ** 2 - expected, 0)
    share = np.minimum((excess / (rows**2 @ unknowns.variance + 1e-30)).max(), 1)
    lost = np.maximum(unknowns.variance - covariance.diagonal(), 0)
    added = np.append(share * _changeable(unknowns) * lost[:-n], excess + elapsed * lost[-n:])
    reopened = gaussian.Belief(mean, covariance + np.diag(added))
    return gaussian.update(reopened, rows, target, variance + excess)


def knowledge(unknowns: Unknowns, belief: gaussian.Belief, parts: Rigid, loop: Loop, lateness: float, around: Array) -> Knowledge:
    """Return the bounds at the state that has these parts."""
    n, rigid = unknowns.arm.inputs, unknowns.rigid
    lower, upper, _ = unknowns.prior
    spread = CONFIDENCE * np.sqrt(np.abs(belief.covariance.diagonal()))
    least = clip(belief.mean - spread, lower, upper)
    most = clip(belief.mean + spread, lower, upper)

    # Viscous friction counts as inertia for as long as a torque stands, and what is unknown of it
    # for as long as the observer lags.
    light, heavy = inertia_bounds(unknowns, belief, parts.inertia, around)
    damping = np.diag(lateness * lower[:n] + ANSWER * loop.lag * (least - lower)[:n])
    light = light + damping
    heavy = heavy + damping + np.diag(loop.lag * (most - lower - ANSWER * (least - lower))[:n])
    heaviest = 1 / solvers.inverse(heavy).diagonal()

    weights = belief.mean[rigid]
    bare = _combined(unknowns.lightest, parts.inertia) + np.diag(loop.lag * least[:n])
    fall, coupling = np.zeros((2, n)), np.zeros((n, n))
    if unknowns.loads.size:
        bare = bare + np.diag((least - lower)[rigid][unknowns.rotors])
        fall, coupling = _change_of_payload(unknowns, weights, parts, bare, unknowns.covered / loop.lag)
    mean, deviation = _inertia(unknowns, belief, parts.inertia)
    return Knowledge(
        weights=weights,
        kappa=clip(belief.mean[-n - 1], -1.0, 1.0),
        friction=least[: 2 * n],
        damping=lower[:n],
        inertia=light,
        doubt=heaviest * solvers.inverse(light).diagonal(),
        heaviest=heaviest,
        load=_most_load(unknowns, parts),
        fall=fall,
        coupling=coupling,
        error=np.abs(mean - light) + deviation,
    )


def inertia_bounds(
    unknowns: Unknowns, belief: gaussian.Belief, parts: Array, around: Array
) -> tuple[Array, Array]:
    """Return a lower and an upper bound on the inertia, in the order of definite matrices.

    The deviation of the matrix is the root of E[δM·δM], in coordinates in which M is near I. The
    lower bound is the lightest arm, and whatever the estimate less its deviations adds to that.
    """
    rigid, n = unknowns.rigid, unknowns.arm.inputs
    floor = _combined(unknowns.lightest, parts)
    if not unknowns.variance[rigid].any():
        return floor, floor
    mean, deviation = _inertia(unknowns, belief, parts)
    root = solvers.cholesky(around + np.diag(deviation.diagonal()))
    white = solvers.inverse(root)
    scaled = ((parts @ white.T).swapaxes(1, 2) @ white.T).reshape(len(parts), -1)
    mixed = belief.covariance[rigid, rigid] @ scaled
    levels, axes = solvers.eigh(scaled.reshape(-1, n).T @ mixed.reshape(-1, n))
    spread = CONFIDENCE * (axes * np.sqrt(np.abs(levels))) @ axes.T
    levels, axes = solvers.eigh(white @ (mean - floor) @ white.T - spread)
    axes = root @ axes
    least = floor + (axes * np.maximum(levels, 0)) @ axes.T
    most = least + 2 * root @ spread @ root.T
    root = solvers.cholesky(least)
    white = solvers.inverse(root)
    levels, axes = solvers.eigh(white @ mean @ white.T)
    axes = root @ axes
    return (axes * clip(levels, 1, X['c'])) @ axes.T, most


def _omega(loop: Loop) -> float:
    """F is half as fast as the observer, since its noise would bias the inertia low."""
    return loop.omega / 2


def _combined(weights: Array, parts: Array) -> Array:
    return np.tensordot(weights, parts, 1)


def _inertia(unknowns: Unknowns, belief: gaussian.Belief, parts: Array) -> tuple[Array, Array]:
    """Return the likely inertia, and the deviation of each of its elements."""
    rigid = unknowns.rigid
    variance = (_combined(belief.covariance[rigid, rigid], parts) * parts).sum(axis=0)
    return _combined(belief.mean[rigid], parts), np.sqrt(np.abs(variance))


def _changeable(unknowns: Unknowns) -> Array:
    """Return the share of its variance that a surprise gives back to each of π and κ."""
    shares = np.full(unknowns.rigid.stop + 1, X['reopen'])
    shares[: unknowns.rigid.start] = X['fr']
    shares[unknowns.rigid][unknowns.payload] = 1.0
    return shares


def _most_load(unknowns: Unknowns, parts: Rigid) -> Array:
    """A payload's ten numbers go together, so its extremes are taken as they are, not as a box."""
    torques = parts.gravity + parts.coriolis
    errors = unknowns.prior.upper[unknowns.rigid] - unknowns.prior.initial[unknowns.rigid]
    errors[unknowns.payload] = 0
    load = SIDES * torques[0] + errors @ np.abs(torques)
    if unknowns.loads.size:
        carried = unknowns.loads @ torques[unknowns.payload]
        load = load + np.stack([carried.max(axis=0), -carried.min(axis=0)])
    return load + unknowns.arm.torque_error * np.abs(load)


def _change_of_payload(
    unknowns: Unknowns, weights: Array, parts: Rigid, bare: Array, most: Array
) -> tuple[Array, Array]:
    """Return `fall` and `coupling`: the worst of a change from the likely payload to each extreme."""
    payload = unknowns.payload
    torques = (parts.gravity + parts.coriolis)[payload]
    terms = np.concatenate([torques[..., None], parts.inertia[payload]], axis=2)
    loaded = bare + _combined(unknowns.loads, parts.inertia[payload])
    effects = np.linalg.solve(loaded, _combined(weights[payload] - unknowns.loads, terms))
    effects = effects / np.maximum(np.abs(effects[..., :1]) / most[:, None], 1)
    fall = np.stack([effects[..., 0].max(axis=0), -effects[..., 0].min(axis=0)])
    return np.maximum(fall, 0), np.abs(effects[..., 1:]).max(axis=0)

"""What the guard's belief and the prior say of an arm at one state."""

from typing import NamedTuple, cast

import numpy as np

from btmbrl_ros.compiling import solvers
from btmbrl_ros.estimation.gaussian import Belief
from btmbrl_ros.guard.arm.constants import CONFIDENCE, GAIN_MARGIN, MOST_MARGIN
from btmbrl_ros.guard.arm.model.identification import Unknowns, combined, likely_inertia
from btmbrl_ros.guard.arm.model.sensing import Loop
from btmbrl_ros.models.arm import Rigid
from btmbrl_ros.support.arrays import SIDES, TINY, Array, clip


class Knowledge(NamedTuple):
    """A joint's *free* inertia is the one that it has with the others free: 1/(M⁻¹)ᵢᵢ."""

    #: The likely weights of `Arm.rigid_parts`, κ, and the least and the likely 2n frictions.
    weights: Array
    kappa: float
    least_friction: Array
    friction: Array
    #: As much of them as the guard makes up for. Any more might drive the arm.
    compensated: Array
    #: The most that each rotor may be, as a share of the way across the prior's range.
    rotors: Array
    #: The inertia for the gain; each joint's free inertia by that; and its upper bound.
    inertia: Array
    free: Array
    heaviest: Array
    #: By how much each element of `inertia` may be off.
    error: Array
    #: Two-sided, for any arm of the prior: the most that its weight takes, and that with the
    #: Coriolis terms.
    weight: Array
    load: Array
    #: Two-sided: the most acceleration that a sudden change of the payload gives.
    fall: Array
    #: Element (i, j): the most that it adds to joint i's acceleration, for a unit of joint j's.
    coupling: Array


def knowledge(
    unknowns: Unknowns,
    belief: Belief,
    parts: Rigid,
    loop: Loop,
    lateness: float,
    speeds: Array,
    roughly: Array,
) -> Knowledge:
    """Return the bounds at the state that has these parts.

    `speeds` are the speed limits, and `roughly` is any inertia near the true one.
    """
    n = unknowns.arm.inputs
    lower, upper, _ = unknowns.prior
    spread = CONFIDENCE * np.sqrt(np.abs(belief.covariance.diagonal()))
    least = clip(belief.mean - spread, lower, upper)
    most = clip(belief.mean + spread, lower, upper)
    mean, deviation = likely_inertia(unknowns, belief, parts.inertia)
    floor = combined(unknowns.lightest, parts.inertia)
    inertia = heavy = floor
    if unknowns.variance[unknowns.rigid].any():
        covariance = belief.covariance[unknowns.rigid, unknowns.rigid]
        scale = roughly + np.diag(deviation.diagonal())
        light, heavy = inertia_bounds(parts.inertia, floor, mean, covariance, scale)
        inertia = nearest_within(mean, light, GAIN_MARGIN)

    # What is learned of a joint that sticks is too rough to make up for. Viscous friction acts as
    # an inertia: that which is made up for while a torque is late, and the rest while the observer
    # lags.
    compensated = np.append(lower[:n], np.zeros(n)) if unknowns.arm.sticks else least[: 2 * n]
    late = lateness * compensated[:n]
    inertia = inertia + np.diag(late + loop.lag / 2 * (least[:n] - compensated[:n]))
    heavy = heavy + np.diag(late + loop.lag * (most[:n] - compensated[:n]))

    fall, coupling, most_rotors = np.zeros((2, n)), np.zeros((n, n)), np.ones(n)
    if unknowns.loads.size:
        most_rotors = ((most - lower) / (upper - lower + TINY))[unknowns.rigid][unknowns.rotors]
        rotors = (least - lower)[unknowns.rigid][unknowns.rotors]
        bare = floor + np.diag(rotors + loop.lag * least[:n])
        covered = MOST_MARGIN * speeds / loop.lag
        fall, coupling = _change_of_payload(unknowns, belief, parts, bare, covered)
    return Knowledge(
        weights=belief.mean[unknowns.rigid],
        kappa=cast(float, clip(belief.mean[unknowns.kappa], -1.0, 1.0)),
        least_friction=least[: 2 * n],
        friction=clip(belief.mean, lower, upper)[: 2 * n],
        compensated=compensated,
        rotors=most_rotors,
        inertia=inertia,
        free=1 / solvers.inverse(inertia).diagonal(),
        heaviest=1 / solvers.inverse(heavy).diagonal(),
        error=np.abs(mean - inertia) + deviation,
        weight=_most_load(unknowns, parts.gravity),
        load=_most_load(unknowns, parts.gravity + parts.coriolis),
        fall=fall,
        coupling=coupling,
    )


def restrained(known: Knowledge, last: Knowledge, most: Array) -> Knowledge:
    """Return what is known, with an inertia that has gone only so far from the last one that no
    free inertia is above `most`. A gain that is too high is then refuted early."""
    rise = np.maximum(known.free - last.free, TINY)
    share = np.minimum(((most - last.free) / rise).min(), 1)
    inertia = last.inertia + share * (known.inertia - last.inertia)
    return known._replace(inertia=inertia, free=1 / solvers.inverse(inertia).diagonal())


def inertia_bounds(
    parts: Array, floor: Array, mean: Array, covariance: Array, scale: Array
) -> tuple[Array, Array]:
    """Return a lower and an upper bound on the inertia, in the order of definite matrices.

    The inertia is a sum of `parts`, whose weights have this covariance. Its deviation is the root
    of E[δM·δM], in coordinates in which the definite matrix `scale` is I. The lower bound is the
    `floor`, and whatever the mean less its deviations adds to that.
    """
    count, n, _ = parts.shape
    root = solvers.cholesky(scale)
    white = solvers.inverse(root)
    whitened = ((parts @ white.T).swapaxes(1, 2) @ white.T).reshape(count, -1)
    square = whitened.reshape(-1, n).T @ (covariance @ whitened).reshape(-1, n)
    levels, axes = solvers.eigh(square)
    spread = CONFIDENCE * (axes * np.sqrt(np.abs(levels))) @ axes.T
    levels, axes = solvers.eigh(white @ (mean - floor) @ white.T - spread)
    axes = root @ axes
    least = floor + (axes * np.maximum(levels, 0)) @ axes.T
    return least, least + 2 * root @ spread @ root.T


def nearest_within(mean: Array, least: Array, factor: float) -> Array:
    """Return the matrix between `least` and `factor` times that which is nearest to the mean.

    The lower bound itself would bias the coupling terms, and so drive light joints astray.
    """
    root = solvers.cholesky(least)
    white = solvers.inverse(root)
    levels, axes = solvers.eigh(white @ mean @ white.T)
    axes = root @ axes
    return (axes * clip(levels, 1, factor)) @ axes.T


def _most_load(unknowns: Unknowns, torques: Array) -> Array:
    """Return the two-sided most, over the prior, of a torque that has these parts.

    A payload's ten numbers go together, so its extremes are taken as they are, and not as a box.
    """
    errors = (unknowns.prior.upper - unknowns.prior.initial)[unknowns.rigid]
    errors[unknowns.payload] = 0
    load = SIDES * torques[0] + errors @ np.abs(torques)
    if unknowns.loads.size:
        load = load + _two_sided_most(unknowns.loads @ torques[unknowns.payload])
    return load + unknowns.arm.torque_error * np.abs(load)


def _two_sided_most(values: Array) -> Array:
    return np.stack([values.max(axis=0), -values.min(axis=0)])


def _change_of_payload(
    unknowns: Unknowns, belief: Belief, parts: Rigid, bare: Array, covered: Array
) -> tuple[Array, Array]:
    """Return `fall` and `coupling`: the worst of a change from the likely payload to each extreme.

    A change that would give a joint more than the acceleration `covered` counts only up to that.
    """
    payload = unknowns.payload
    changes = belief.mean[unknowns.rigid][payload] - unknowns.loads
    torques = (parts.gravity + parts.coriolis)[payload]
    terms = np.concatenate([torques[..., None], parts.inertia[payload]], axis=2)
    loaded = bare + combined(unknowns.loads, parts.inertia[payload])
    effects = np.linalg.solve(loaded, combined(changes, terms))
    effects = effects / np.maximum(np.abs(effects[..., :1]) / covered[:, None], 1)
    fall = np.maximum(_two_sided_most(effects[..., 0]), 0)
    return fall, np.abs(effects[..., 1:]).max(axis=0)

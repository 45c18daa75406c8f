"""What an arm's motors can do, for every payload of the prior range."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from btmbrl_ros.guard.corridor import sided
from btmbrl_ros.models.arm import Arm, Rigid
from btmbrl_ros.problem.bounds import Limits, Prior
from btmbrl_ros.settings.config import Config
from btmbrl_ros.support.arrays import Array

_STATES = 200
#: The share of the spare torque that the braking curves count on.
_SHARE = 0.75
#: Where gravity and Coriolis terms leave less than this share of a torque limit, it is assumed.
_LEAST_SPARE = 0.1
#: The Coriolis terms may take what gravity leaves of a torque limit, or else this share of it.
_CORIOLIS_SHARE = 0.25
#: Within the reaction time, a torque may rise by this many times the lightest arm's `enough`.
_RISE = 9.0
#: Scales a payload's mass, first moment and inertia to half the mass at 0.4 of the size.
_COMPACT = 0.5 * 0.4 ** np.repeat([0, 1, 2], [1, 3, 6])


class Authority(NamedTuple):
    """One value for each joint, the worst over seeded states of the box."""

    #: The two-sided velocity limits, lowered to where the motors can outweigh the Coriolis terms.
    speeds: Array
    #: The deceleration that any two joints can have at once.
    braking: Array
    #: The largest torque that gravity takes.
    gravity: Array


def payload_weights(prior: Prior, arm: Arm) -> Array:
    """Return a row (1, *payload) for each extreme payload of the prior range, lightest first."""
    if arm.parameters == arm.states:
        return np.ones((1, 1))
    payloads = arm.payloads(prior.lower, prior.upper)  # type: ignore[attr-defined]
    return np.hstack([np.ones((len(payloads), 1)), payloads])


def compact_payloads(config: Config, arm: Arm, weights: Array) -> Array:
    """Return the weights of these payloads made lighter and drawn in toward the last joint.

    The other joints swing a wrist fastest with such a payload, not with an extreme one.
    """
    lower, upper = config.array('theta.lower'), config.array('theta.upper')
    compact = weights.copy()
    for row in compact:
        theta = np.concatenate([lower[: arm.states], row[1:] * _COMPACT])
        row[1:] = arm.physical(np.clip(theta, lower, upper))[arm.states :]
    return compact


def loaded(arm: Arm, weights: Array, x: Array) -> Rigid:
    """Return the rigid-body terms at one state for each row of `payload_weights`."""
    parts = Rigid(*(term[:11] for term in arm.rigid_parts(x)))
    if weights.shape == (1, 1):
        return parts
    inertia = weights @ parts.inertia.reshape(len(parts.inertia), -1)
    shape = (-1, arm.inputs, arm.inputs)
    return Rigid(inertia.reshape(shape), weights @ parts.coriolis, weights @ parts.gravity)


def box_states(limits: Limits, count: int = _STATES) -> Array:
    """Return states of the box, the same at every call."""
    return np.random.default_rng(0).uniform(limits.lower, limits.upper, (count, len(limits.lower)))


def authority(config: Config, arm: Arm) -> Authority:
    """Return what the torque limits leave for braking."""
    n, weights = arm.inputs, payload_weights(config.prior, arm)
    effort, states = np.minimum(config.effort(), 1e12), box_states(config.limits)
    speeds = sided(config.array('limits.lower'), config.array('limits.upper'))[:, n:]
    while True:
        terms = [loaded(arm, weights, x) for x in states]
        inertia, coriolis, gravity = (np.abs(np.concatenate(t)) for t in zip(*terms, strict=True))
        overload = (coriolis / np.maximum(effort - gravity, _CORIOLIS_SHARE * effort)).max()
        if not overload > 1:
            break
        lowered = np.minimum(speeds, speeds.max() * min(overload**-0.25, 0.95))
        states[:, n:] *= np.where(states[:, n:] > 0, *(lowered / speeds))
        speeds = lowered
    # Coriolis terms fall with the square of the speed, so a stop meets under half of them.
    spare = np.maximum(effort - gravity - coriolis / 2, _LEAST_SPARE * effort)
    usage = inertia / spare[..., None]  # Of the spare torque i, for a unit deceleration of joint j.
    # More than this would hardly widen the corridor, and would take torque from other joints.
    timing = config.sampling
    enough = speeds.max(axis=0) / timing.reaction
    # The torque may rise only as fast as the lightest arm bears, which the heaviest feels late.
    masses = inertia.diagonal(axis1=1, axis2=2).reshape(len(states), len(weights), n)
    masses = masses + timing.horizon * config.array('theta.lower')[:n].clip(0)
    enough = enough * np.clip(_RISE * (masses.min(axis=1) / masses.max(axis=1)).min(axis=0), 0.1, 1)
    alone = np.minimum(1 / usage.max(axis=(0, 1)), enough)
    together = np.sort(usage * alone)[..., -2:].sum(axis=-1).max()
    braking = _SHARE * alone / max(together, _SHARE)
    return Authority(speeds, braking, gravity.max(axis=0))

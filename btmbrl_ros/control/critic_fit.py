"""The critic's step: recursive least squares on the gradients of the rollouts' costs."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from btmbrl_ros.arrays import Array, apply
from btmbrl_ros.control.experience import Experience
from btmbrl_ros.control.features import Hinges
from btmbrl_ros.control.rollouts import Rollouts, value_gradients

#: The share of Γ⁻¹ that a round keeps, and the least damping of the step, relative to Γ⁻¹.
_FORGETTING, _RIDGE = 0.6, 1e-3
_POINTS_A_SLICE = 400


def critic_step(
    experience: Experience, hinges: Hinges, rollouts: Rollouts, rows: slice, gamma_inverse: Array
) -> Generator[None, None, tuple[Array, Array]]:
    """Return the change from the actor's weights to the critic's, and the new Γ⁻¹.

    A policy costs ∫(u − u*)ᵀR(u − u*) dt more than the best, so each point is weighted by the time
    spent there, and each rollout by the inverse of its cost.
    """
    gradients = yield from value_gradients(rollouts.steps, experience.value, rows)
    flows = [step.flow for step in rollouts.steps]
    s = np.array([step.s[rows] for step in rollouts.steps])
    durations = np.array([step.duration[rows] for step in rollouts.steps])
    assumed = np.array([flow.assumed[rows] for flow in flows])
    leverage = np.array([flow.leverage[rows] for flow in flows])
    error = apply(np.array([flow.to_critic[rows] for flow in flows]), gradients) - assumed
    if flows[0].effect is not None:
        error = apply(np.array([flow.effect[rows] for flow in flows]), error)
    # Gradients near a wall are huge. No point may ask for more than about double the torque.
    size = np.linalg.norm(assumed[..., experience.steering], axis=-1)
    miss = np.linalg.norm(error[..., experience.steering], axis=-1) + 1e-12
    error *= np.minimum((size + size.mean(axis=0)) / miss, 1)[..., None]

    cost = rollouts.cost[rows]
    time = (durations + np.roll(durations, 1, axis=0)) / 2
    weight = np.sqrt(time * leverage / (cost + 0.1 * np.nanmedian(cost)))
    used = (weight > 0) & np.isfinite(weight) & np.isfinite(error).all(axis=-1)
    s, error, weight = s[used], error[used], weight[used, None]

    gamma_inverse, pull = _FORGETTING * gamma_inverse, np.zeros((hinges.size, s.shape[1]))
    for start in range(0, len(s), _POINTS_A_SLICE):
        yield
        part = slice(start, start + _POINTS_A_SLICE)
        features = hinges(s[part]) * weight[part]
        gamma_inverse += features.T @ features
        pull += features.T @ (error[part] * weight[part])
    yield
    ridge = _RIDGE * (gamma_inverse.trace() / hinges.size + 1e-12) * np.eye(hinges.size)
    return np.linalg.solve(gamma_inverse + ridge, pull), gamma_inverse

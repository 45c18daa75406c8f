"""Policy evaluation: recursive least squares, with forgetting, on the gradient of the value.

    Γ⁻¹ ← λΓ⁻¹ + Σ wφφᵀ,   W_c = W_a + (Γ⁻¹ + εI)⁻¹ Σ wφeᵀ

The sums are over the points of the rollouts. At each, φ are the features, w is the weight, and e
is the gradient of the rollout's cost less the one that the actor acts on.
"""

from collections.abc import Generator

import numpy as np

from btmbrl_ros.learning.closed_loop import ClosedLoop
from btmbrl_ros.learning.policy_iteration.features import Hinges
from btmbrl_ros.learning.rollouts import Rollouts, value_gradients
from btmbrl_ros.support.arrays import Array, apply

#: λ, for each round, and ε as a share of the mean eigenvalue of Γ⁻¹. Empirical.
_FORGETTING, _RIDGE = 0.6, 1e-3
#: Points of the fit in one slice of work. Empirical.
_POINTS_A_SLICE = 400


def critic_step(
    loop: ClosedLoop, hinges: Hinges, rollouts: Rollouts, rows: slice, gamma_inverse: Array
) -> Generator[None, None, tuple[Array, Array]]:
    """Return the change from the actor's weights to the critic's, and the new Γ⁻¹.

    A policy costs ∫(u − u*)ᵀR(u − u*) dt more than the best, so each point is weighted by the time
    spent there, and each rollout by the inverse of its cost.
    """
    gradients = yield from value_gradients(rollouts.steps, loop.value, rows)
    s = np.array([step.s[rows] for step in rollouts.steps])
    durations = np.array([step.duration[rows] for step in rollouts.steps])
    fields = zip(*(step.rest for step in rollouts.steps), strict=True)  # Those of `Flow`.
    to_critic, implied, sensitivity, *effect = (
        np.array([a[rows] for a in each]) for each in fields
    )
    error = apply(to_critic, gradients) - implied
    if effect:
        error = apply(effect[0], error)
    # Gradients near a wall are huge. No point may ask for more than about double the torque.
    size = np.linalg.norm(implied[..., loop.actuated], axis=-1)
    miss = np.linalg.norm(error[..., loop.actuated], axis=-1) + 1e-12
    error *= np.minimum((size + size.mean(axis=0)) / miss, 1)[..., None]

    cost = rollouts.cost[rows]
    time = (durations + np.roll(durations, 1, axis=0)) / 2
    weight = np.sqrt(time * sensitivity / (cost + 0.1 * np.nanmedian(cost)))
    used = (weight > 0) & np.isfinite(weight) & np.isfinite(error).all(axis=-1)
    s, error, weight = s[used], error[used], weight[used, None]

    gamma_inverse, moment = _FORGETTING * gamma_inverse, np.zeros((hinges.size, s.shape[1]))
    for start in range(0, len(s), _POINTS_A_SLICE):
        yield
        part = slice(start, start + _POINTS_A_SLICE)
        features = hinges(s[part]) * weight[part]
        gamma_inverse += features.T @ features
        moment += features.T @ (error[part] * weight[part])
    yield
    ridge = _RIDGE * (gamma_inverse.trace() / hinges.size + 1e-12) * np.eye(hinges.size)
    return np.linalg.solve(gamma_inverse + ridge, moment), gamma_inverse

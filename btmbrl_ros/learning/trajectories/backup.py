"""One iteration of the iterative linear-quadratic regulator (iLQR), for a batch of trajectories.

The forward pass simulates, from each start, the trajectory's own policy with several shares of its
step; the actor of the whole library; and that actor after a random detour, which explores. The
cheapest is kept. The backward pass is the Bellman backup along it, to second order:

    Q(z, w) = h·cost + V(z⁺),   step = −Q_ww⁻¹Q_w,   gain = −Q_ww⁻¹Q_wz

An input that its step would take past its limit is pinned there, and the others make up for it.
"""

from collections.abc import Generator

import numpy as np

from btmbrl_ros.learning.trajectories.library import Approximation, Library
from btmbrl_ros.learning.trajectories.stages import Stages
from btmbrl_ros.problem.allocation import allocate
from btmbrl_ros.problem.lqr import transposed
from btmbrl_ros.support.arrays import Array, apply

#: The shares of the step that are tried. Empirical.
_SHARES = np.array([1.0, 0.5, 0.15, 0.03, 0.0])
#: A detour takes at most this share of a trajectory. Empirical, like the next.
_DETOUR = 0.2
#: A path comes to the goal if it costs this share of its mean at its end. One that does not counts
#: as so many times dearer.
_ARRIVED, _LOST = 0.1, 2.0
#: A simulation is held at this distance from the middle of the box, where it has long failed.
_FAR = 3.0
#: Steps of the forward and of the backward pass between two pauses. Empirical.
_FORWARD_SLICE, _BACKWARD_SLICE = 5, 16


def forward(
    stages: Stages, starts: Array, plans: Library, actor: Approximation | None, seed: int
) -> Generator[None, None, tuple[Array, Array, Array]]:
    """Return the cheapest path (K + 1, N, n) from each start, its inputs (K, N, m), and the share
    of the plan's cost that it saves."""
    (count, length), n, effort = plans.values.shape, starts.shape[1], stages.effort
    z = np.tile(starts, (length + 1, len(_SHARES) + 2 * (actor is not None), 1, 1))
    w = np.empty((length, *z.shape[1:3], len(effort)))
    fixed = stages.trim + plans.inputs - apply(plans.gains, plans.states)
    fixed = fixed + _SHARES[:, None, None, None] * plans.steps
    freedoms = np.tile(plans.freedoms, (len(_SHARES), 1, 1, 1))
    random = np.random.default_rng(seed)
    detour = np.minimum(effort, 1) * random.choice([-1, 1], (count, len(effort)))
    until = _DETOUR * length * random.random((count, 1))
    for k in range(length):
        wanted = fixed[:, :, k] + apply(plans.gains[:, k], z[k, : len(_SHARES)])
        planned = allocate(wanted.reshape(-1, len(effort)), effort, freedoms[:, k])[0]
        w[k, : len(_SHARES)] = planned.reshape(wanted.shape)
        if actor is not None:
            acted = actor.at(z[k, -2:].reshape(-1, n), stages.trim, effort)[0]
            w[k, -2:] = acted.reshape(2, count, -1)
            w[k, -1] = np.where(k < until, detour, w[k, -1])
        later = stages.following(z[k].reshape(-1, n), w[k].reshape(-1, len(effort)))
        z[k + 1] = np.fmax(np.fmin(later, _FAR), -_FAR).reshape(-1, count, n)
        if (k + 1) % _FORWARD_SLICE == 0:
            yield
    rates = stages.running(z[:-1], w)
    costs = stages.step * rates.sum(axis=0) + stages.terminal(z[-1])
    best, each = (costs * np.where(_arrives(rates), 1, _LOST)).argmin(axis=0), np.arange(count)
    saved = 1 - (costs[best, each] + 1e-12) / (costs[len(_SHARES) - 1] + 1e-12)
    return z[:, best, each], w[:, best, each], saved


def backward(stages: Stages, z: Array, w: Array) -> Generator[None, None, Library]:
    """Return the local models along the paths."""
    (length, count, m), n, h, effort = w.shape, z.shape[-1], stages.step, stages.effort
    yield
    transitions = stages.transitions(z, w)
    slopes, bends = np.zeros((length, count, n + m)), np.zeros((length, count, n + m, n + m))
    slopes[..., :n], bends[..., :n, :n] = stages.state_slopes(z[:-1])
    slopes[..., n:], bends[..., n:, n:] = 2 * (w - stages.trim) @ stages.r, 2 * stages.r
    slopes, bends = h * slopes, h * bends
    gradients, hessians = np.empty(z.shape), np.empty((*z.shape, n))
    gradients[-1], hessians[-1] = 2 * stages.offset(z[-1]) @ stages.value, 2 * stages.value
    (steps, best), gains = np.empty((2, *w.shape)), np.empty((*w.shape, n))
    freedoms = np.empty((*w.shape, m))
    policy = np.tile(np.eye(n + m, n), (count, 1, 1))  # How (z, w) moves with z.
    for k in range(length - 1, -1, -1):
        if (k + 1) % _BACKWARD_SLICE == 0:
            yield
        back = transposed(transitions[k])
        slope = slopes[k] + apply(back, gradients[k + 1])
        bend = bends[k] + back @ hessians[k + 1] @ transitions[k]
        freedoms[k] = np.linalg.inv(bend[:, n:, n:])
        steps[k], gains[k] = -apply(freedoms[k], slope[:, n:]), -freedoms[k] @ bend[:, n:, :n]
        best[k], freedom = allocate(w[k] + steps[k], effort, freedoms[k])
        policy[:, n:] = -freedom @ bend[:, n:, :n]
        slope += apply(bend[..., n:], best[k] - w[k])
        gradients[k] = apply(transposed(policy), slope)
        hessians[k] = transposed(policy) @ bend @ policy
    rates = stages.running(z[:-1], w)
    values = stages.terminal(z[-1]) + h * rates[::-1].cumsum(axis=0)[::-1]
    # Where the limits hold the input back already, the rest of the step is part of the actor.
    stays = ((np.abs(best) < (1 - 1e-9) * effort) | (np.abs(best - w) < 1e-9 * effort)).all(axis=2)
    beyond = (w + steps - best) * stays[..., None]
    fields = z[:-1], w - stages.trim + beyond, gains, freedoms, steps - beyond, values
    critic = gradients[:-1], hessians[:-1], np.tile(_arrives(rates), (length, 1))
    return Library(*(part.swapaxes(0, 1) for part in (*fields, *critic)))


def _arrives(rates: Array) -> Array:
    """Tell which paths come to the goal, from their costs for a second (K, …)."""
    return np.asarray(rates[-len(rates) // 8 :].mean(axis=0) <= _ARRIVED * rates.mean(axis=0))

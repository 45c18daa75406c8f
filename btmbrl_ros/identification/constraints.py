"""The best fit among the parameters that a real arm can have, by a log-det barrier method.

    minimise zᵀHz   subject to   friction ≥ 0,   pseudo-inertia of the payload ⪰ 0

z is the distance from the unconstrained fit, and H its information.
"""

import numpy as np

from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.base import Model
from btmbrl_ros.models.urdf.bodies import Body, pseudo_inertia
from btmbrl_ros.support.arrays import Array

#: The most steps for one weight of the barrier. A choice, which bounds the work.
_NEWTON_STEPS = 50


def most_likely_possible(model: Model, mean: Array, scale: Array, information: Array) -> Array:
    """Minimise zᵀ·information·z over θ = mean + scale·z, with no negative friction and a payload
    whose pseudo-inertia is positive semidefinite. A parameter whose scale is zero stays.
    """
    if not isinstance(model, Arm):
        return mean
    n, seen = model.states, (scale > 0) & (information.diagonal() > 1)
    # The constraints are one matrix that is linear in θ: Σ θᵢ·units[i] ⪰ 0.
    units, inside = np.zeros((len(mean), n + 4, n + 4)), mean.copy()
    for i in np.flatnonzero(seen[:n]):
        units[i, i, i], inside[i] = 1.0, max(mean[i], 0) + 1e-3 * scale[i]
    if seen[n:].any() and (payload := _strictly_possible(mean[n:], scale[n:] > 0)) is not None:
        units[n:, n:, n:] = [pseudo_inertia(unit) for unit in np.eye(10)]
        inside[n:] = payload
    used = units.any(axis=(0, 1))
    units = units[:, used][:, :, used]
    if not used.any() or np.linalg.eigvalsh(np.tensordot(mean, units, 1))[0] >= 0:
        return model.physical(mean)
    z = np.divide(inside - mean, scale, out=np.zeros_like(mean), where=scale > 0)
    weight = max(z @ information @ z, 1.0)
    while weight > 1e-7:
        z = _centre(z, information / weight, np.tensordot(mean, units, 1), (units.T * scale).T)
        weight /= 10
    theta = mean + scale * z
    deviation = scale * np.sqrt(np.linalg.inv(information).diagonal())
    theta[:n][(seen & (theta < 1e-3 * deviation))[:n]] = 0  # The barrier stops just short of it.
    return model.physical(theta)


def _strictly_possible(payload: Array, free: Array) -> Array | None:
    """Return a payload well inside the possible ones that differs only where `free`, if found."""
    mass = max(payload[0], 0.1) if free[0] else payload[0]
    if mass <= 0:
        return None
    found = np.where(free, Body.ball(mass, payload[1:4] / mass, 0.1).parameters(), payload)
    return found if np.linalg.eigvalsh(pseudo_inertia(found))[0] > 0 else None


def _centre(z: Array, curvature: Array, base: Array, units: Array) -> Array:
    """Minimise ½zᵀ·curvature·z − log det(base + Σ zᵢ·units[i]) by damped Newton steps.

    The function is self-concordant, so no step leaves the region where the matrix is definite.
    """
    for _ in range(_NEWTON_STEPS):
        levels, axes = np.linalg.eigh(base + np.tensordot(z, units, 1))
        if levels[0] < 1e-13 * levels[-1]:  # As near to the boundary as the arithmetic can tell.
            break
        root = axes / np.sqrt(levels)
        rows = root.T @ units @ root
        gradient = curvature @ z - np.trace(rows, axis1=1, axis2=2)
        rows = rows.reshape(len(z), -1)
        step = np.linalg.lstsq(curvature + rows @ rows.T, gradient, rcond=1e-15)[0]
        decrement = np.sqrt(max(gradient @ step, 0))
        z = z - step / (1 + decrement)
        if decrement < 1e-3:
            break
    return z

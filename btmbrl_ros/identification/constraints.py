"""The best fit among the parameters that a real arm can have, by a log-det barrier method.

    minimise zᵀHz   subject to   friction ≥ 0,   rotor inertia ≥ 0,   each pseudo-inertia ⪰ 0

z is the distance from the unconstrained fit, and H its information. The pseudo-inertias are those
of the payload and of each link that is fitted.
"""

from collections.abc import Iterator

import numpy as np

from btmbrl_ros.identification.unknowns import Unknowns
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.urdf.bodies import Body, possible, pseudo_inertia
from btmbrl_ros.models.urdf.model import UrdfArm
from btmbrl_ros.support.arrays import Array

#: The most steps for one weight of the barrier. A choice, which bounds the work.
_NEWTON_STEPS = 50
#: The line search tries these multiples of the damped Newton step.
_STRIDES = 2.0 ** np.arange(8)
#: A fitted link keeps this share of its described pseudo-inertia, so that every joint still moves
#: some inertia. A choice.
_KEPT = 0.01
_UNITS = np.array([pseudo_inertia(unit) for unit in np.eye(10)])


def most_likely_possible(
    unknowns: Unknowns, mean: Array, basis: Array, information: Array, gap: float = 1e-7
) -> Array:
    """Minimise zᵀ·information·z over the possible p = mean + basis·z, to within about `gap`."""
    if not isinstance(unknowns.model, Arm):
        return mean
    free, inside = np.abs(basis).sum(axis=1) > 0, mean.copy()
    seen = np.abs(basis) @ (information.diagonal() > 1) > 0
    signed = seen & unknowns.mask(slice(unknowns.model.states), unknowns.parts.rotors)
    # Each constraint is a 4×4 matrix that is affine in z: bases[c] + Σ zᵢ·units[c, i] ⪰ 0.
    bases, units = [], []
    for i in np.flatnonzero(signed):
        size = np.abs(basis[i]).max()
        bases.append(np.diag([mean[i] / size, 1, 1, 1]))
        units.append(np.multiply.outer(basis[i] / size, np.diag([1, 0, 0, 0])))
        inside[i] = max(mean[i], 0) + 1e-3 * size
    for part, rest, start in _bodies(unknowns, mean, free, seen):
        bases.append(pseudo_inertia(mean[part] + rest))
        units.append(np.tensordot(basis[part].T, _UNITS, 1))
        inside[part] = start
    found = mean.copy()
    if bases and np.linalg.eigvalsh(bases).min() < 0:
        sizes = np.linalg.norm(basis, axis=0)
        z = np.linalg.lstsq(basis / sizes, inside - mean, rcond=None)[0] / sizes
        weight = max(z @ information @ z, 1.0)
        while weight > gap:
            z = _centre(z, information / weight, np.array(bases), np.array(units))
            weight /= 10
        found += basis @ z
        deviation = np.sqrt((basis @ np.linalg.inv(information) * basis).sum(axis=1))
        found[signed & (found < 1e-3 * deviation)] = 0  # The barrier stops just short of it.
    found[unknowns.parts.theta] = unknowns.model.physical(found[unknowns.parts.theta])
    return found


def _bodies(
    unknowns: Unknowns, mean: Array, free: Array, seen: Array
) -> Iterator[tuple[slice, Array, Array]]:
    """Yield the place in p of each body that is fitted, what to add to make it one that must be
    possible, and a value well inside the possible ones."""
    model, payload, links = unknowns.model, unknowns.parts.payload, unknowns.parts.links
    if seen[payload].any() and (start := _inner(mean[payload], free[payload])) is not None:
        yield payload, np.zeros(10), start
    if isinstance(model, UrdfArm) and free[links].any():
        for index, (link, near) in enumerate(zip(model.links, unknowns.bodies, strict=True)):
            first = links.start + 10 * index
            kept = _KEPT * possible(link, np.inf)
            yield slice(first, first + 10), link - kept, near - link


def _inner(payload: Array, free: Array) -> Array | None:
    """Return a payload well inside the possible ones that differs only where `free`, if found."""
    mass = max(payload[0], 0.1) if free[0] else payload[0]
    if mass <= 0:
        return None
    found = np.where(free, Body.ball(mass, payload[1:4] / mass, 0.1).parameters(), payload)
    return found if np.linalg.eigvalsh(pseudo_inertia(found))[0] > 0 else None


def _centre(z: Array, curvature: Array, bases: Array, units: Array) -> Array:
    """Minimise ½zᵀ·curvature·z − Σ log det(bases[c] + Σ zᵢ·units[c, i]) by Newton's method.

    The function is self-concordant, so the damped step never leaves the region where the matrices
    are definite. A longer one is taken where it does better.
    """
    for _ in range(_NEWTON_STEPS):
        levels, axes = np.linalg.eigh(bases + np.tensordot(z, units, (0, 1)))
        if (levels[:, 0] < 1e-13 * levels[:, -1]).any():  # As near as the arithmetic can tell.
            break
        root = (axes / np.sqrt(levels)[:, None])[:, None]
        whitened = (root.swapaxes(2, 3) @ units @ root).swapaxes(0, 1)
        gradient = curvature @ z - np.einsum('icjj->i', whitened)
        rows = whitened.reshape(len(z), -1)
        step = _solve_scaled(curvature + rows @ rows.T, gradient)
        decrement = np.sqrt(max(gradient @ step, 0))
        if decrement < 1e-2:
            break
        lengths = _STRIDES / (1 + decrement)
        left = 1 - np.outer(lengths, np.linalg.eigvalsh(np.tensordot(step, whitened, 1)))
        cost = lengths * (step @ curvature @ (np.outer(step, lengths / 2) - z[:, None]))
        cost -= np.log(np.maximum(left, 1e-300)).sum(axis=1)
        z = z - step * lengths[np.where(left.min(axis=1) > 0, cost, np.inf).argmin()]
    return z


def _solve_scaled(matrix: Array, vector: Array) -> Array:
    """Solve a positive definite system whose diagonal spans many orders of magnitude."""
    scale = matrix.diagonal() ** -0.5
    scaled = matrix * np.outer(scale, scale) + 1e-14 * np.eye(len(scale))
    return scale * np.linalg.solve(scaled, scale * vector)

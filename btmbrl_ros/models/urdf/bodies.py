"""Rigid bodies, and their ten inertial parameters.

The parameters are the mass m, the first moment m·c, and the inertia about the frame's origin in
the order xx, xy, yy, xz, yz, zz. The dynamics are linear in them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from btmbrl_ros.compiling.branches import larger, when
from btmbrl_ros.support.arrays import Array

#: m/s².
GRAVITY = 9.81
TENSOR = {'ixx': (0, 0), 'ixy': (0, 1), 'iyy': (1, 1), 'ixz': (0, 2), 'iyz': (1, 2), 'izz': (2, 2)}
NAMES = ('mass', 'moment x', 'moment y', 'moment z', *(f'inertia {name[1:]}' for name in TENSOR))
_ROWS, _COLUMNS = np.array(list(TENSOR.values())).T
_SYMMETRIC = np.array([[4, 5, 7], [5, 6, 8], [7, 8, 9]])
_EYE = np.eye(3)


class Body(NamedTuple):
    """A mass, its centre, and the inertia about that centre."""

    mass: float
    centre: Array
    inertia: Array

    @classmethod
    def of(cls, parameters: Array) -> Body:
        """Return the body that has these ten parameters."""
        mass = float(parameters[0])
        centre = parameters[1:4] / mass if mass > 0 else np.zeros(3)
        return cls(mass, centre, parameters[_SYMMETRIC] - _inertia(mass * np.outer(centre, centre)))

    @classmethod
    def ball(cls, mass: float, centre: Array, radius: float) -> Body:
        """Return a solid ball."""
        return cls(mass, centre, 0.4 * mass * radius**2 * _EYE)

    def parameters(self) -> Array:
        """Return the ten parameters."""
        inertia = self.inertia + _inertia(self.mass * np.outer(self.centre, self.centre))
        return np.array([self.mass, *(self.mass * self.centre), *inertia[_ROWS, _COLUMNS]])

    def moved(self, frame: Array) -> Body:
        """Return the body as seen from outside `frame` (4, 4), in which it is given."""
        turn = frame[:3, :3]
        return Body(self.mass, turn @ self.centre + frame[:3, 3], turn @ self.inertia @ turn.T)


def possible(parameters: Array, reach: float) -> Array:
    """Return physically possible parameters: these, if some distribution of mass has them.

    Otherwise the inertia gives way, since motion determines it least, and gravity's terms stay.
    The mass grows only if its centre would lie both beyond `reach` and beyond what the inertia
    allows.
    """
    mass, moment, inertia = parameters[0], parameters[1:4], parameters[_SYMMETRIC]
    half_trace = (parameters[4] + parameters[6] + parameters[9]) / 2
    size = (moment @ moment) ** 0.5
    grown = larger(mass, size**2 / (larger(half_trace, size * reach) + 1e-200))
    offset = moment[:, None] * (moment / (grown + 1e-200))
    spreads, axes = np.linalg.eigh(half_trace * _EYE - inertia - offset)

    def mended() -> Array:
        inertia = _inertia((axes * np.maximum(spreads, 0)) @ axes.T + offset)
        return np.concatenate([[grown], moment, inertia[_ROWS, _COLUMNS]])

    impossible = (spreads[0] < -1e-12 * half_trace) | (grown > mass * (1 + 1e-12))
    return when(impossible, mended, parameters)


def pseudo_inertia(parameters: Array) -> Array:
    """Return ∫(r, 1)(r, 1)ᵀ dm, which is positive semidefinite for just the possible bodies."""
    inertia, moment = parameters[_SYMMETRIC], parameters[1:4, None]
    return np.block([[inertia.trace() / 2 * _EYE - inertia, moment], [moment.T, parameters[0]]])


def placement(xyz: Sequence[float], rpy: Sequence[float]) -> Array:
    """Return the (4, 4) frame of an `<origin>`."""
    frame = np.eye(4)
    roll, pitch, yaw = (rotation(axis, angle) for axis, angle in zip(_EYE, rpy, strict=True))
    frame[:3, :3], frame[:3, 3] = yaw @ pitch @ roll, xyz
    return frame


def rotation(axis: Array, angle: float) -> Array:
    """Return the rotation about a unit axis."""
    cross = skew(axis)
    return _EYE + math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross


def skew(vector: Array) -> Array:
    """Return the matrix of the cross product with a vector."""
    x, y, z = vector
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])


def spatial(parameters: Array) -> Array:
    """Return the (6, 6) inertia that acts on a linear velocity followed by an angular one."""
    moment = skew(parameters[1:4])
    return np.block([[parameters[0] * _EYE, -moment], [moment, parameters[_SYMMETRIC]]])


def _inertia(second_moment: Array) -> Array:
    return second_moment.trace() * _EYE - second_moment

"""Arms: M(q, θ) v̇ + c(q, v, θ) + gravity(q, θ) + friction(v, θ) = u, with x = (q, v)."""

from abc import abstractmethod
from typing import NamedTuple, TypeGuard

import numpy as np

from btmbrl_ros.models.base import Model
from btmbrl_ros.support.arrays import Array, apply, clip

_COFACTOR_SIGNS = np.array([[1.0, -1.0], [-1.0, 1.0]])


class JointUnits(NamedTuple):
    """The units of one joint's quantities."""

    position: str
    velocity: str
    effort: str
    viscous: str
    inertia: str


TURNING = JointUnits('rad', 'rad/s', 'N·m', 'N·m·s/rad', 'kg·m²')
SLIDING = JointUnits('m', 'm/s', 'N', 'N·s/m', 'kg')
_PAYLOAD_UNITS = ('kg', *['kg·m'] * 3, *['kg·m²'] * 6)


class Rigid(NamedTuple):
    """Rigid-body terms, stacked along a first axis: (·, n, n), (·, n) and (·, n)."""

    inertia: Array
    coriolis: Array
    gravity: Array


class Arm(Model):
    """An arm with n joints. θ is n viscous frictions, n Coulomb frictions, then any payload."""

    #: Coulomb friction is its coefficient times tanh(v / slip_speed).
    slip_speed = 1.0
    #: Whether a joint of the real arm sticks, so that its friction at rest is not determined.
    sticks = False
    #: The share by which a motor's torque may differ from its command.
    torque_error = 0.0

    def __init__(self, joints: tuple[str, ...], payload: tuple[str, ...] = ()) -> None:
        self.joints = joints
        self.inputs = len(joints)
        self.states = 2 * self.inputs
        self.parameters = self.states + len(payload)
        self.known_gain = not payload
        self._payload = payload
        self.units = (TURNING,) * self.inputs

    @abstractmethod
    def rigid(self, x: Array, theta: Array) -> Rigid:
        """Return the rigid-body terms at θ for each of a batch of states."""

    def rigid_parts(self, x: Array) -> Rigid:
        """Return, for one state, the terms of the bare arm, then per unit of each unknown.

        The unknowns are those after the frictions that enter linearly, extras included. So the
        terms are the sum of these parts, weighted by (1, *θ[2n:]). Do not write to the result.
        """
        return self.rigid(x[None], np.zeros(self.parameters))

    def link_weight(self, x: Array) -> Array:
        """Return the torque that carries the described links, whoever supplies it."""
        return self.rigid_parts(x).gravity[0]

    def lightest(self, lower: Array) -> Array:
        """Return the weights of `rigid_parts` that give the least inertia of a prior range."""
        return np.ones(1)

    def heaviest(self, lower: Array, upper: Array) -> Array:
        """Return a θ for each extreme load of a prior range, which covers the extras too."""
        return lower[None]

    def carrying(self, x: Array, torque: Array, lower: Array, upper: Array) -> Array:
        """Return as much of a torque as the arm's weight explains, within a prior range."""
        gravity = self.rigid_parts(x).gravity
        unknown = slice(self.states, self.states + len(gravity) - 1)
        ends = gravity[1:] * np.array([lower[unknown], upper[unknown]])[..., None]
        motors = self.torque_error * np.abs(gravity[0])
        least, most = ends.min(axis=0).sum(axis=0) - motors, ends.max(axis=0).sum(axis=0) + motors
        return gravity[0] + clip(torque - gravity[0], least, most)

    @property
    def state_names(self) -> tuple[str, ...]:
        return tuple(f'{j} {kind}' for kind in ('position', 'velocity') for j in self.joints)

    @property
    def input_names(self) -> tuple[str, ...]:
        return self.joints

    @property
    def parameter_names(self) -> tuple[str, ...]:
        friction = (f'{j} {kind}' for kind in ('viscous', 'coulomb') for j in self.joints)
        return (*friction, *self._payload)

    @property
    def goal_names(self) -> tuple[str, ...]:
        return self.joints

    @property
    def state_units(self) -> tuple[str, ...]:
        return *(each.position for each in self.units), *(each.velocity for each in self.units)

    @property
    def input_units(self) -> tuple[str, ...]:
        return tuple(each.effort for each in self.units)

    @property
    def parameter_units(self) -> tuple[str, ...]:
        viscous = (each.viscous for each in self.units)
        return *viscous, *self.input_units, *_PAYLOAD_UNITS[: len(self._payload)]

    def friction_shapes(self, v: Array) -> Array:
        """Return the friction torque per unit of each friction parameter, (…, 2n)."""
        return np.concatenate([v, np.tanh(v / self.slip_speed)], axis=-1)

    def friction(self, v: Array, theta: Array) -> Array:
        """Return the friction torque at the joint velocities v, (…, n)."""
        n = self.inputs
        parts = self.friction_shapes(v) * theta[..., : 2 * n]
        return parts[..., :n] + parts[..., n:]

    def affine(self, x: Array, theta: Array) -> tuple[Array, Array]:
        v = x[:, self.inputs :]
        inertia, coriolis, gravity = self.rigid(x, theta)
        mobility = _inverse(inertia)
        coasting = -apply(mobility, coriolis + gravity + self.friction(v, theta))
        gain = np.concatenate([np.zeros_like(mobility), mobility], axis=1)
        return np.concatenate([v, coasting], axis=1), gain

    def terms(self, x: Array) -> tuple[Array, Array, Array]:
        if not self.known_gain:
            raise TypeError('with a payload, the dynamics are not affine in θ; use affine(x, θ)')
        known, gain = self.affine(x, np.zeros(self.parameters))
        shapes = self.friction_shapes(x[:, None, self.inputs :])
        return known, -np.concatenate([gain, gain], axis=2) * shapes, gain

    def trim(self, x: Array, theta: Array) -> Array:
        return self.rigid(x, theta).gravity


def has_stiction(model: Model) -> TypeGuard[Arm]:
    """Tell whether a model is an arm whose joints stick, as one from a description is."""
    return isinstance(model, Arm) and model.sticks


def _inverse(inertia: Array) -> Array:
    """Invert a batch of symmetric matrices. For two joints, the closed form is much the faster."""
    if inertia.shape[1] != 2 or len(inertia) < 16:
        return np.linalg.inv(inertia)
    determinant = inertia[:, 0, 0] * inertia[:, 1, 1] - inertia[:, 0, 1] ** 2
    return inertia[:, ::-1, ::-1] * _COFACTOR_SIGNS / determinant[:, None, None]

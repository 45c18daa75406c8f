"""A pole that is hinged on a driven cart."""

import numpy as np

from btmbrl_ros.models.base import Model
from btmbrl_ros.support.arrays import Array

#: The masses, kg; the length of the pole, a uniform rod, m; and gravity, m/s².
CART, POLE, LENGTH, GRAVITY = 1.0, 0.1, 1.0, 9.81
_MOMENT, _INERTIA = POLE * LENGTH / 2, POLE * LENGTH**2 / 3


class CartPole(Model):
    """M(angle)·acceleration = (force on the cart, torque on the pole), with viscous friction on
    each. A positive angle leans from upright toward a positive position."""

    states, inputs, parameters = 4, 1, 2
    state_names = ('position', 'angle', 'speed', 'angular speed')
    state_units = ('m', 'rad', 'm/s', 'rad/s')
    input_names, input_units = ('force',), ('N',)
    parameter_names, parameter_units = ('cart friction', 'pole friction'), ('N·s/m', 'N·m·s/rad')
    compiles = True

    def terms(self, x: Array) -> tuple[Array, Array, Array]:
        _, angle, speed, spin = x.T
        lean, coupling = _MOMENT * np.sin(angle), _MOMENT * np.cos(angle)
        inverse = np.empty((len(x), 2, 2), like=x)  # Of M.
        inverse[:, 0, 0], inverse[:, 1, 1] = _INERTIA, CART + POLE
        inverse[:, 0, 1] = inverse[:, 1, 0] = -coupling
        inverse /= ((CART + POLE) * _INERTIA - coupling**2)[:, None, None]
        by_force, by_torque = inverse[..., 0], inverse[..., 1]

        f1, f2, g = (np.zeros((len(x), 4, *more), like=x) for more in ((), (2,), (1,)))
        f1[:, :2] = x[:, 2:]
        f1[:, 2:] = lean[:, None] * (by_force * spin[:, None] ** 2 + by_torque * GRAVITY)
        f2[:, 2:, 0], f2[:, 2:, 1] = -by_force * speed[:, None], -by_torque * spin[:, None]
        g[:, 2:, 0] = by_force
        return f1, f2, g

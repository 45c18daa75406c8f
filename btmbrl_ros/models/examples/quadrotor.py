"""A drone of the size of a Crazyflie, in a vertical plane. Its mass puts θ into the input gain."""

import numpy as np

from btmbrl_ros.models.base import Model
from btmbrl_ros.support.arrays import Array

#: The nominal mass, kg; the arm, m; the inertia, kg·m²; and gravity, m/s².
MASS, ARM, INERTIA, GRAVITY = 0.027, 0.0397, 1.4e-5, 9.81


class Quadrotor(Model):
    """Each input is the thrust of one side beyond that at which the nominal mass hovers.

    The motion is linear in 1/mass, so that is the parameter. A positive pitch tilts the thrust
    toward a positive x.
    """

    states, inputs, parameters = 6, 2, 2
    state_names = ('x', 'z', 'pitch', 'x speed', 'z speed', 'pitch rate')
    state_units = ('m', 'm', 'rad', 'm/s', 'm/s', 'rad/s')
    input_names, input_units = ('left thrust', 'right thrust'), ('N', 'N')
    parameter_names, parameter_units = ('inverse mass', 'drag'), ('1/kg', '1/s')
    compiles = True

    def terms(self, x: Array) -> tuple[Array, Array, Array]:
        f1, f2, g = (np.zeros((len(x), 6, *more), like=x) for more in ((), (2,), (2,)))
        f1[:, :3], f1[:, 4] = x[:, 3:], -GRAVITY
        f2[:, 3:5, 0], f2[:, 3:5, 1] = MASS * GRAVITY * _upward(x), -x[:, 3:5]
        g[:, 5] = ARM / INERTIA, -ARM / INERTIA
        return f1, f2, g

    def gain_terms(self, x: Array) -> Array:
        g2 = np.zeros((len(x), 6, 2, 2), like=x)
        g2[:, 3:5, :, 0] = _upward(x)[..., None]
        return g2


def _upward(x: Array) -> Array:
    """Return the direction (N, 2) of the thrust."""
    return np.array([np.sin(x[:, 2]), np.cos(x[:, 2])], like=x).T

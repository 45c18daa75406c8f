"""A pendulum with a motor at its pivot, of the size of Gymnasium's Pendulum-v1."""

import numpy as np

from btmbrl_ros.models.base import Model
from btmbrl_ros.support.arrays import Array

#: About the pivot, kg·m²: a rod of 1 kg and 1 m.
INERTIA = 1 / 3


class Pendulum(Model):
    """acceleration = gravity·sin(angle) − friction·speed + torque/inertia. Zero is upright."""

    states, inputs, parameters = 2, 1, 2
    state_names, state_units = ('angle', 'speed'), ('rad', 'rad/s')
    input_names, input_units = ('torque',), ('N·m',)
    parameter_names, parameter_units = ('gravity', 'friction'), ('1/s²', '1/s')
    compiles = True

    def terms(self, x: Array) -> tuple[Array, Array, Array]:
        angle, speed = x.T
        f1, f2, g = (np.zeros((len(x), 2, *more), like=x) for more in ((), (2,), (1,)))
        f1[:, 0] = speed
        f2[:, 1, 0], f2[:, 1, 1] = np.sin(angle), -speed
        g[:, 1, 0] = 1 / INERTIA
        return f1, f2, g

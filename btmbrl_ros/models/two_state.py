"""The paper's two-state system."""

import numpy as np

from btmbrl_ros.models.base import Model
from btmbrl_ros.support.arrays import Array


class TwoState(Model):
    """ẋ₁ = θ₁x₂ and ẋ₂ = θ₂x₁ + θ₃x₂ + θ₄x₂g² + gu, with g = cos 2x₁ + 2."""

    states, inputs, parameters = 2, 1, 4
    compiles = True

    def terms(self, x: Array) -> tuple[Array, Array, Array]:
        g = np.cos(2 * x[:, 0]) + 2
        regressor = np.zeros((len(x), 2, 4), like=x)
        regressor[:, 0, 0] = x[:, 1]
        regressor[:, 1, 1:3] = x
        regressor[:, 1, 3] = x[:, 1] * g * g
        gain = np.zeros((len(x), 2, 1), like=x)
        gain[:, 1, 0] = g
        return np.zeros_like(x), regressor, gain

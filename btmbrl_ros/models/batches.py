"""A model's rates and their derivatives for a batch, in which each row may have its own u and θ."""

from collections.abc import Callable

import numpy as np

from btmbrl_ros.models.base import Model
from btmbrl_ros.support.arrays import Array, apply

#: The step of the forward differences, as a share of each variable's size.
_STEP = 1e-6


def regression(model: Model, x: Array, u: Array) -> tuple[Array, Array]:
    """Return a (N, n) and Y (N, n, p) such that ẋ = a + Yθ."""
    known, regressor, gain = model.terms(x)
    uncertain = model.gain_terms(x)
    if uncertain is not None:
        regressor = regressor + (u[:, None, None] @ uncertain)[:, :, 0]
    return known + apply(gain, u), regressor


def rates(model: Model, x: Array, u: Array, theta: Array) -> Array:
    """Return ẋ (N, n), for one θ or a row of θ for each state."""
    known, regressor = regression(model, x, u)
    return known + apply(regressor, theta)


def jacobian(function: Callable[[Array], Array], at: Array, size: Array) -> tuple[Array, Array]:
    """Return a function of rows at `at` (N, k), and its derivatives (N, n, k).

    The function gets k + 1 rows in turn for each row of `at`. `size` is that of each variable.
    """
    count, k = at.shape
    steps = _STEP * size
    values = function((at[:, None] + steps * np.eye(k + 1, k, -1)).reshape(-1, k))
    values = values.reshape(count, k + 1, -1)
    return values[:, 0], (values[:, 1:] - values[:, :1]).swapaxes(1, 2) / steps


def linearised(model: Model, x: Array, u: Array, theta: Array, size: Array) -> tuple[Array, Array]:
    """Return ẋ (N, n) and its derivatives (N, n, n + m) in x and u, whose sizes are `size`."""
    n = model.states
    thetas = np.repeat(np.broadcast_to(theta, (len(x), model.parameters)), len(size) + 1, axis=0)
    return jacobian(lambda z: rates(model, z[:, :n], z[:, n:], thetas), np.hstack([x, u]), size)

"""A task in units of its limits: the box is |z| < 1, and an input of 1 is a large one."""

import itertools

import numpy as np

from btmbrl_ros.models.batches import linearised, rates
from btmbrl_ros.problem.bounds import Prior
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.support.halton import halton

#: With more uncertain parameters than this, a seeded choice of corners stands for all.
MOST_PARAMETERS = 8
#: How many states of the box the sizes are taken from. A choice.
_STATES = 64


def uncertain(prior: Prior) -> int:
    """Return how many parameters have a range."""
    return int(np.count_nonzero(prior.upper > prior.lower))


def corners(prior: Prior) -> Array:
    """Return corners of the prior range of θ, one to a row."""
    lower, upper, _ = prior
    if uncertain(prior) <= MOST_PARAMETERS:
        choices = (sorted({low, high}) for low, high in zip(lower, upper, strict=True))
        return np.array(list(itertools.product(*choices)))
    high = np.random.default_rng(0).random((2**MOST_PARAMETERS, len(lower))) < 0.5
    return np.where(high, upper, lower)


class Scaled:
    """x = middle + half·z and u = unit·w, for a model that is not an arm.

    An input's unit is its limit, or what would cross half the box in `time` seconds if that is
    less.
    """

    def __init__(self, task: Task, time: float) -> None:
        self.model, limits = task.model, task.limits
        self.states, self.inputs = n, m = task.model.states, task.model.inputs
        self.middle, self.half, self.unit = limits.middle, limits.width / 2, np.ones(m)
        self.corners = corners(task.prior)
        z = 2 * halton(_STATES, n) - 1
        thetas = self.corners[np.arange(_STATES) % len(self.corners)]
        slopes = np.nan_to_num(self.linearised(z, np.zeros((_STATES, m)), thetas)[1])
        strength = np.abs(slopes[..., n:]).max(axis=(0, 1))
        self.unit = np.minimum(limits.effort, 1 / np.where(strength > 0, time * strength, 1.0))
        #: The limit on w.
        self.effort = np.minimum(limits.effort / self.unit, 1e9)
        #: The gain of w at states across the box, and the fastest mode without feedback there, 1/s.
        self.gains = slopes[..., n:] * self.unit
        self.fastest = float(np.abs(np.linalg.eigvals(slopes[..., :n])).max())

    def of(self, x: Array) -> Array:
        """Return z."""
        return (x - self.middle) / self.half

    def trim(self, x: Array, theta: Array) -> Array:
        """Return the w that comes closest to keeping the state x where it is."""
        return np.asarray(self.model.trim(x[None], theta)[0] / self.unit)

    def rates(self, z: Array, w: Array, theta: Array) -> Array:
        """Return ż for a batch."""
        return rates(self.model, self.middle + self.half * z, self.unit * w, theta) / self.half

    def midpoint(
        self, z: Array, w: Array, theta: Array, time: Array | float
    ) -> tuple[Array, Array]:
        """Return the middle and the end of a step under a held input, by the midpoint rule."""
        middle = z + time / 2 * self.rates(z, w, theta)
        return middle, z + time * self.rates(middle, w, theta)

    def linearised(self, z: Array, w: Array, theta: Array) -> tuple[Array, Array]:
        """Return ż (N, n) and its derivatives (N, n, n + m) in z and w."""
        size, x = np.append(self.half, self.unit), self.middle + self.half * z
        rate, slopes = linearised(self.model, x, self.unit * w, theta, size)
        return rate / self.half, slopes * size / self.half[:, None]

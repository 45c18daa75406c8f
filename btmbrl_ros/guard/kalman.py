"""What the guard learns by itself: a Kalman filter on the unknowns π of an arm's dynamics.

    F[χu] = F[χY(q, v, v̇)]·π + noise

F is a low-pass filter, and χ is 1 while a joint slides. π is θ, the rotors and the errors of the
links' masses, then two weights for the unknown delay, and an offset for each joint. The
result is used for confidence bounds on inertia and friction, and never for the torque that carries
the arm, which the guard measures.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from btmbrl_ros.compiling import solvers
from btmbrl_ros.compiling.branches import larger, surely, when
from btmbrl_ros.estimation.posterior import project
from btmbrl_ros.guard.filters import acceleration_variance, bandwidth, low_pass
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.bounds import Prior
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import Array, clip

#: A confidence bound lies this many deviations from the mean. A choice.
CONFIDENCE = 2.0
#: The noise that F leaves in an acceleration, rad/s². More would bias the inertia low. Empirical.
_QUIET = 0.1
#: That noise also counts this many times the inertia's deviation. Otherwise, noise alone would seem
#: to show a joint without inertia. Empirical.
_NOISE_DOUBT = 3.0
#: The errors of a row: as a share of its rigid-body terms, and of the change of the torque within
#: `max_delay`. Empirical.
_MODEL_ERROR, _TIMING_ERROR = 0.03, 0.1
#: u is the torque for a delay of half `max_delay`, plus the weights times its differences from
#: those for none and for all of it. This is a weight's deviation. A choice.
_DELAY = 0.5
#: An offset's deviation, as a share of the most gravity on its joint. Empirical.
_OFFSET = 0.02
#: In a second, a parameter drifts by the first share of its value, and an offset by the second of
#: its deviation. Empirical.
_DRIFT, _OFFSET_DRIFT = 0.02, 0.3
#: Rows that miss by more deviations than the first count for less, and give back the second share
#: of the prior's variance, as when a payload is dropped. Empirical.
_GATE, _REOPEN = 4.0, 0.05
#: A row counts once F[χ] is above this. A choice.
_SLID = 0.01


class Knowledge(NamedTuple):
    """Confidence bounds at one pose."""

    #: The likely weights of `Arm.rigid_parts`.
    weights: Array
    #: The least, the likely and the most of the 2n frictions, (3, 2n).
    friction: Array
    #: The same of the inertia, and the deviation of each element.
    least: Array
    likely: Array
    most: Array
    deviation: Array


class ParameterFilter:
    """`mean` and `covariance` are in deviations of the prior, about its first guess."""

    def __init__(self, arm: Arm, prior: Prior, sampling: Sampling, gravity: Array) -> None:
        """`prior` covers θ and the extras, and `gravity` is the most on each joint."""
        n, self._arm, self._sampling = arm.inputs, arm, sampling
        count = arm.states + len(arm.rigid_parts(np.zeros(arm.states)).inertia) - 1

        def laid_out(values: Array, bare: float, rest: Array | float) -> Array:
            return np.append(np.insert(values[:count], 2 * n, bare), np.resize(rest, 2 + n))

        self._lower = laid_out(prior.lower, 1, -np.inf)
        self._upper = laid_out(prior.upper, 1, np.inf)
        self._first = laid_out(prior.initial, 1, 0.0)
        self._scale = laid_out(prior.deviation, 0, np.append([_DELAY] * 2, _OFFSET * gravity))
        self._rigid = slice(2 * n, count + 1)
        self._floor = arm.lightest(prior.lower)
        self.rows = np.zeros((2, n, len(self._first) + 2))
        self.forget()

    def forget(self) -> None:
        """Go back to the prior."""
        self.mean, self.covariance = np.zeros(len(self._first)), np.eye(len(self._first))

    def observe(
        self,
        regressor: Array,
        torques: Array,
        slides: Array,
        inertia: Array,
        dt: float,
        error: float,
    ) -> None:
        """Take in an interval: its Y, the torques for the three delays, χ, the parts of the
        inertia, its length, and the bound on the error of a velocity."""
        n, sampling, scale = len(slides), self._sampling, self._scale
        u, changes = torques[1], (torques[1] - torques[::2]).T
        omega = bandwidth(sampling, error, _QUIET)
        row = np.column_stack([regressor, changes, np.eye(n), u, np.abs(changes).sum(axis=1)])
        low_pass(self.rows, row * slides[:, None], omega, dt)
        rows, (torque, unrest) = self.rows[1, :, :-2], self.rows[1, :, -2:].T
        stuck = rows[:, -n:].diagonal() < _SLID
        if surely(stuck.all()):
            return
        pi = clip(self._first + scale * self.mean, self._lower, self._upper)
        rigid = self._rigid
        units = inertia.diagonal(axis1=1, axis2=2) * scale[rigid, None]
        doubt = _NOISE_DOUBT**2 * np.abs((self.covariance[rigid, rigid] @ units * units).sum(0))
        likely = (pi[rigid] @ inertia.reshape(len(inertia), -1)).reshape(n, n)
        variance = (
            acceleration_variance(sampling, error, omega) * ((likely**2).sum(axis=1) + doubt)
            + (_TIMING_ERROR * unrest) ** 2
            + (_MODEL_ERROR * np.abs(rows[:, 2 * n :]) @ np.abs(pi[2 * n :])) ** 2
        )
        # F's outputs are independent only 4/ω apart.
        variance = variance * larger(4 / (omega * dt), 1) + 1e-14 + 1e12 * stuck
        drift = np.minimum(_DRIFT * np.abs(pi) / (scale + 1e-12), 1)
        drift[-n:] = _OFFSET_DRIFT
        drift = dt * drift**2 * (self.covariance.diagonal() < 1)
        covariance, target = self.covariance + np.diag(drift), torque - rows @ self._first
        updated = partial(update, self.mean, covariance, rows * scale, target, variance)
        self.mean, self.covariance = when(~stuck.all(), updated, (self.mean, self.covariance))

    def knowledge(self, inertia: Array) -> Knowledge:
        """Return the bounds at the pose that has these parts of the inertia."""
        arm, scale, rigid, count = self._arm, self._scale, self._rigid, self._arm.states
        mean = self._first + scale * self.mean
        pi = project(mean, self.covariance, scale, self._lower, self._upper)
        theta = arm.physical(np.concatenate([pi[:count], pi[count + 1 : rigid.stop]]))
        weights = np.concatenate([[1.0], theta[count:]])
        spread = CONFIDENCE * (scale * np.sqrt(np.abs(self.covariance.diagonal())))[:count]
        friction = np.maximum(theta[:count] + np.outer([-1, 0, 1], spread), self._lower[:count])
        choices = np.array([self._floor, pi[rigid], weights], like=pi)
        bounds = inertia_bounds(inertia, choices, scale[rigid], self.covariance[rigid, rigid])
        return Knowledge(weights, friction, *bounds)


def update(
    mean: Array, covariance: Array, rows: Array, target: Array, variance: Array
) -> tuple[Array, Array]:
    """Return the mean and the covariance after the rows·π = target, which have this variance."""
    error = target - rows @ mean
    excess = (error / _GATE) ** 2 - (rows @ covariance * rows).sum(axis=1) - variance
    covariance = when(excess.max() > 0, partial(_reopened, covariance), covariance)
    variance = variance + np.maximum(excess, 0)
    columns = covariance @ rows.T
    gain = solvers.solve(rows @ columns + np.diag(variance), columns.T)
    covariance = covariance - columns @ gain
    return mean + error @ gain, (covariance + covariance.T) * 0.5


def _reopened(covariance: Array) -> Array:
    return (1 - _REOPEN) * covariance + _REOPEN * np.eye(len(covariance))


def inertia_bounds(
    parts: Array, weights: Array, scale: Array, covariance: Array
) -> tuple[Array, Array, Array, Array]:
    """Return the least, the likely and the most inertia, and the deviation of each element.

    The inertia is a weighted sum of `parts`. `weights` has three rows: the lightest, the estimate,
    which has this covariance in units of `scale`, and the estimate made physically possible. That
    can add far more inertia than the deviation, so the lower bound does not use it. The deviation
    of the matrix is the root of E[δM·δM], in coordinates in which the inertia is near I.
    """
    count, n, _ = parts.shape
    flat = parts.reshape(count, n * n)
    least, mean, likely = (weights @ flat).reshape(3, n, n)
    if not scale.any():
        return likely, likely, likely, 0 * likely
    units = flat * scale[:, None]
    mixed = covariance @ units
    deviation = np.sqrt(np.abs((units * mixed).sum(axis=0))).reshape(n, n)
    root = solvers.cholesky(likely + np.diag(deviation.diagonal()))
    white = solvers.inverse(root)
    left = (units.reshape(-1, n) @ (white.T @ white)).reshape(count, n, n).swapaxes(1, 2)
    levels, axes = solvers.eigh(white @ left.reshape(-1, n).T @ mixed.reshape(-1, n) @ white.T)
    spread = CONFIDENCE * (axes * np.sqrt(np.abs(levels))) @ axes.T
    levels, axes = solvers.eigh(white @ (mean - least) @ white.T - spread)
    axes = root @ axes
    least = least + (axes * np.maximum(levels, 0)) @ axes.T
    return least, likely, likely + root @ spread @ root.T, deviation

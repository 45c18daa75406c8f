"""The default estimator: weighted least squares on the dynamics integrated over short windows.

Each window gives rows Y θ = z (`regression.py`). They are divided by their standard deviation

    σ² = (measurement noise)² + (error from the unknown delay)² + (error of the model)²

and added to the posterior. The paper's filters Y and G_f thus restart with each window, so errors
do not pile up in them. An arm whose joints stick has its windows tapered by the Hann function, so
that the noise of its velocities does not bias the inertia low. Its extras are estimated with θ.

A change of θ is detected by a test on the innovations. A window that fails it is kept out of the
posterior, and starts an alternative one. If that explains the motion for `patience` seconds, it
takes over. A push ends sooner, and leaves no trace.
"""

import math
from typing import NamedTuple

import numpy as np

from btmbrl_ros.compiling.compiled import Compiled
from btmbrl_ros.estimation.posterior import Posterior
from btmbrl_ros.estimation.regression import Increment, increment
from btmbrl_ros.models.arm import Arm, has_stiction
from btmbrl_ros.models.base import Model
from btmbrl_ros.problem.bounds import Prior
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.support.arrays import Array, finite

#: The error of the quadrature and the model, as a share of the terms of a row. Empirical.
_RELATIVE_ERROR = 0.005
#: The gate on a row's innovation, in deviations. Gaussian noise fails it once in 16,000 rows.
_OUTLIER = 4.0
#: Factors on the assumed noise: at each window that no θ explains, at each window that θ̂
#: explains, and the most in all. Empirical.
_NOISE_GROWTH, _NOISE_DECAY, _NOISE_CAP = 1.1, 0.9995, 1e4
#: The data contradict the prior where they lie this many deviations beyond it. A choice, for dozens
#: of parameters that are tested again and again, many of which truly lie on a bound.
_CONTRADICTION = 4.0


class Windowing(NamedTuple):
    """The length of a window, and how long a change of θ must last to be believed, in seconds."""

    window: float
    patience: float


class LeastSquares:
    """`theta` is θ̂, within the prior range and physically possible. `prior` covers the extras too.

    `deviation` is that of θ̂ and then the extras, and `excess` is how far the data put each beyond
    the prior range, where they do so clearly.
    """

    stopped = False

    def __init__(
        self,
        model: Model,
        prior: Prior,
        sampling: Sampling,
        windows: Windowing,
        compiles: bool = False,
    ) -> None:
        self._model, self._period, self._delay = model, sampling.period, sampling.delay
        self._window, self._patience = windows.window * (1 - 1e-6), windows.patience
        self._noise = max(sampling.velocity_noise, 1e-6) / np.sqrt(3)
        self._posterior, self._alternative = (Posterior(prior, model.parameters) for _ in range(2))
        self._evidence = 0.0  # For how long the alternative has done better, s.
        self._noise_factor = 1.0
        self._prior, self.full_rank = prior, False
        self.theta, self.extras = np.split(model.physical(prior.initial), [model.parameters])
        self.deviation, self.excess = prior.deviation, 0 * prior.deviation
        self._last_u = np.zeros(self._model.inputs)
        self.restart()
        self._integrate = Compiled(self._integral)
        count = () if has_stiction(model) else (math.ceil(self._window / self._period),)
        if compiles:
            self._integrate.prepare(np.zeros((*count, self._intervals.shape[1])), self.theta)

    @property
    def excitation(self) -> float:
        """The least eigenvalue of Y_f, in units of the prior's information."""
        return self._posterior.excitation

    def restart(self) -> None:
        """Begin a new window."""
        # Rows of (dt, x0, x1, u), and the sum of their dt.
        self._intervals = np.zeros((0, 1 + 2 * self._model.states + self._model.inputs))
        self._span = 0.0
        self._increments: dict[bytes, Increment] = {}

    def observe(self, x0: Array, x1: Array, u: Array, dt: float, _: Problem | None = None) -> None:
        """Take in the motion from x0 to x1 under the torque u. The goal plays no part."""
        self._intervals = np.concatenate([self._intervals, np.concatenate([[dt], x0, x1, u])[None]])
        self._span += dt
        if has_stiction(self._model):
            self._increment(self._intervals[-1])  # Now, or the window's end would hold up a torque.
        if self._span >= self._window:
            self._end_window()
            self._last_u = u.copy()
            self.restart()

    def _increment(self, rows: Array) -> Increment:
        if (key := rows.tobytes()) not in self._increments:
            self._increments[key] = self._integrate(rows, self.theta)
        return self._increments[key]

    def _integral(self, rows: Array, theta: Array) -> Increment:
        n = self._model.states
        x0, x1, u = rows[..., 1 : 1 + n], rows[..., 1 + n : 1 + 2 * n], rows[..., 1 + 2 * n :]
        return increment(self._model, x0, x1, u, rows[..., 0], theta)

    def _tapered(self, arm: Arm, taper: Array, estimate: Array) -> Increment:
        """Return the window of a described arm, with the errors κ of its motors.

        They multiply the rigid-body torque, so that is linearised at the estimate.
        """
        n, table = arm.inputs, self._intervals
        regressors, targets, valid, *_ = map(
            np.array, zip(*map(self._increment, table), strict=True)
        )
        regressor, target = np.tensordot(taper, regressors, 1), taper @ targets
        rigid = np.r_[2 * n : arm.parameters, arm.parameters + n : arm.parameters + 2 * n]
        bare = (taper * table[:, 0]) @ table[:, -n:] - target
        torque, gains = bare + regressor[:, rigid] @ estimate[rigid], estimate[-n:]
        regressor[:, rigid] *= 1 + gains[:, None]
        # Noise alone must not seem to show that a rotor has no inertia.
        rotors = np.diag(self._posterior.deviation[arm.parameters : arm.parameters + n])
        inertia = arm.rigid(table[-1:, 1 : 1 + 2 * n], estimate).inertia[0] + _OUTLIER * rotors
        regressor = np.hstack([regressor, np.diag(torque)])
        target = target + gains * (torque - bare)
        return Increment(regressor, target, valid.min(axis=0), np.eye(n), inertia)

    def _end_window(self) -> None:
        model, table, estimate = self._model, self._intervals, np.append(self.theta, self.extras)
        steps, taper = table[:, 0], np.ones(len(table))
        if has_stiction(model):
            taper = np.sin(np.pi * (steps.cumsum() - steps / 2) / self._span) ** 2
            window = self._tapered(model, taper, estimate)
        else:
            window = self._increment(table)
        regressor, target = window.regressor, window.target
        error = self._noise_factor * self._error(window, taper, estimate)
        # A row that no θ in the prior range would change by more than its noise holds only noise.
        rows = window.valid & (np.abs(regressor) @ self._posterior.scale > error)
        if not (rows.any() and finite(error)):
            return
        regressor, target = regressor[rows] / error[rows, None], target[rows] / error[rows]
        if self._posterior.innovation(regressor, target) < _OUTLIER:
            self._posterior.update(regressor, target)
            self._noise_factor = max(self._noise_factor * _NOISE_DECAY, 1.0)
            self._evidence = max(self._evidence - self._span / 2, 0.0)
            if self._evidence:
                self._alternative.update(regressor, target)
        else:
            self._test_for_change(regressor, target)
        self.full_rank = self.full_rank or self.excitation > 1
        self._conclude()

    def _conclude(self) -> None:
        """Take θ̂ from the posterior. Where the range holds it back, its deviation says how far."""
        posterior, (lower, upper, _) = self._posterior, self._prior
        estimate = self._model.physical(posterior.within_range())
        self.theta, self.extras = np.split(estimate, [self._model.parameters])
        deviation = np.hypot(posterior.deviation, self._model.unresolved(estimate, self._delay))
        excess = posterior.mean - np.clip(posterior.mean, lower, upper)
        self.excess = excess * (np.abs(excess) > _CONTRADICTION * deviation)
        deviation = np.hypot(deviation, posterior.mean - estimate)
        self.deviation = np.minimum(deviation, np.maximum(posterior.scale, np.abs(excess)))

    def _test_for_change(self, regressor: Array, target: Array) -> None:
        if self._evidence and self._alternative.innovation(regressor, target) >= _OUTLIER:
            self._noise_factor = min(self._noise_factor * _NOISE_GROWTH, _NOISE_CAP)
            self._evidence = 0.0
        if not self._evidence:
            self._alternative.reset(np.append(self.theta, self.extras))
        self._alternative.update(regressor, target)
        self._evidence += self._span
        if self._evidence >= self._patience:
            self._posterior, self._alternative, self._evidence = (
                self._alternative,
                self._posterior,
                0.0,
            )

    def _error(self, window: Increment, taper: Array, estimate: Array) -> Array:
        """Return the standard deviation of each row of the window."""
        steps, u = self._intervals[:, 0], self._intervals[:, -self._model.inputs :]
        terms = np.abs(window.regressor) @ np.abs(estimate) + np.abs(window.target)
        edges = (np.diff(taper, prepend=0, append=0) ** 2).sum()
        measurement = self._noise**2 * edges * (window.state_gain**2).sum(axis=1)
        # The torque may have started to act at any time within the delay. And if messages were
        # lost, it was held for part of a long interval only.
        changes = np.diff(u, axis=0, prepend=self._last_u[None])
        impulse = np.abs(taper @ changes) * self._delay / 2
        impulse += (taper * steps * (steps > 1.5 * self._period)) @ np.abs(changes) / 2
        timing = np.abs(window.input_gain) @ impulse
        return np.sqrt(measurement + timing**2 + (_RELATIVE_ERROR * terms) ** 2)

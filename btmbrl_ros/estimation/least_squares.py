"""The default estimator: weighted least squares on the dynamics integrated over short windows.

Each window gives rows Y θ = z (`regression.py`). They are divided by their standard deviation

    σ² = (measurement noise)² + (error from the unknown delay)² + (error of the model)²

and added to the posterior. The paper's filters Y and G_f thus restart with each window, so errors
do not pile up in them.

A change of θ is detected by a test on the innovations. A window that fails it is kept out of the
posterior, and starts an alternative one. If that explains the motion for `patience` seconds, it
takes over. A push ends sooner, and leaves no trace.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.estimation.posterior import Posterior
from btmbrl_ros.estimation.regression import Increment, increment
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


class Windowing(NamedTuple):
    """The length of a window, and how long a change of θ must last to be believed, in seconds."""

    window: float
    patience: float


class LeastSquares:
    """`theta` is θ̂, within the prior range and physically possible."""

    stopped = False

    def __init__(self, model: Model, prior: Prior, sampling: Sampling, windows: Windowing) -> None:
        self._model, self._period, self._delay = model, sampling.period, sampling.delay
        self._window, self._patience = windows.window * (1 - 1e-6), windows.patience
        self._noise = max(sampling.noise, 1e-6) / np.sqrt(3)
        self._posterior, self._alternative = Posterior(prior), Posterior(prior)
        self._evidence = 0.0  # For how long the alternative has done better, s.
        self._noise_factor = 1.0
        self.theta, self.full_rank = model.physical(prior.initial), False
        self._last_u = np.zeros(self._model.inputs)
        self.restart()

    @property
    def deviation(self) -> Array:
        """The standard deviation of each element of θ̂."""
        return self._posterior.deviation

    @property
    def excitation(self) -> float:
        """The least eigenvalue of Y_f, in units of the prior's information."""
        return self._posterior.excitation

    def restart(self) -> None:
        """Begin a new window."""
        # Rows of (dt, x0, x1, u), and the sum of their dt.
        self._intervals = np.zeros((0, 1 + 2 * self._model.states + self._model.inputs))
        self._span = 0.0

    @property
    def recent(self) -> Posterior:
        """The posterior that explains the last windows: the alternative, while there is one."""
        return self._alternative if self._evidence else self._posterior

    def observe(self, x0: Array, x1: Array, u: Array, dt: float, _: Problem | None = None) -> None:
        """Take in the motion from x0 to x1 under the torque u. The goal plays no part."""
        self._intervals = np.concatenate([self._intervals, np.concatenate([[dt], x0, x1, u])[None]])
        self._span += dt
        if self._span >= self._window:
            self._end_window()
            self._last_u = u.copy()
            self.restart()

    def _end_window(self) -> None:
        n, table = self._model.states, self._intervals
        steps, u = table[:, 0], table[:, 1 + 2 * n :]
        window = increment(self._model, table[:, 1 : 1 + n], table[:, 1 + n : 1 + 2 * n], u, steps)
        regressor, target = window.regressor, window.target
        error = self._noise_factor * self._error(window, u, steps)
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
        self.theta = self._model.physical(self._posterior.within_range())

    def _test_for_change(self, regressor: Array, target: Array) -> None:
        if self._evidence and self._alternative.innovation(regressor, target) >= _OUTLIER:
            self._noise_factor = min(self._noise_factor * _NOISE_GROWTH, _NOISE_CAP)
            self._evidence = 0.0
        if not self._evidence:
            self._alternative.reset(self.theta)
        self._alternative.update(regressor, target)
        self._evidence += self._span
        if self._evidence >= self._patience:
            self._posterior, self._alternative, self._evidence = (
                self._alternative,
                self._posterior,
                0.0,
            )

    def _error(self, window: Increment, u: Array, steps: Array) -> Array:
        """Return the standard deviation of each row of the window."""
        terms = np.abs(window.regressor) @ np.abs(self.theta) + np.abs(window.target)
        measurement = self._noise**2 * 2 * (window.state_gain**2).sum(axis=1)
        # The torque may have started to act at any time within the delay. And if messages were
        # lost, it was held for part of a long interval only.
        impulse = np.abs(u[-1] - self._last_u) * self._delay / 2
        long = steps > 1.5 * self._period
        if long.any():
            impulse += (steps * long) @ np.abs(np.diff(u, axis=0, prepend=self._last_u[None])) / 2
        timing = np.abs(window.input_gain) @ impulse
        return np.sqrt(measurement + timing**2 + (_RELATIVE_ERROR * terms) ** 2)

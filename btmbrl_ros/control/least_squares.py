"""The default estimator: the paper's integral filters over short windows, by least squares."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from btmbrl_ros.arrays import Array, finite
from btmbrl_ros.control.belief import Belief
from btmbrl_ros.control.problem import Problem
from btmbrl_ros.control.regression import Increment, increment
from btmbrl_ros.control.stateful import Stateful

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config

#: Error allowed for the quadrature and the model, as a share of the terms of a row.
_RELATIVE_ERROR = 0.005
#: A window is an outlier when a row misses its prediction by this many deviations.
_OUTLIER = 4.0
#: Growth of the assumed noise at each window that no θ explains, its decay at the others,
#: and its cap.
_NOISE_GROWTH, _NOISE_DECAY, _NOISE_CAP = 1.1, 0.9995, 1e4


class LeastSquaresEstimator(Stateful):
    """Y and G_f restart each window, so that errors do not pile up in them.

    Each window adds to Y_f with the weight that its noise allows. A window that the estimate
    cannot explain is set aside, and starts a rival estimate from the prior. If the rival goes on
    explaining the motion for `estimator.patience`, θ has changed and the rival takes over; a push
    ends sooner, and leaves no trace.
    """

    _memory = (
        *('theta', 'full_rank', '_belief', '_rival', '_lead', '_noise_factor'),
        *('_intervals', '_span', '_last_u'),
    )
    stopped = False

    def __init__(self, config: Config) -> None:
        self._model = config.model
        self._window = config['estimator.window'] * (1 - 1e-6)
        self._patience = config['estimator.patience']
        self._period, self._delay = 1 / config['rate'], config['max_delay']
        self._noise = max(config['noise_bound'], 1e-6) / np.sqrt(3)
        self._belief, self._rival = Belief(config), Belief(config)
        self._lead = 0.0  # For how long the rival has done better, s.
        self._noise_factor = 1.0
        self.theta = self._model.physical(config.array('theta.initial'))
        self.full_rank = False
        self._last_u = np.zeros(self._model.inputs)
        self.restart()

    @property
    def deviation(self) -> Array:
        """The standard deviation of each element of θ̂."""
        return self._belief.deviation

    @property
    def excitation(self) -> float:
        """The least eigenvalue of Y_f, in units of the prior's information."""
        return self._belief.excitation

    def restart(self) -> None:
        """Begin a new window."""
        # Rows of (dt, x0, x1, u), and the sum of their dt.
        self._intervals = np.zeros((0, 1 + 2 * self._model.states + self._model.inputs))
        self._span = 0.0

    @property
    def recent(self) -> Belief:
        """The belief that explains the last windows: the rival, while there is one."""
        return self._rival if self._lead else self._belief

    def observe(self, problem: Problem, x0: Array, x1: Array, u: Array, dt: float) -> None:
        """Take in the motion from x0 to x1 under the torque u. The goal plays no part."""
        self.take(x0, x1, u, dt)

    def take(self, x0: Array, x1: Array, u: Array, dt: float) -> None:
        """Do as `observe`."""
        self._intervals = np.concatenate([self._intervals, np.concatenate([[dt], x0, x1, u])[None]])
        self._span += dt
        if self._span >= self._window:
            self._close()
            self._last_u = u.copy()
            self.restart()

    def _close(self) -> None:
        n, table = self._model.states, self._intervals
        steps, u = table[:, 0], table[:, 1 + 2 * n :]
        window = increment(self._model, table[:, 1 : 1 + n], table[:, 1 + n : 1 + 2 * n], u, steps)
        regressor, target = window.regressor, window.target
        error = self._noise_factor * self._error(window, u, steps)
        # A row that no θ in the prior range would change by more than its noise holds only noise.
        rows = window.valid & (np.abs(regressor) @ self._belief.scale > error)
        if not (rows.any() and finite(error)):
            return
        regressor, target = regressor[rows] / error[rows, None], target[rows] / error[rows]
        if self._belief.surprise(regressor, target) < _OUTLIER:
            self._belief.absorb(regressor, target)
            self._noise_factor = max(self._noise_factor * _NOISE_DECAY, 1.0)
            self._lead = max(self._lead - self._span / 2, 0.0)
            if self._lead:
                self._rival.absorb(regressor, target)
        else:
            self._contest(regressor, target)
        self.full_rank = self.full_rank or self.excitation > 1
        self.theta = self._model.physical(self._belief.within_range())

    def _contest(self, regressor: Array, target: Array) -> None:
        if self._lead and self._rival.surprise(regressor, target) >= _OUTLIER:
            self._noise_factor = min(self._noise_factor * _NOISE_GROWTH, _NOISE_CAP)
            self._lead = 0.0
        if not self._lead:
            self._rival.reset(self.theta)
        self._rival.absorb(regressor, target)
        self._lead += self._span
        if self._lead >= self._patience:
            self._belief, self._rival, self._lead = self._rival, self._belief, 0.0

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

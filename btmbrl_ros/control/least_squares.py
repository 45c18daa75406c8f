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
        *('_regressor', '_target', '_valid', '_span', '_first_u', '_last_u', '_lost_impulse'),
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
        self._regressor: Array | float = 0.0
        self._target: Array | float = 0.0
        self._valid: Array | bool = True
        self._lost_impulse: Array | float = 0.0
        self._span, self._first_u = 0.0, self._last_u

    def observe(self, problem: Problem, x0: Array, x1: Array, u: Array, dt: float) -> None:
        """Take in the motion from x0 to x1 under the torque u."""
        step = increment(self._model, x0, x1, u, dt)
        self._regressor = self._regressor + step.regressor
        self._target = self._target + step.target
        self._valid = self._valid & step.valid
        if dt > 1.5 * self._period:  # If messages were lost, u was held for part of dt only.
            self._lost_impulse = self._lost_impulse + np.abs(u - self._last_u) * dt / 2
        self._span, self._last_u = self._span + dt, u
        if self._span >= self._window:
            self._close(step)
            self.restart()

    def _close(self, last: Increment) -> None:
        regressor, target = np.asarray(self._regressor), np.asarray(self._target)
        error = self._noise_factor * self._error(regressor, target, last)
        # A row that no θ in the prior range would change by more than its noise holds only noise.
        rows = self._valid & (np.abs(regressor) @ self._belief.scale > error)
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

    def _error(self, regressor: Array, target: Array, last: Increment) -> Array:
        """Return the standard deviation of each row of the window."""
        terms = np.abs(regressor) @ np.abs(self.theta) + np.abs(target)
        measurement = self._noise**2 * 2 * (last.state_gain**2).sum(axis=1)
        # The torque may have started to act at any time within the delay.
        impulse = self._lost_impulse + np.abs(self._last_u - self._first_u) * self._delay / 2
        timing = np.abs(last.input_gain) @ impulse
        return np.sqrt(measurement + timing**2 + (_RELATIVE_ERROR * terms) ** 2)

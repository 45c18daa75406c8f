"""The default estimator: weighted least squares on the dynamics over short windows.

Each window gives rows Y θ = z. For most models they are the integrated dynamics (`window.py`), and
for an arm whose joints stick the filtered ones (`filtered_window.py`). They are divided by their
standard deviation

    σ² = (measurement noise)² + (error of the timing)² + (error of the model)²

and added to the posterior. The paper's filters Y and G_f thus remember one window only, so errors
do not pile up in them. An arm's extras are estimated with θ.

A change of θ is detected by a test on the innovations. A window that fails it is kept out of the
posterior, and starts an alternative one. If that explains the motion for `patience` seconds, it
takes over. A push ends sooner, and leaves no trace.
"""

from typing import Any, NamedTuple

import numpy as np

from btmbrl_ros.compiling.compiled import Compiled
from btmbrl_ros.estimation.filtered_window import FilteredWindow
from btmbrl_ros.estimation.posterior import Posterior
from btmbrl_ros.estimation.window import PlainWindow, Rows, Window
from btmbrl_ros.models.arm import Arm, has_stiction
from btmbrl_ros.models.base import Model
from btmbrl_ros.problem.bounds import Prior
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.support.arrays import Array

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
        self._model = model
        self._delay = sampling.delay
        self._patience = windows.patience
        length = windows.window * (1 - 1e-6)  # So that rounding adds no interval.
        self._window: Window
        if has_stiction(model):
            self._window = FilteredWindow(model, sampling, length)
        else:
            self._window = PlainWindow(model, sampling, length)
        self._span = 0.0  # The time since the window was last closed, s.

        self._prior = prior
        self.theta, self.extras = np.split(model.physical(prior.initial), [model.parameters])
        self.deviation = prior.deviation
        self.excess = np.zeros(len(prior.initial))
        self.full_rank = False
        #: Added to the bound on a velocity's error, for velocities that have been corrected.
        self.velocity_error = 0.0

        unknowns = Prior._make(map(np.append, prior, self._window.hidden))
        self._reported = slice(len(prior.initial))
        self._posterior = Posterior(unknowns, model.parameters)
        self._alternative = Posterior(unknowns, model.parameters)
        self._evidence = 0.0  # For how long the alternative has done better, s.
        self._noise_factor = 1.0
        posterior = [f'_posterior.{name}' for name in ('mean', 'deviation', 'covariance')]
        self._weigh = Compiled(self._weighted, self, ['_noise_factor', *posterior])
        self._conclude = Compiled(self._conclusion, self, posterior)
        if compiles:
            self._prepare()

    @property
    def excitation(self) -> float:
        """The least eigenvalue of Y_f, in units of the prior's information."""
        return float(self._posterior.excitation)

    def restart(self) -> None:
        """Begin a new window."""
        self._window.restart()
        self._span = 0.0

    def forget(self) -> None:
        """Drop all data. θ̂ stays until the next window."""
        self._posterior.reset(np.append(self._prior.initial, self._window.hidden.initial))
        self._evidence = 0.0
        self._noise_factor = 1.0
        self.restart()

    def observe(self, x0: Array, x1: Array, u: Array, dt: float, _: Problem | None = None) -> None:
        """Take in the motion from x0 to x1 under the torque u. The goal plays no part."""
        self._window.add(x0, x1, u, dt)
        self._span += dt
        if self._span >= self._window.spacing:
            self._end_window(x1)
            self._span = 0.0

    def _prepare(self) -> None:
        count = self._model.inputs if isinstance(self._model, Arm) else self._model.states
        rows = Rows(
            regressor=np.zeros((count, len(self._posterior.mean))),
            target=np.zeros(count),
            variance=np.ones(count),
        )
        self._window.prepare(self._prior.initial, self.deviation)
        self._weigh.prepare(self._prior.initial, *rows)
        self._posterior.prepare(count)
        self._alternative.prepare(count)
        self._conclude.prepare()

    def _end_window(self, x: Array) -> None:
        estimate = np.concatenate([self.theta, self.extras])
        deviation = self._posterior.deviation[self._reported]
        rows = self._window.close(x, estimate, deviation, self.velocity_error)
        regressor, target, telling, innovation = self._weigh(estimate, *rows)
        if not telling:
            return
        if innovation < _OUTLIER:
            self._posterior.update(regressor, target)
            self._noise_factor = max(self._noise_factor * _NOISE_DECAY, 1.0)
            self._evidence = max(self._evidence - self._span / 2, 0.0)
            if self._evidence:
                self._alternative.update(regressor, target)
        else:
            self._test_for_change(regressor, target)
        self.full_rank = self.full_rank or self.excitation > 1
        self.theta, self.extras, self.deviation, self.excess = self._conclude()

    @np.errstate(divide='ignore', invalid='ignore')
    def _weighted(
        self, estimate: Array, regressor: Array, target: Array, variance: Array
    ) -> tuple[Array, Array, Any, float]:
        """Return a window's rows with unit noise, whether they tell anything, and their
        innovation. A row that tells nothing is zero."""
        terms = np.abs(regressor[:, self._reported]) @ np.abs(estimate) + np.abs(target)
        error = self._noise_factor * np.sqrt(variance + (_RELATIVE_ERROR * terms) ** 2)
        # A row that no θ in the prior range would change by more than its noise holds only noise.
        telling = np.abs(regressor) @ self._posterior.scale > error
        regressor = np.where(telling[:, None], regressor / error[:, None], 0)
        target = np.where(telling, target / error, 0)
        innovation = self._posterior.innovation(regressor, target)
        return regressor, target, telling.any() & np.isfinite(error).all(), innovation

    def _conclusion(self) -> tuple[Array, Array, Array, Array]:
        """Return θ̂ and the extras by the posterior, their deviation and their excess. Where the
        range holds θ̂ back, its deviation says how far."""
        model = self._model
        prior = self._prior
        mean = self._posterior.mean[self._reported]
        estimate = model.physical(self._posterior.within_range()[self._reported])
        deviation = self._posterior.deviation[self._reported]
        deviation = np.hypot(deviation, model.unresolved(estimate, self._delay))
        excess = mean - np.clip(mean, prior.lower, prior.upper)
        clear = excess * (np.abs(excess) > _CONTRADICTION * deviation)
        deviation = np.hypot(deviation, mean - estimate)
        deviation = np.minimum(deviation, np.maximum(prior.deviation, np.abs(excess)))
        return estimate[: model.parameters], estimate[model.parameters :], deviation, clear

    def _test_for_change(self, regressor: Array, target: Array) -> None:
        if self._evidence and self._alternative.innovation(regressor, target) >= _OUTLIER:
            self._noise_factor = min(self._noise_factor * _NOISE_GROWTH, _NOISE_CAP)
            self._evidence = 0.0
        first = not self._evidence
        if first:
            guess = np.concatenate([self.theta, self.extras, self._window.hidden.initial])
            self._alternative.reset(guess)
        if first and self._window.overlaps:
            self._window.restart()  # Its rows mix the motion from before the change with the new.
        else:
            self._alternative.update(regressor, target)
        self._evidence += self._span
        if self._evidence >= self._patience:
            self._posterior, self._alternative = self._alternative, self._posterior
            self._evidence = 0.0

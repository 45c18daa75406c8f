"""The prior's extreme payloads, drawn in toward the one that explains the motion."""

from __future__ import annotations

import numpy as np

from btmbrl_ros.estimation.least_squares import LeastSquares, Windowing
from btmbrl_ros.settings.config import Config
from btmbrl_ros.support.arrays import Array

#: The payloads stay this many deviations from the fit, as far as the prior reaches.
_DEVIATIONS = 6.0


class Payloads:
    """The fit is the guard's own, from the states that it saw and the torques that it sent.

    One window that contradicts it starts it again from the prior.
    """

    def __init__(self, config: Config, prior: Array) -> None:
        self._model, self._prior = config.model, prior
        self._settings = config.prior, config.sampling, config.group('estimator', Windowing)
        self.forget()

    def forget(self) -> None:
        """Go back to the prior."""
        self._fit = LeastSquares(self._model, *self._settings)
        self._x: Array | None = None
        self._known: tuple[Array, Array] | None = None

    def observe(self, x: Array, held: Array, elapsed: float | None) -> None:
        """Take in a state. `elapsed` is the time since the last, or None if it does not follow."""
        if self._x is None or elapsed is None:
            self._fit.restart()
        else:
            self._fit.observe(self._x, x, held, elapsed)
        self._x = x.copy()

    def weights(self) -> Array:
        """Return a row (1, *payload) for each of the prior's."""
        belief, count = self._fit.recent, self._model.states
        if self._known is None or self._known[0] is not belief.covariance:
            theta, scale = belief.within_range(), np.maximum(belief.scale[count:], 1e-12)
            variances, axes = np.linalg.eigh(belief.covariance[count:, count:])
            kept = (axes * np.minimum(_DEVIATIONS * np.sqrt(np.abs(variances)), 1)) @ axes.T
            rows = np.tile(theta, (len(self._prior), 1))
            rows[:, count:] += (self._prior[:, 1:] - theta[count:]) / scale @ kept * scale
            weights = [[1, *self._model.physical(belief.clip(row))[count:]] for row in rows]
            self._known = belief.covariance, np.array(weights)
        return self._known[1]

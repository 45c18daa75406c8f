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
from typing import Any, NamedTuple

import numpy as np

from btmbrl_ros.compiling.branches import when
from btmbrl_ros.compiling.compiled import Compiled
from btmbrl_ros.estimation.posterior import Posterior
from btmbrl_ros.estimation.regression import Increment, increment, sliding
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
#: A window may have this share more intervals than `rate` gives, and still fit its tape; and for
#: more than so many, none is recorded. Choices.
_SPARE, _MOST_RECORDED = 0.25, 500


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
        posterior = [f'_posterior.{name}' for name in ('mean', 'deviation', 'covariance')]
        state = ['theta', 'extras', '_last_u', '_span', '_noise_factor', *posterior]
        self._integrate, self._weigh = Compiled(self._integral), Compiled(self._rows, self, state)
        self._conclude = Compiled(self._conclusion, self, posterior)
        # A window of a described arm is padded to this many intervals, so that one tape fits all.
        self._most = math.ceil(self._window / self._period)
        self._most += math.ceil(_SPARE * self._most) * has_stiction(model)
        if compiles and self._most <= _MOST_RECORDED:
            self._prepare()

    @property
    def excitation(self) -> float:
        """The least eigenvalue of Y_f, in units of the prior's information."""
        return float(self._posterior.excitation)

    def restart(self) -> None:
        """Begin a new window."""
        # Rows of (dt, x0, x1, u), and the sum of their dt.
        self._intervals = np.zeros((0, 1 + 2 * self._model.states + self._model.inputs))
        self._span = 0.0
        # For a described arm, the integral over each.
        self._increments: dict[bytes, Array] = {}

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

    def _prepare(self) -> None:
        table = np.zeros((self._most, self._intervals.shape[1]))
        table[:, 0], increments = self._period, None
        if has_stiction(self._model):
            self._integrate.prepare(table[0])
            increments = np.array([self._integrate(table[0])] * self._most)
        self._weigh.prepare(table, increments)
        count = self._model.inputs if isinstance(self._model, Arm) else self._model.states
        for posterior in (self._posterior, self._alternative):
            posterior.prepare(count)
        self._conclude.prepare()

    def _increment(self, row: Array) -> Array:
        if (key := row.tobytes()) not in self._increments:
            self._increments[key] = self._integrate(row)
        return self._increments[key]

    def _integral(self, row: Array) -> Array:
        """Return the columns (regressor, target, valid) of one interval of a described arm."""
        arm, (_, v0, _, v1) = self._model, row[1 : -self._model.inputs].reshape(4, -1)
        assert isinstance(arm, Arm)
        unused = np.zeros((arm.inputs, len(self._prior.initial) - arm.inputs + 2))
        return when(
            sliding(arm, v0, v1).any(),
            lambda: np.column_stack(self._sum(row, self._prior.initial)[:3]),
            unused,
        )

    def _sum(self, rows: Array, theta: Array) -> Increment:
        n = self._model.states
        x0, x1, u = rows[..., 1 : 1 + n], rows[..., 1 + n : 1 + 2 * n], rows[..., 1 + 2 * n :]
        return increment(self._model, x0, x1, u, rows[..., 0], theta)

    def _tapered(self, table: Array, increments: Array, taper: Array, estimate: Array) -> Increment:
        """Return the window of a described arm, with the errors κ of its motors.

        They multiply the rigid-body torque, so that is linearised at the estimate.
        """
        arm, n, whole = self._model, self._model.inputs, np.tensordot(taper, increments, 1)
        assert isinstance(arm, Arm)
        regressor, target, valid = whole[:, :-2], whole[:, -2], increments[..., -1].min(axis=0) > 0
        rigid = np.r_[2 * n : arm.parameters, arm.parameters + n : arm.parameters + 2 * n]
        bare = (taper * table[:, 0]) @ table[:, -n:] - target
        torque, gains = bare + regressor[:, rigid] @ estimate[rigid], estimate[-n:]
        regressor[:, rigid] *= 1 + gains[:, None]
        # Noise alone must not seem to show that a rotor has no inertia.
        rotors = np.diag(self._posterior.deviation[arm.parameters : arm.parameters + n])
        inertia = arm.rigid(table[-1:, 1 : 1 + 2 * n], estimate).inertia[0] + _OUTLIER * rotors
        regressor = np.hstack([regressor, np.diag(torque)])
        return Increment(regressor, target + gains * (torque - bare), valid, np.eye(n), inertia)

    def _end_window(self) -> None:
        table, increments = self._intervals, None
        if has_stiction(self._model):
            count = len(table)
            rows = np.minimum(np.arange(max(self._most, count)), count - 1)
            table, increments = table[rows], np.array(list(map(self._increment, table)))[rows]
            table[count:, 0] = 0
        regressor, target, telling, innovation = self._weigh(table, increments)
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
    def _rows(self, table: Array, increments: Array | None) -> tuple[Array, Array, Any, float]:
        """Return the window's rows with unit noise, whether they tell anything, and their
        innovation. A row that does not hold is zero."""
        steps, estimate = table[:, 0], np.append(self.theta, self.extras)
        if increments is None:
            taper, window = np.ones(len(table)), self._sum(table, self.theta)
        else:
            taper = np.sin(np.pi * (steps.cumsum() - steps / 2) / self._span) ** 2 * (steps > 0)
            window = self._tapered(table, increments, taper, estimate)
        error = self._noise_factor * self._error(table, window, taper, estimate)
        # A row that no θ in the prior range would change by more than its noise holds only noise.
        rows = window.valid & (np.abs(window.regressor) @ self._posterior.scale > error)
        regressor = np.where(rows[:, None], window.regressor / error[:, None], 0)
        target, telling = np.where(rows, window.target / error, 0), rows.any()
        innovation = self._posterior.innovation(regressor, target)
        return regressor, target, telling & np.isfinite(error).all(), innovation

    def _conclusion(self) -> tuple[Array, Array, Array, Array]:
        """Return θ̂ and the extras by the posterior, their deviation and their excess. Where the
        range holds θ̂ back, its deviation says how far."""
        posterior, (lower, upper, _), count = self._posterior, self._prior, self._model.parameters
        estimate = self._model.physical(posterior.within_range())
        deviation = np.hypot(posterior.deviation, self._model.unresolved(estimate, self._delay))
        excess = posterior.mean - np.clip(posterior.mean, lower, upper)
        clear = excess * (np.abs(excess) > _CONTRADICTION * deviation)
        deviation = np.hypot(deviation, posterior.mean - estimate)
        deviation = np.minimum(deviation, np.maximum(posterior.scale, np.abs(excess)))
        return estimate[:count], estimate[count:], deviation, clear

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

    def _error(self, table: Array, window: Increment, taper: Array, estimate: Array) -> Array:
        """Return the standard deviation of each row of the window."""
        steps, u = table[:, 0], table[:, -self._model.inputs :]
        terms = np.abs(window.regressor) @ np.abs(estimate) + np.abs(window.target)
        edges = ((np.append(taper, 0) - np.append(0, taper)) ** 2).sum()
        measurement = self._noise**2 * edges * (window.state_gain**2).sum(axis=1)
        # The torque may have started to act at any time within the delay. And if messages were
        # lost, it was held for part of a long interval only.
        changes = u - np.concatenate([self._last_u[None], u[:-1]])
        impulse = np.abs(taper @ changes) * self._delay / 2
        impulse += (taper * steps * (steps > 1.5 * self._period)) @ np.abs(changes) / 2
        timing = np.abs(window.input_gain) @ impulse
        return np.sqrt(measurement + timing**2 + (_RELATIVE_ERROR * terms) ** 2)

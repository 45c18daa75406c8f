"""The window of an arm whose joints stick: the filtered regressor of `filtered.py`.

    F[χY]·(θ, extras) − d·F[χ(u − ū)] = F[χū]

ū is the command u after a first-order lag of half the longest delay, and the torque that acts is
taken as ū + d(u − ū). So d is 1 for no delay, and about −1 for the longest. It is estimated too.

The filters run on from one window to the next. Their impulse response has the window's length.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.compiling.branches import when
from btmbrl_ros.compiling.compiled import Compiled
from btmbrl_ros.estimation.filtered import (
    SIGNIFICANT,
    acceleration_variance,
    delayed,
    low_pass,
    sliding_regressor,
    sliding_weight,
)
from btmbrl_ros.estimation.regression import SLIDING
from btmbrl_ros.estimation.window import LOST, Rows
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.bounds import Prior
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import TINY, Array

#: ω times the window's length. Then 91% of F's impulse response lies within the window.
_BANDWIDTH = 4.0
#: The filters are read this often in a window, since a single reading can miss a stroke of that
#: length. A row's variance is as many times larger, because the rows share their samples.
_READINGS = 2
#: Velocity noise is weighed as for rotors that are heavier than their estimate by this many
#: deviations. Otherwise noise alone would seem to show that a rotor has no inertia. Empirical.
_ROTOR_MARGIN = 4.0


class Design(NamedTuple):
    """The arm, its sampling, and F's bandwidth ω, 1/s."""

    arm: Arm
    sampling: Sampling
    omega: float


class Filters(NamedTuple):
    """F's two stages for each signal, and what the next interval needs of the last."""

    #: Of χY, (2, n, columns of `torque_regressor`).
    regressor: Array
    #: Of χū and of χ(u − ū), each (2, n).
    torque: Array
    lead: Array
    #: Of the error that lost messages and the edges of χ may leave in χu, (2, n).
    lost: Array
    #: Of (Δχ)²/Δt, (2, n).
    edges: Array
    #: χ, u and ū at the last sample, each (n,). They hold only if `started` is 1.
    weight: Array
    command: Array
    acting: Array
    started: float


def empty(arm: Arm) -> Filters:
    """Return filters that have seen nothing."""
    n = arm.inputs
    columns = arm.states + len(arm.rigid_parts(np.zeros(arm.states)).gravity)
    return Filters(
        regressor=np.zeros((2, n, columns)),
        torque=np.zeros((2, n)),
        lead=np.zeros((2, n)),
        lost=np.zeros((2, n)),
        edges=np.zeros((2, n)),
        weight=np.zeros(n),
        command=np.zeros(n),
        acting=np.zeros(n),
        started=0.0,
    )


def advance(design: Design, filters: Filters, x0: Array, x1: Array, u: Array, dt: float) -> Filters:
    """Return the filters after the motion from x0 to x1 under the command u."""
    arm, sampling, omega = design
    n = arm.inputs
    middle = (x0 + x1) / 2
    v = middle[n:]
    acceleration = (x1 - x0)[n:] / dt
    sliding = max(SLIDING * arm.slip_speed, 2 * sampling.velocity_noise)
    weight = sliding_weight(arm, x0[n:], x1[n:], least=0.75 * sliding, full=1.25 * sliding)
    regressor = when(
        weight.max() > 0,
        lambda: sliding_regressor(arm, arm.rigid_parts(middle), v, acceleration),
        np.zeros(filters.regressor.shape[1:]),
    )

    before = np.where(filters.started > 0, filters.acting, u)
    acting, lead = delayed(before, u, max(sampling.delay / 2, TINY), dt)
    # If messages were lost, the torque was held for part of the interval only.
    lost = filters.started * (dt > LOST * sampling.period) * np.abs(u - filters.command) / 2
    # The lag's error averages out over a whole step of u, but not over a part that χ cuts off.
    cut = np.abs(weight - filters.weight) / dt * sampling.delay / 2 * np.abs(lead)

    def filtered(stages: Array, value: Array) -> Array:
        return low_pass(stages, value, omega, dt)

    return Filters(
        regressor=filtered(filters.regressor, weight[:, None] * regressor),
        torque=filtered(filters.torque, weight * (u - lead)),
        lead=filtered(filters.lead, weight * lead),
        lost=filtered(filters.lost, weight * lost + cut),
        edges=filtered(filters.edges, (weight - filters.weight) ** 2 / dt),
        weight=weight,
        command=u,
        acting=acting,
        started=1.0,
    )


def read(
    design: Design,
    filters: Filters,
    x: Array,
    estimate: Array,
    deviation: Array,
    velocity_error: float,
) -> Rows:
    """Return a row for each joint, in the unknowns (θ, extras, d).

    The motors' errors κ multiply the rigid-body torque, so that is linearised at the estimate.
    `velocity_error` adds to the sampling's bound.
    """
    arm, sampling, _ = design
    n = arm.inputs
    output = filters.regressor[1]
    bare = output[:, 2 * n]
    linear = np.concatenate([output[:, : 2 * n], output[:, 2 * n + 1 :]], axis=1)
    payload_and_links = np.r_[2 * n : arm.parameters, arm.parameters + n : arm.parameters + 2 * n]
    added = linear[:, payload_and_links] @ estimate[payload_and_links]
    kappa = estimate[-n:]
    linear[:, payload_and_links] *= 1 + kappa[:, None]

    # Noise in a regressor pulls its parameter toward zero (attenuation bias). So a rotor is taken
    # to be known in a row whose acceleration may be noise.
    rotors = slice(arm.parameters, arm.parameters + n)
    sensor_noise = _acceleration_variance(design, filters, sampling.velocity_noise)
    acceleration = linear[:, rotors].diagonal()
    faint = acceleration * (acceleration**2 < SIGNIFICANT**2 * sensor_noise)
    linear[:, rotors] = np.diag(acceleration - faint)

    inertia = arm.rigid(x[None], estimate).inertia[0] + _ROTOR_MARGIN * np.diag(deviation[rotors])
    noise = _acceleration_variance(design, filters, sampling.velocity_noise + velocity_error)
    variance = noise * (inertia**2).sum(axis=1) + _timing_error(design, filters) ** 2
    return Rows(
        regressor=np.hstack([linear, np.diag(bare + added), -filters.lead[1, :, None]]),
        target=filters.torque[1] - bare + kappa * added - faint * estimate[rotors],
        variance=_READINGS * variance,
    )


def _acceleration_variance(design: Design, filters: Filters, error: float) -> Array:
    """Return the variance of F[χv̇], for velocities with up to this error."""
    _, sampling, omega = design
    steady = acceleration_variance(error, sampling.period, omega)
    # A step in χ passes on one velocity's noise. The square of F's impulse response sums to ω/4.
    edges = error**2 / 3 * omega / 4 * filters.edges[1]
    return steady + edges


def _timing_error(design: Design, filters: Filters) -> Array:
    """Return each row's error from the delay, and from lost messages."""
    _, sampling, omega = design
    # The lag matches a delay to first order in ω·delay. This is the size of the second order.
    return omega * sampling.delay / 2 * np.abs(filters.lead[1]) + filters.lost[1]


class FilteredWindow:
    """A `Window` of `length` seconds, whose hidden unknown is d."""

    hidden = Prior(lower=-np.ones(1), upper=np.ones(1), initial=np.zeros(1))
    overlaps = True

    def __init__(self, arm: Arm, sampling: Sampling, length: float) -> None:
        self.spacing = length / _READINGS
        self._design = Design(arm, sampling, omega=_BANDWIDTH / length)
        self._empty = empty(arm)
        self._filters = self._empty
        self._advance = Compiled(self._advanced)
        self._read = Compiled(self._rows)

    def prepare(self, estimate: Array, deviation: Array) -> None:
        arm, sampling, _ = self._design
        x = np.zeros(arm.states)
        self._advance.prepare(x, x, np.zeros(arm.inputs), sampling.period, *self._empty)
        self._read.prepare(x, estimate, deviation, 0.0, *self._empty)

    def restart(self) -> None:
        self._filters = self._empty

    def add(self, x0: Array, x1: Array, u: Array, dt: float) -> None:
        self._filters = self._advance(x0, x1, u.copy(), dt, *self._filters)

    def close(self, x: Array, estimate: Array, deviation: Array, velocity_error: float) -> Rows:
        return self._read(x, estimate, deviation, velocity_error, *self._filters)

    def _advanced(self, x0: Array, x1: Array, u: Array, dt: float, *filters: Array) -> Filters:
        return advance(self._design, Filters._make(filters), x0, x1, u, dt)

    def _rows(
        self, x: Array, estimate: Array, deviation: Array, velocity_error: float, *filters: Array
    ) -> Rows:
        return read(self._design, Filters._make(filters), x, estimate, deviation, velocity_error)

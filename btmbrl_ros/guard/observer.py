"""The guard's model of an arm near its present state: a disturbance observer in incremental form.

    u = steady + M·v̇,   steady = F[u] − M·F[v̇] + (n − F[n])

F is a low-pass filter, and n is the model's gravity, Coriolis and friction terms. So `steady`, the
torque that keeps the velocity, is the one that lately acted, less what accelerated the arm, plus
what has since changed. An error of the model that lasts drops out.

M is a lower confidence bound, since with too large an M this loop would be unstable. While the
bounds are far apart, a joint's share of M is adapted: it grows until the joint answers a change of
torque, and shrinks if the joint answers too strongly.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.compiling import solvers
from btmbrl_ros.compiling.branches import rarely
from btmbrl_ros.compiling.compiled import Compiled
from btmbrl_ros.estimation.regression import sliding, torque_regressor
from btmbrl_ros.estimation.velocity import smoothed
from btmbrl_ros.guard.authority import Authority
from btmbrl_ros.guard.filters import bandwidth, lagged, low_pass
from btmbrl_ros.guard.kalman import Knowledge, ParameterFilter
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.bounds import Prior
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import Array, clip

#: The noise that F leaves in an acceleration, and the least change of one that counts, rad/s².
#: Empirical, like all below.
_NOISE, _NOTICED = 0.4, 1.0
#: M is adapted until a joint gives this share of the change of acceleration that was asked of it,
#: and up to this share of its upper bound.
_ANSWER = 0.4
#: The rates, 1/s, at which M grows and shrinks. It shrinks up to `_ALARM` times as fast where the
#: answer is stronger than the request.
GROWTH, _SHRINKING, _ALARM = 60.0, 40.0, 6.0
#: The rate, 1/s, at which it returns to its lower bound when nothing tells.
_LEAK = 4.0
#: The rate, 1/s, at which the torque that a joint resists by sticking may grow. A light joint is
#: flung by the torque that was rising as it broke away.
BREAKAWAY = 5.0
#: It has broken away once it slides by this many times the noise. A joint that only creeps shows
#: too little of its friction.
_FREE = 6.0
#: Changes of acceleration are averaged over this share of the observer's lag.
_AVERAGING = 0.7
#: The share of a joint's acceleration that may fail to come about, as when it sticks.
_FAILING = 0.5
#: A velocity that changes by this many times its limit in one sample is an outlier or a new start,
#: and no acceleration. A choice.
_JUMP = 3.0


class Dynamics(NamedTuple):
    """Near the present state, u = steady + inertia·v̇."""

    steady: Array
    inertia: Array
    #: The inverse of `inertia`.
    mobility: Array
    #: The state with smoothed velocities, and as much of F[v̇] as has lasted for `lag`.
    x: Array
    acceleration: Array
    #: For how long an error acts before the observer has taken it in, s.
    lag: float
    #: How many times heavier each joint may be.
    doubt: Array
    #: Element (i, j) is the error in joint i's acceleration for a unit of joint j's.
    coupling: Array
    #: Of what the likely Coriolis and friction terms leave of `steady`: the part that the arm's
    #: weight explains, and the rest.
    weight: Array
    strain: Array
    #: For a joint that sticks: by how much a torque may differ from `steady` and count as steady.
    stiction: Array
    #: For a joint that sticks: the prior's least viscous friction, which bounds the speed that a
    #: step of the torque can give it, however light it is.
    drag: Array
    #: M·v.
    momentum: Array


class Observer:
    """Call `observe` once for each sample, and `restart` where one does not follow the last."""

    #: What changes from sample to sample.
    STATE = (
        *('_x', '_smooth', '_static', '_recent', '_slid', '_trend', '_added', '_powers'),
        *('_filter.mean', '_filter.covariance', '_filter.rows'),
    )

    def __init__(
        self, arm: Arm, prior: Prior, sampling: Sampling, motors: Authority, x: Array
    ) -> None:
        """`prior` covers θ and the extras. x is any state in the box."""
        self._arm, self._prior, self._sampling = arm, prior, sampling
        self._filter = ParameterFilter(arm, prior, sampling, motors.gravity)
        self._jump = _JUMP * motors.speeds.max(axis=0)
        #: Whether the samples are the work of the torques alone, and may be learned from.
        self.trusts = True
        self.forget()
        self._step = Compiled(self._advance, self, self.STATE)
        torques = np.zeros((3, arm.inputs))
        sample = x, torques, sampling.period, sampling.velocity_noise, True
        if arm.compiles and self._step.prepare(*sample, torques[0]):
            self._step(*sample, torques[0])
            self._step.prepare(*sample, None)
            self.forget()

    @property
    def resting(self) -> bool:
        """Whether the next sample is a start."""
        return self._x is None

    def restart(self) -> None:
        """Forget the last samples, and keep what was learned."""
        self._x: Array | None = None  # The last sample, as measured.
        self._trend = np.zeros(self._arm.inputs)
        self._filter.rows[:] = 0

    def forget(self) -> None:
        """Forget all."""
        # The last sample with smoothed velocities, and its Y at no acceleration.
        self._smooth = self._static = np.zeros(0)
        # F of the columns (Y at no acceleration, v̇, u); and F[Y] and F[u − Mv̇] when each joint
        # last slid, from which follows the torque that it has resisted since.
        self._recent = self._slid = np.zeros(0)
        self._added, self._powers = np.zeros(self._arm.inputs), np.zeros((2, self._arm.inputs))
        self._filter.forget()
        self.restart()

    def observe(
        self, x: Array, torques: Array, dt: float, error: float, carried: Array | None
    ) -> Dynamics:
        """Take in the arm's state x, and the torque that acted in the dt before it.

        `torques` has that for no delay, for half of `max_delay` and for all of it. `error` bounds
        that of the velocities. At a start, `carried` is a torque that held the arm, if one did.
        """
        n = self._arm.inputs
        if self._x is not None and rarely((abs(x - self._x)[n:] - self._jump).max() > 2 * error):
            self.restart()
        return self._step(x, torques, dt, error, self.trusts, carried if self._x is None else None)

    def _advance(
        self, x: Array, torques: Array, dt: float, error: float, trusts: bool, carried: Array | None
    ) -> Dynamics:
        arm, n, sampling, last = self._arm, self._arm.inputs, self._sampling, self._x
        parts, omega = arm.rigid_parts(x), bandwidth(sampling, error, _NOISE)
        static = torque_regressor(arm, parts, x[n:], np.zeros(n))
        smooth, slides, acting = x, np.zeros(n, bool), torques[1]
        if last is not None:
            smooth = smoothed(self._smooth, x, dt, sampling.noise, error)
            slides, middle = sliding(arm, last[n:], x[n:]), (static + self._static) / 2
            sample = np.column_stack([middle, (smooth - self._smooth)[n:] / dt, acting])
            low_pass(self._recent, sample, omega, dt)
            middle[:, 2 * n :] += (parts.inertia @ ((x - last)[n:] / dt)).T
            self._filter.observe(middle, torques, slides & trusts, parts.inertia, dt, error)
        known = self._filter.knowledge(parts.inertia)
        # Too much friction in n would drive the arm. Dry friction only ever opposes a new motion.
        cautious = np.concatenate([known.friction[0], known.weights])
        cautious[n : 2 * n] *= not arm.sticks
        if last is None:
            steady = static @ cautious
            if carried is not None:
                weight = arm.carrying(x, carried, self._prior.lower, self._prior.upper)
                steady += weight - known.weights @ parts.gravity
            self._recent = np.tile(np.column_stack([static, np.zeros(n), steady]), (2, 1, 1))
        self._x, self._smooth, self._static = x, smooth, static

        lag = 2 / omega + sampling.lateness
        added, inertia, mobility, doubt = gain(known, self._added, sampling.lateness, lag)
        # For each stage of F: the torque beyond n, and the acceleration.
        beyond = self._recent[..., -1] - self._recent[..., :-2] @ cautious
        early, recent = self._recent[..., -2]
        changes = np.array([mobility @ (beyond[0] - beyond[1]), early - recent], like=x)
        changes = omega * lag * changes
        self._powers = lagged(self._powers, changes**2, dt / (_AVERAGING * lag))
        grown = dt * growth(self._powers, slides) / mobility.diagonal()
        self._added = np.maximum(added * (1 - dt * _LEAK) + grown, 0)

        past, inertial = self._recent[1, :, :-2], known.least @ recent + added * recent
        steady = static @ cautious + beyond[1] - inertial
        load = steady - arm.friction(smooth[n:], known.friction[1]) - known.weights @ parts.coriolis
        weight = arm.carrying(x, load, *self._prior[:2])
        # For a ramp, n − F[n] is the change in 2/ω. The torque is for the time at which it acts.
        lead = omega * (sampling.delay + sampling.period) / 4
        steady = steady + lead * (static - past)[:, 2 * n :] @ known.weights
        terms = np.column_stack([past, self._recent[1, :, -1] - inertial])
        sure = np.maximum(np.abs(smooth[n:]) - _FREE * error, 0)
        free = sliding(arm, sure, sure)[:, None]
        self._slid = terms if last is None else np.where(free, terms, self._slid)
        stiction = BREAKAWAY * lag * np.abs((terms - self._slid) @ np.append(cautious, -1))
        self._trend = lagged(self._trend, early, dt / lag)
        lasting = clip(recent, np.minimum(2 * self._trend, 0), np.maximum(2 * self._trend, 0))
        drag = self._prior.lower[:n] * ~sliding(arm, smooth[n:], smooth[n:])
        rest = coupling(known, inertia, mobility, doubt), weight, load - weight, stiction, drag
        local = steady, inertia, mobility, smooth, lasting, lag, np.maximum(doubt, 1)
        return Dynamics(*local, *rest, inertia @ smooth[n:])


def gain(
    known: Knowledge, added: Array, lateness: float, lag: float
) -> tuple[Array, Array, Array, Array]:
    """Return what is still added to M's diagonal, M, its inverse, and how many times heavier each
    joint may be with the others free.

    Viscous friction counts as inertia for as long as a torque stands, and what is unknown of it for
    as long as the observer lags.
    """
    least, _, most = known.friction[:, : len(added)]
    low = known.least + np.diag(lateness * least)
    high = known.most + np.diag(lateness * least + lag * (most - least))
    lightest, heaviest = (1 / solvers.inverse(each).diagonal() for each in (low, high))
    added = np.minimum(added, np.maximum(_ANSWER * heaviest - lightest, 0))
    inertia = low + np.diag(added)
    mobility = solvers.inverse(inertia)
    return added, inertia, mobility, heaviest * mobility.diagonal()


def coupling(known: Knowledge, inertia: Array, mobility: Array, doubt: Array) -> Array:
    """Return the error in each joint's acceleration for a unit of another's.

    It has three parts: the other joint sticks, the inertia is not the likely one, and M is not the
    likely one either.
    """
    own = mobility.diagonal()
    likely = inertia + known.likely - known.least
    return (
        _FAILING * np.abs(mobility) / own
        + known.deviation * (own / np.sqrt(doubt))[:, None]
        + np.abs(solvers.solve(likely, inertia))
    )


def growth(powers: Array, slides: Array) -> Array:
    """Return the rate, 1/s, at which each joint's inertia is to grow.

    `powers` are the mean squares of the changes of acceleration, as asked for and as measured.
    """
    asked, answered = np.maximum(powers - _NOTICED**2, 0)
    expected = _ANSWER**2 * asked
    verdict = (expected - answered) / (expected + answered + (_ANSWER * _NOTICED) ** 2)
    alarm = clip(answered / (asked + _NOTICED**2), 1, _ALARM)
    return verdict * np.where(verdict > 0, GROWTH * slides, _SHRINKING * alarm)

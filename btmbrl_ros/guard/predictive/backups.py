"""The backup controllers: saturated linear-quadratic regulators at some equilibria.

    w = allocate(trim − K(z − pose) + offset)

Each equilibrium has a stiff regulator, which stops soon, and a gentle one, which relies less on
the linearisation. Only those are kept that have a terminal set for each corner of θ.
"""

import math

import numpy as np

from btmbrl_ros.guard.predictive.equilibria import equilibria
from btmbrl_ros.guard.predictive.terminal_sets import Ellipsoids, recurrent_sets
from btmbrl_ros.problem.allocation import allocate
from btmbrl_ros.problem.lqr import held, regulator
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.scaled import Scaled
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array, apply

#: A forecast has at most so many steps, which are to cover so many time constants of the slowest
#: mode that Bryson's weights leave. Empirical.
STEPS, _TIME_CONSTANTS = 80, 2.0
#: A mode that the input hardly reaches must not make the regulators slow. So a step is at most this
#: many times `Sampling.horizon`, or this share of the time that full input takes for half the box.
_STRETCH, _CROSSING = 2.0, 0.1
#: A step times the fastest mode is at most this: without feedback, and with it. Empirical.
_OPEN_PHASE, _CLOSED_PHASE = 0.3, 1.2
#: Bryson's weight on an input is for its limit, or for so many units if that is less.
_LARGE = 10.0
#: The multiples of that weight that are tried, and the place of 1 among them.
_PENALTIES, _GENTLE = 4.0 ** np.arange(-3, 7), 3
#: The share of an input's limit that a forecast uses. The rest is left to correct its errors.
AUTHORITY = 0.95
#: The share of each half of the box that is kept free for errors of the forecast, and the most that
#: this becomes with noise. Empirical.
_MARGIN, _MOST_MARGIN = 0.04, 0.5
#: The attributes that have a row for each regulator.
_FOR_EACH = ('poses', 'trims', 'gains', 'freedoms', 'margins', 'bandwidths', '_shifts', '_offsets')


class Backups:
    """E regulators. `certified` tells whether they have terminal sets; if so, all do."""

    def __init__(self, task: Task, sampling: Sampling) -> None:
        self.system = system = Scaled(task, sampling.horizon)
        self._lag, self._limit = sampling.period / 2, AUTHORITY * system.effort
        goal = system.of(task.at_rest(task.first_goal(task.limits.middle)))
        with np.errstate(all='ignore'):
            poses, trims = equilibria(system, task.prior.middle, goal)
            slopes = np.nan_to_num(system.linearised(poses, trims, task.prior.middle)[1])
            #: K (E, m, n), the `freedom` of `allocate`, and the length of a forecast's step, s.
            self.gains, self.freedoms, self.step = self._design(slopes, sampling)
            self.poses, self.trims = np.tile(poses, (2, 1)), np.tile(trims, (2, 1))
            a, b = held(np.tile(slopes, (2, 1, 1)), self.step)
            #: The share (E, n) of each half of the box that a forecast keeps free.
            self.margins = self._margins(a, b, sampling.noise / system.half)
            self.sets, valid = self._terminal_sets()
        self.certified = bool(valid.any())
        #: The rate (E,) at which the slowest input of a regulator acts on its own feedback, 1/s.
        self.bandwidths = np.abs(np.linalg.eigvals(self.gains @ b)).min(axis=1) / self.step
        # How far an offset moves the equilibrium, and the offset that comes nearest to a move.
        self._shifts = np.linalg.pinv(np.eye(system.states) - a + b @ self.gains, 1e-9) @ b
        self._offsets = np.linalg.pinv(self._shifts, 1e-9)
        if self.certified:
            self.sets = self.sets.of(valid)
            for name in _FOR_EACH:
                setattr(self, name, getattr(self, name)[valid])

    def nearest(self, z: Array) -> Array:
        """Return the regulators in the order of the distance of z from their terminal sets."""
        return np.argsort(self.sets.levels(z).max(axis=-1), kind='stable')

    def bias(self, which: Array | slice) -> Array:
        """Return the regulators' inputs at z = 0."""
        return self.trims[which] + apply(self.gains[which], self.poses[which])

    def resting(self, z: Array) -> int:
        """Return the stiffest regulator at the equilibrium that is nearest to z."""
        return int((self.poses == self.poses[self.nearest(z)[0]]).all(axis=1).argmax())

    def rest_near(self, which: int, z: Array) -> tuple[Array, Array]:
        """Return the nearest state at which an offset makes a regulator rest with half of its spare
        input left, and that offset."""
        shift, spare = self._shifts[which], self.system.effort - np.abs(self.trims[which])
        offset = self._offsets[which] @ (z - self.poses[which])
        needed = np.abs(offset - self.gains[which] @ shift @ offset) / np.abs(spare)
        offset /= max(2 * needed.max(), 1.0)
        return self.poses[which] + shift @ offset, offset

    def inputs(self, which: Array, z: Array, offset: Array) -> Array:
        """Return the inputs of some regulators at z."""
        wanted = self.bias(which) - self.gains[which] @ z + offset
        return allocate(wanted, self.system.effort, self.freedoms[which])[0]

    def advance(
        self, z: Array, bias: Array, gain: Array, freedom: Array, theta: Array
    ) -> tuple[Array, Array]:
        """Take a step of the closed loop by the midpoint rule. Return the middle and the end.

        The feedback sees the state half a period late, as it does on average between samples.
        """
        rates, half = self.system.rates, self.step / 2
        slope = rates(z, allocate(bias - apply(gain, z), self._limit, freedom)[0], theta)
        middle = z + half * slope
        w = allocate(bias - apply(gain, middle - self._lag * slope), self._limit, freedom)[0]
        return middle, z + self.step * rates(middle, w, theta)

    def _design(self, slopes: Array, sampling: Sampling) -> tuple[Array, Array, float]:
        """Return the stiffest gains that the timing allows anywhere in the box, and then gentle
        ones; their `freedom`; and the step."""
        system = self.system
        q, r = np.eye(system.states), np.diag(np.minimum(system.effort, _LARGE) ** -2.0)
        a, b = held(slopes, sampling.horizon)
        radius = np.abs(np.linalg.eigvals(a - b @ regulator(a, b, q, r)[1])).max(axis=1)
        slowest = -math.log(min(max(float(np.median(radius)), 1e-3), 1 - 1e-6)) / sampling.horizon
        longest = _OPEN_PHASE / max(system.fastest, 1e-9)
        crossing = 1 / max(float(np.abs(system.gains * system.effort).max()), 1e-9)
        most = min(longest, max(_STRETCH * sampling.horizon, _CROSSING * crossing))
        time = max(sampling.horizon, min(_TIME_CONSTANTS / slowest / STEPS, most))
        a, b = held(slopes, time)
        designs = (regulator(a, b, q, penalty * r) for penalty in _PENALTIES)
        _, gains, freedoms = map(np.array, zip(*designs, strict=True))
        speeds = np.abs(np.linalg.eigvals(gains[:, :, None] @ system.gains)).max(axis=(2, 3))
        stiff = np.minimum((speeds * time > _CLOSED_PHASE).sum(axis=0), len(gains) - 1)
        chosen = np.append(stiff, np.maximum(stiff, _GENTLE)), np.tile(np.arange(len(a)), 2)
        return gains[chosen], freedoms[chosen], min(time, longest)

    def _margins(self, a: Array, b: Array, noise: Array) -> Array:
        """Return the margins, with what the noise can add to a forecast in the linearised loop:
        through its start, and through the feedback."""
        feedback = b @ self.gains
        power, fed, worst = np.broadcast_to(np.eye(len(noise)), a.shape), 0 * noise, 0 * noise
        for _ in range(STEPS):
            worst = np.maximum(worst, np.abs(power) @ noise + fed)
            fed, power = fed + np.abs(power @ feedback) @ noise, (a - feedback) @ power
        return np.minimum(_MARGIN + np.nan_to_num(worst, nan=1.0), _MOST_MARGIN)

    def _terminal_sets(self) -> tuple[Ellipsoids, Array]:
        """Return the sets, and which regulators have one for every corner of θ."""
        corners, count = self.system.corners, len(self.poses)
        which = np.repeat(np.arange(count), len(corners))
        loop = (
            self.bias(which),
            self.gains[which],
            self.freedoms[which],
            np.tile(corners, (count, 1)),
        )

        def loops(z: Array, rows: Array) -> Array:
            return self.advance(z, *(part[rows] for part in loop))[1]

        found = recurrent_sets(loops, self.poses[which], loop[1], 1 - self.margins[which])
        centres, shapes, valid = (part.reshape(count, -1, *part.shape[1:]) for part in found)
        return Ellipsoids(centres, shapes), np.asarray(valid.all(axis=1))

"""The torques that could have made a measured motion, for any parameters of the prior. No ROS.

    F[u] = F[Y(x, ẋ)]·π

F is the guard's low-pass filter. The unknowns π enter linearly, so over their range the torque of
each joint lies in an interval. Nothing here is learned: a payload may change at any time.
"""

import numpy as np

from btmbrl_ros.estimation.filtered import acceleration_variance, low_pass
from btmbrl_ros.estimation.regression import sliding, torque_regressor
from btmbrl_ros.guard.arm.model.sensing import bandwidth
from btmbrl_ros.models.arm import Arm, has_stiction
from btmbrl_ros.models.batches import regression
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array

#: How many deviations are allowed of the noise that F leaves in an acceleration. Empirical.
_DEVIATIONS = 4.0
#: The share of a torque limit that is allowed for what no model has, such as cogging: for an arm
#: whose joints stick, and for a model that claims to be exact. Choices.
_FLOORS = 0.01, 0.002


class Demand:
    """Call `interval` for each pair of neighbouring states."""

    #: What changes from sample to sample.
    STATE = ('_filtered',)

    def __init__(self, task: Task, sampling: Sampling) -> None:
        model, (lower, upper, _) = task.model, task.unknowns
        self._model, self._sampling = model, sampling
        self._floor = _FLOORS[not has_stiction(model)] * task.limits.effort
        # The place of the known term among the columns of Y, and those of a payload.
        self._known, self._payload = model.parameters, slice(0, 0)
        self._loads = np.zeros((1, 0))
        if isinstance(model, Arm):
            count = model.states + len(model.rigid_parts(task.limits.middle).inertia) - 1
            self._known, self._payload = model.states, slice(model.states + 1, model.parameters + 1)
            self._loads = model.heaviest(lower, upper)[:, model.states : model.parameters]
            lower, upper = lower[:count], upper[:count]
        self._ends = np.insert([lower, upper], self._known, 1.0, axis=1)
        self._heaviest = self._ends[1, self._known :].copy()
        self._heaviest[1 : 1 + self._loads.shape[1]] = self._loads[-1]
        # A payload's ten numbers go together, so its extremes are taken as they are, not as a box.
        self._ends[:, self._payload] = 0
        self._middle, self._half = self._ends.mean(axis=0), np.diff(self._ends, axis=0)[0] / 2
        self._filtered = np.zeros(0)

    def restart(self) -> None:
        """Forget the past. Both sides of the balance start from zero."""
        self._filtered = np.zeros_like(self._filtered)

    def interval(
        self, x0: Array, x1: Array, dt: float, error: float, signals: Array
    ) -> tuple[Array, Array, Array]:
        """Return the least and the most F[u], and F of the columns of `signals`.

        The first column is u. `error` bounds that of the velocities.
        """
        model, omega = self._model, bandwidth(self._sampling, error)
        if isinstance(model, Arm):
            rows, stuck, inertia = self._of_arm(model, x0, x1, dt, error)
        else:
            # Where θ enters the gain, that is inverted at the middle of the prior.
            x, u = (x0 + x1)[None] / 2, signals[:, 0]
            (known,), (regressor,) = regression(model, x, u[None])
            gain = model.affine(x, self._middle[:-1])[1][0]
            inertia, stuck = np.linalg.pinv(gain), np.zeros(model.inputs)
            rows = inertia @ np.column_stack([-regressor, (x1 - x0) / dt - known + gain @ u])
        sample, count = np.column_stack([rows, stuck, signals]), rows.shape[1]
        if not self._filtered.size:
            self._filtered = np.zeros((2, *sample.shape))
        self._filtered = low_pass(self._filtered, sample, omega, dt)
        rows, stuck = self._filtered[1, :, :count], self._filtered[1, :, count]
        noise = _DEVIATIONS * acceleration_variance(error, self._sampling.period, omega) ** 0.5
        half = np.abs(rows) @ self._half + stuck + self._floor
        half += noise * np.sqrt((inertia * inertia).sum(axis=1))
        middle, loads = rows @ self._middle, self._loads @ rows[:, self._payload].T
        least, most = middle - half + loads.min(axis=0), middle + half + loads.max(axis=0)
        return least, most, self._filtered[1, :, count + 1 :]

    def _of_arm(
        self, arm: Arm, x0: Array, x1: Array, dt: float, error: float
    ) -> tuple[Array, Array, Array]:
        """Return Y, the most friction whose direction is not known, and the heaviest inertia."""
        n, parts = arm.inputs, arm.rigid_parts(x1)
        v0, v1 = x0[n:], x1[n:]
        rows = torque_regressor(arm, parts, (v0 + v1) / 2, (v1 - v0) / dt)
        slides = sliding(arm, v0 - error * np.sign(v0), v1 - error * np.sign(v0))
        slides = slides & ((np.abs(v0) > error) | (not arm.sticks))
        rows[:, n : 2 * n] *= slides
        viscous, coulomb = self._ends[1, : 2 * n].reshape(2, n)
        inertia = (self._heaviest @ parts.inertia.reshape(-1, n * n)).reshape(n, n)
        return rows, coulomb * ~slides + viscous * error, inertia

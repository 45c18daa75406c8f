"""Compares the motion with the commands: set-membership fault detection and isolation. No ROS.

A command outside the interval of `Demand` is one that no arm of the prior would have answered so.
A cumulative sum (CUSUM) of the excess raises the alarm. The same sum for each wrong `Wiring` tells
which of them explains the motion. The arm is then braked through that one, and the sums go on, so a
wrong choice refutes itself: switching supervisory control. That is risked only once the unexplained
torque has driven the arm. One that slows it, as an obstacle does, leaves nothing to save.
"""

import math
from collections import deque

import numpy as np

from btmbrl_ros.drivers.demand import Demand
from btmbrl_ros.drivers.wiring import STALLED, Wiring, wirings
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array, saturate

#: An excess counts in full from this share of the torque limit. Empirical, like all below.
_FULL = 0.03
#: In units of `Sampling.lateness`, for a full excess: the time to an alarm; the lead that makes
#: another wiring the choice; and the most by which one can be behind, however often it was refuted.
_ALARM, _LEAD, _BEHIND = 1.5, 0.5, 12.0
#: The robot counts as moving for so many seconds after a joint was faster than this, rad/s.
_RECENT, _MOVING = 0.15, 0.05


class Monitor:
    """Call `observe` for each pair of neighbouring states, and `restart` after a gap."""

    def __init__(self, task: Task, sampling: Sampling) -> None:
        model, self._sampling, self._limits = task.model, sampling, task.limits
        self._model, self._demand = model, Demand(task, sampling)
        arm = isinstance(model, Arm)
        self._error = model.torque_error if isinstance(model, Arm) else 0.0
        weighs = arm and self.links(task.limits.middle + task.limits.width / 7).any()
        gravity = (1 if getattr(model, 'own_weight', True) else -1) * weighs
        self._wirings = list(wirings(model.input_names, gravity))
        self._gains = np.array([wiring.gain for wiring in self._wirings])
        self._sizes = np.abs(self._gains)
        self._gravity = np.array([[wiring.gravity] for wiring in self._wirings])
        self._order = _LEAD / 2 * np.linspace(0, 1, len(self._wirings))
        # The commands that may still be acting.
        self._recent: deque[Array] = deque(maxlen=math.ceil(sampling.horizon / sampling.period) + 1)
        # The command behind a driver's limit on its rate, if the driver started from zero.
        self._clipped = np.zeros(model.inputs)
        self._costs, self._still = np.zeros(len(self._wirings)), math.inf
        self.clear()

    @property
    def wiring(self) -> Wiring:
        """The wiring through which to brake."""
        return self._wirings[self._choice]

    @property
    def suspect(self) -> bool:
        """Whether the last samples may not be the work of the commands."""
        return self._sum > 0 or bool(self.alarm)

    def clear(self) -> None:
        """Take the alarm back, and trust the right wiring again."""
        #: What is wrong, or ''.
        self.alarm = ''
        self._joint = ''
        self._trust()
        self.restart()

    def restart(self) -> None:
        """Forget the last samples."""
        self._demand.restart()

    def links(self, x: Array) -> Array:
        """Return the torque that carries the described links."""
        model = self._model
        return model.link_weight(x) if isinstance(model, Arm) else np.zeros(model.inputs)

    def observe(self, x0: Array, x1: Array, command: Array, dt: float, error: float) -> None:
        """Take in the motion from x0 to x1, and the last command before x1.

        `error` bounds that of the velocities.
        """
        self._clipped += saturate(command - self._clipped, self._limits.effort_rate * dt)
        self._recent.append(np.array([command, self._clipped]))
        recent = np.concatenate(self._recent)
        low, high = recent.min(axis=0), recent.max(axis=0)
        arm, n = isinstance(self._model, Arm), len(command)
        v = x1[n:] if arm else (x1 - x0) / dt
        signals = np.array([(high + low) / 2, (high - low) / 2, self.links(x1), np.resize(v, n)]).T
        least, most, filtered = self._demand.interval(x0, x1, dt, error, signals)
        middle, spread, links, heading = filtered.T
        torques = self._gains @ middle + self._gravity * links
        slack = self._sizes @ (spread + self._error * (np.abs(middle) + spread))
        excess = (np.maximum(least - torques, torques - most) - slack) / self._limits.effort
        steps = dt / self._sampling.lateness
        refuted = steps * np.clip(excess.max(axis=1) / _FULL, 0, 1)

        self._still = 0.0 if np.abs(v).max() > _MOVING + error else self._still + dt
        moving = self._still < _RECENT
        if moving:  # Closed brakes carry the arm under any wiring.
            self._costs += refuted
            self._costs = np.minimum(self._costs - self._costs.min(), _BEHIND)
        self._sum = self._sum + refuted[0] if refuted[0] else max(self._sum - steps / 2, 0.0)
        if refuted[0]:
            missing = np.maximum(excess[0], 0) * self._limits.effort * np.sign(least - middle)
            power = missing @ (heading - saturate(heading, np.full(n, error)))
            self._driving += refuted[0] * (power > 0 or not arm)
        elif not self.suspect:
            self._driving = 0.0
        if not self.alarm and self._sum > _ALARM:
            self._joint = self._model.input_names[excess[0].argmax()]
            self._raise(self.wiring.cause if moving else STALLED)
        if self.alarm and moving and self._driving > _LEAD:
            self._choose()
        elif not moving and self.wiring.dead.any():
            # At rest the guard asks for no more than the weight, and motors may come back.
            self._costs[:] = 0
            self._trust()

    def _trust(self) -> None:
        self._choice, self._costs[0] = 0, 0.0
        # The sum for the alarm, and the part of it in which the arm gained energy.
        self._sum = self._driving = 0.0

    def _choose(self) -> None:
        best = int((self._costs + self._order).argmin())
        if self._costs[best] + _LEAD < self._costs[self._choice]:
            self._choice = best
            self._raise(self.wiring.cause)

    def _raise(self, cause: str) -> None:
        self.alarm = f'{self._joint} does not move as commanded. Likely cause: {cause}'

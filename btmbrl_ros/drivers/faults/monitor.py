"""Compares the motion with the commands: set-membership fault detection. No ROS.

A command outside the interval of `Demand` is one that no arm of the prior would have answered so.
A cumulative sum (CUSUM) of the excess raises the alarm, and `Diagnosis` names its cause.

An arm's guard stops a blocked joint's torque at the edge of that interval. So a joint that stands
still while the guard reports a block counts as a full excess too.
"""

import math
from typing import Any

import numpy as np

from btmbrl_ros.compiling.compiled import Compiled
from btmbrl_ros.drivers.faults.demand import Demand
from btmbrl_ros.drivers.faults.diagnosis import Diagnosis, Evidence, Remedy
from btmbrl_ros.drivers.faults.stall import Stall
from btmbrl_ros.drivers.faults.wiring import wirings
from btmbrl_ros.estimation.filtered import lagged
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array, clip, saturate

#: An excess counts in full from this share of the torque limit. Empirical, like all below.
_FULL = 0.03
#: The time from a full excess to the alarm, in units of `Sampling.lateness`.
_ALARM = 1.5
#: The time over which an acceleration is averaged to see whether it grows, in the same units.
_TREND = 2.0
#: A joint moves above this speed, rad/s. Its motor is spent above this share of its limit.
_MOVING, _SPENT = 0.05, 0.8


class Monitor:
    """Call `observe` for each pair of neighbouring states, and `restart` after a gap."""

    def __init__(self, task: Task, sampling: Sampling) -> None:
        model, self._sampling, self._limits = task.model, sampling, task.limits
        self._model, self._demand, self._stall = model, Demand(task, sampling), Stall(task)
        self._error = model.torque_error if isinstance(model, Arm) else 0.0
        weighs = bool(self.links(task.limits.middle + task.limits.width / 7).any())
        gravity = (1 if getattr(model, 'own_weight', True) else -1) * weighs
        choices = list(wirings(model.input_names, gravity))
        self.diagnosis = Diagnosis(choices)
        self._gains = np.array([wiring.gain for wiring in choices])
        self._sizes = np.abs(self._gains)
        self._gravity = np.array([[wiring.gravity] for wiring in choices])
        self._speeds = task.limits.fastest
        # The commands that may still be acting.
        self._recent: Array | None = None
        self._memory = math.ceil(sampling.horizon / sampling.period)
        # The command behind a driver's limit on its rate, if the driver started from zero.
        self._clipped = np.zeros(model.inputs)
        self._inner, self._trend = task.limits.inner(), np.zeros(model.inputs)
        # The sum for the alarm, and the joint that raised it.
        self._sum, self._joint, self._names = 0.0, '', model.input_names
        state = ['_recent', '_clipped', '_trend', *(f'_stall.{name}' for name in Stall.STATE)]
        state += [f'_demand.{name}' for name in Demand.STATE]
        self._compare = Compiled(self._compared, self, state)
        if isinstance(model, Arm) and model.compiles:
            x = task.limits.middle
            zero = 0 * self._clipped
            sample = x, x, zero, sampling.period, sampling.velocity_noise, True, zero
            self._compared(*sample)
            self._compare.prepare(*sample)
            self._recent, self._trend, self._stall = None, 0 * self._trend, Stall(task)
            self.restart()

    @property
    def alarm(self) -> str:
        """What is wrong, or ''."""
        cause = self.diagnosis.cause
        return cause and f'{self._joint} does not move as commanded. Likely cause: {cause}'

    @property
    def suspect(self) -> bool:
        """Whether the last samples may not be the work of the commands."""
        return self._sum > 0 or bool(self.diagnosis.cause)

    def could_alarm(self, dt: float) -> bool:
        """Tell whether anything is suspect, or a sample of this length could raise the alarm."""
        return self.suspect or dt > _ALARM * self._sampling.lateness

    def clear(self) -> None:
        """Take the alarm back, and trust the right wiring again."""
        self._sum = 0.0
        self.diagnosis.clear()
        self._stall.restart()
        self.restart()

    def restart(self) -> None:
        """Forget the last samples."""
        self._demand.restart()

    def links(self, x: Array) -> Array:
        """Return the torque that carries the described links."""
        model = self._model
        return model.link_weight(x) if isinstance(model, Arm) else np.zeros(model.inputs)

    def observe(
        self, x0: Array, x1: Array, command: Array, dt: float, error: float, blocked: Array
    ) -> Remedy:
        """Take in the motion from x0 to x1, and the last command before x1.

        `error` bounds that of the velocities. `blocked` is 1 for the joints that the guard
        found blocked under that command.
        """
        found = self._compare(x0, x1, command, dt, error, not self.diagnosis.cause, blocked)
        refuted, moves, speed, saturated, outside, excess, short, heading, acceleration = found
        arm, steps = isinstance(self._model, Arm), dt / self._sampling.lateness
        if not self.diagnosis.cause:
            self._joint = self._names[excess[0].argmax()]
        self._sum = max(self._sum + steps * (refuted[0] or -0.5), 0.0)

        # Only an arm has an energy to tell by, so no other model is ever driven through a wiring.
        choice, driven, gaining = self.diagnosis.choice, False, False
        if not arm:
            driven = refuted[choice] > 0 and moves[0]
        elif refuted[choice]:
            missing = excess[choice].clip(0) * self._limits.effort * np.sign(short[choice])
            power = missing * heading * (np.abs(heading) > error)
            driven = bool(power.sum() > 0)
            j = power.argmax()
            now, lately = np.sign(heading[j]) * np.array([acceleration[j], self._trend[j]])
            gaining = driven and now > (0 if saturated else max(lately, 0))
        evidence = Evidence(dt, steps, refuted, moves, speed, driven, gaining, saturated, outside)
        return self.diagnosis.update(evidence, self._sum > 0, self._sum > _ALARM)

    def _compared(
        self,
        x0: Array,
        x1: Array,
        command: Array,
        dt: float,
        error: float,
        calm: bool,
        blocked: Array,
    ) -> tuple[Any, ...]:
        """Return five fields of `Evidence`; for each wiring and joint, the excess as a share of the
        limit, and what the torque lacks of the least; and the filtered velocity and acceleration.

        A stall or a block counts only while all is `calm`."""
        arm, n, effort = isinstance(self._model, Arm), len(command), self._limits.effort
        v, steps = x1[n:] if arm else (x1 - x0) / dt, dt / self._sampling.lateness
        motion = (v, (v - x0[n:]) / dt) if arm else (command, command)
        signals = np.array([*self._acting(command, dt), self.links(x1), *motion], like=v)
        least, most, filtered = self._demand.interval(x0, x1, dt, error, signals.T)
        middle, spread, links, heading, acceleration = filtered.T
        self._trend = lagged(self._trend, acceleration, steps / _TREND)
        saturated = (np.abs(middle) > _SPENT * effort).any()
        torques = self._gains @ middle + self._gravity * links
        slack = self._sizes @ (spread + self._error * (np.abs(middle) + spread))
        excess = (np.maximum(least - torques, torques - most) - slack) / effort
        moves = np.abs(v) > _MOVING + error if arm else np.full(n, np.abs(v).max() > _MOVING)
        pressing = (blocked > 0) & ~moves
        stalled = (self._stall.stalled(command, moves.any(), dt) | pressing) & calm
        excess[0] = np.where(stalled, _FULL, excess[0])
        refuted = clip(excess.max(axis=1) / _FULL, 0, 1)
        speed = (np.abs(v) / self._speeds).max() if arm else 0.0
        outside = ((x1 < self._inner[0]) | (x1 > self._inner[1])).any()
        evidence = refuted, moves, speed, saturated, outside
        return *evidence, excess, least - torques, heading, acceleration

    def _acting(self, command: Array, dt: float) -> tuple[Array, Array]:
        """Return the middle and the half width of the commands that may be acting now."""
        step = saturate(command - self._clipped, self._limits.effort_rate * dt)
        self._clipped = self._clipped + step
        newest = np.array([command, self._clipped], like=command)
        older = np.tile(newest, (self._memory, 1)) if self._recent is None else self._recent[2:]
        self._recent = np.concatenate([older, newest])
        low, high = self._recent.min(axis=0), self._recent.max(axis=0)
        return (high + low) / 2, (high - low) / 2

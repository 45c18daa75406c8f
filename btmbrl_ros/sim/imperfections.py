"""What a real robot's motors and sensors do to a command and to a state.

command → rate limit, joint by joint → first-order lag → torque constant → torque
state → uniform noise → resolution → measurement
"""

import math
from typing import NamedTuple

import numpy as np

from btmbrl_ros.support.arrays import Array, saturate

#: The longest step over which a changing torque is replaced by its mean, s. A choice: the step of
#: `StickingPhysics`.
STEP = 5e-4


class Motors(NamedTuple):
    """The gain of each motor, the fastest change of its torque, and the torque loop's lag in s."""

    gain: Array
    effort_rate: Array
    lag: float

    @property
    def instant(self) -> bool:
        """Whether a torque follows its command at once."""
        return not self.lag and bool(np.isinf(self.effort_rate).all())

    def follow(self, state: Array, command: Array, duration: float) -> tuple[Array, Array]:
        """Return the next state, which is the limited and the lagging command, and the mean torque.

        The limited command is taken to change evenly over the step, and the lag is exact for that.
        """
        if self.instant:
            return np.array([command, command]), self.gain * command
        before, lagging = state
        limited = before + saturate(command - before, self.effort_rate * duration)
        before = np.where(np.isinf(self.effort_rate), command, before)
        trail = self.lag * (limited - before) / duration
        kept = math.exp(-duration / self.lag) if self.lag else 0.0
        after = limited - trail + (lagging - before + trail) * kept
        mean = (before + limited) / 2 - self.lag * (after - lagging) / duration
        return np.array([limited, after]), self.gain * mean


class Sensors(NamedTuple):
    """For each element of x: the bound of the noise, and the resolution, or zero for none."""

    noise: Array
    step: Array

    def read(self, x: Array, random: np.random.Generator | None) -> Array:
        """Return the measurement of x. `random` may be None where there is no noise."""
        x = x.copy() if random is None else x + random.uniform(-self.noise, self.noise)
        coarse = self.step > 0
        x[coarse] = np.round(x[coarse] / self.step[coarse]) * self.step[coarse]
        return x

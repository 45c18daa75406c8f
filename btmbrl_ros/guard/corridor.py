"""The speeds that the guard allows at each position."""

from __future__ import annotations

import numpy as np

from btmbrl_ros.settings.config import Config
from btmbrl_ros.support.arrays import Array

#: Shares of the range that are kept free at each end, for errors of the prediction.
POSITION_MARGIN, SPEED_MARGIN = 0.004, 0.015
#: Row 0 of a two-sided array is about the upper limit, and row 1, mirrored, about the lower.
SIDES = np.array([[1.0], [-1.0]])
#: The margin never takes more than this share of a speed limit, so that the robot can still move.
_MOST_MARGIN = 0.75
#: `SPEED_MARGIN` serves an arm that turns this many radians before a torque has acted. The error
#: of a prediction grows with the square of that angle.
_TRAVEL = 0.085
#: A joint beyond a limit comes back at this share of its speed limit.
_RETURN = 0.2


def braking_speed(distance: Array, braking: Array, reaction: float) -> Array:
    """Return the v with ρv + v²/2a = distance. Beyond the limit it is distance/ρ, negative."""
    spread = 2 * np.maximum(distance, 0) / braking
    return 2 * distance / (reaction + np.sqrt(reaction * reaction + spread))


def sided(lower: Array, upper: Array) -> Array:
    """Return limits as a two-sided array."""
    return np.array([upper, -lower])


def walls(lower: Array, upper: Array, noise: float) -> Array:
    """Return the two-sided position limits, less the margin and the noise."""
    width = upper - lower
    return sided(lower, upper) - np.minimum(POSITION_MARGIN * width + noise, width / 4)


class Corridor:
    """For each joint of an arm, the greatest speed toward each of its position limits."""

    def __init__(self, config: Config, speeds: Array, braking: Array, margin_share: float) -> None:
        n = config.model.inputs
        lower, upper = config.array('limits.lower'), config.array('limits.upper')
        self._walls = walls(lower[:n], upper[:n], config['noise_bound'])
        self._speeds = speeds
        self._return = -_RETURN * self._speeds[::-1]
        timing = config.sampling
        travel = self._speeds.max() * (timing.delay + timing.period) / _TRAVEL
        self._margin = max(margin_share, SPEED_MARGIN * travel**2) * speeds.sum(axis=0)
        self._most = _MOST_MARGIN * self._speeds.min(axis=0)
        self._braking, self._reaction = braking, timing.reaction
        self._plain = np.vstack([self._walls, self._speeds, self._margin, braking]).T.tolist()

    def margin(self, error: float) -> Array:
        """Return the speed that is kept free when predictions are off by `error` from noise."""
        return np.minimum(self._margin + error, self._most)

    def speeds(self, q: Array, margin: Array) -> Array:
        """Return the two-sided bounds on the velocity at q."""
        curve = braking_speed(self._walls - SIDES * q, self._braking, self._reaction)
        return np.maximum(np.minimum(curve, self._speeds) - margin, self._return)

    def admits(self, joint: int, q: float, v: float, change: float) -> bool:
        """Tell cheaply that v ± `change` is within `speeds`. It may say no where it is."""
        upper, lower, forward, backward, margin, braking = self._plain[joint]
        for distance, toward, limit in ((upper - q, v, forward), (lower + q, -v, backward)):
            w = max(toward + change + margin, 0.0)
            if not (w < limit and w * (self._reaction + w / (2 * braking)) < distance):
                return False
        return True

"""The speeds that the limits allow: under each speed limit, and under a braking curve."""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.guard.arm.authority import Authority, reserve
from btmbrl_ros.guard.arm.constants import PACE, POSITION_MARGIN
from btmbrl_ros.guard.arm.impedance import Hold
from btmbrl_ros.problem.bounds import Limits
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.support.arrays import Array, sided


class Corridor(NamedTuple):
    """What the conditions need of the limits. The first four are two-sided."""

    positions: Array
    velocities: Array
    #: The position limits less their margin and the noise, and the speeds that the motors allow.
    walls: Array
    speeds: Array
    #: That of `Authority`.
    braking: Array
    #: The most that a policy may ask for, as an acceleration and as a torque beyond `steady`.
    acceleration: Array
    reserve: Array
    #: ρ for an arm that is known, and whose velocities do not lag.
    reaction: float
    #: How the robot stops by itself if the commands cease, or None if it does not.
    hold: Hold | None


def corridor(limits: Limits, sampling: Sampling, motors: Authority, hold: Hold | None) -> Corridor:
    n = len(limits.effort)
    box = sided(limits.lower, limits.upper)
    width = limits.width[:n]
    usual = PACE * motors.speeds.max(axis=0) / sampling.reaction
    return Corridor(
        positions=box[:, :n],
        velocities=box[:, n:],
        walls=box[:, :n] - np.minimum(POSITION_MARGIN * width + sampling.noise, width / 4),
        speeds=motors.speeds,
        braking=motors.braking,
        acceleration=np.where(np.isinf(limits.acceleration), usual, limits.acceleration),
        reserve=reserve(limits, sampling),
        reaction=sampling.reaction,
        hold=hold,
    )


def deceleration(corridor: Corridor, rotors: Array) -> Array:
    """Return the planned braking, for rotors at these shares of the way to the prior's heaviest."""
    lightest, heaviest = corridor.braking
    return 1 / ((1 - rotors) / lightest + rotors / heaviest)


def braking_speed(distance: Array, braking: Array, reaction: Array | float) -> Array:
    """Return the v with ρv + v²/2a = distance. Beyond the limit it is distance/ρ, negative."""
    spread = 2 * np.maximum(distance, 0) / braking
    return 2 * distance / (reaction + np.sqrt(reaction * reaction + spread))

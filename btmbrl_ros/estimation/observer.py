"""A disturbance observer for an arm, in the form of an extended state observer.

    M·v̇ = torque − load − d,   ḋ = 0

`load` is what the caller's model explains, and d is all the rest. Each sample predicts q and v by
this equation, and corrects q, v and d by a gain on the errors of that prediction (J. Han, "From PID
to active disturbance rejection control", IEEE Trans. Ind. Electron. 56(3), 2009).
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.support.arrays import Array


class Observed(NamedTuple):
    """q, v and d, each (n,)."""

    position: Array
    velocity: Array
    disturbance: Array


class Mechanics(NamedTuple):
    """The caller's model over one interval: M (n, n), its inverse, and the load (n,)."""

    inertia: Array
    mobility: Array
    load: Array


def observe(
    gain: Array, last: Observed, mechanics: Mechanics, torque: Array, x: Array, dt: float
) -> Observed:
    """Return the estimate at the measured state x, after the torque has acted for dt seconds.

    `gain` (3, 2) takes a joint's errors of position and velocity to the corrections of its
    position, velocity and acceleration.
    """
    change = dt * (mechanics.mobility @ (torque - mechanics.load - last.disturbance))
    position = last.position + dt * (last.velocity + change / 2)
    velocity = last.velocity + change
    correction = gain @ (x.reshape(2, -1) - np.array([position, velocity], like=velocity))
    return Observed(
        position=position + correction[0],
        velocity=velocity + correction[1],
        disturbance=last.disturbance - mechanics.inertia @ correction[2],
    )

"""Measuring an arm at a start: a relay experiment on each joint, about the held pose.

    v̇ = ±a,   and the sign flips once the joint would stop at the end of its stroke

The guard's own loop gives the torque for that, so it is as gentle as the lightest arm of the prior
needs. The Kalman filter of `model/identification.py` learns from the strokes as from any motion.
"""

from typing import NamedTuple, cast

import numpy as np

from btmbrl_ros.guard.arm.constants import (
    BREAKAWAY,
    GAIN_MARGIN,
    MEASURING_TIME,
    MEASURING_TRAVEL,
    STROKE,
    STROKES,
)
from btmbrl_ros.guard.arm.model.bounds import Knowledge
from btmbrl_ros.guard.arm.model.local import Local
from btmbrl_ros.guard.arm.model.sensing import Loop
from btmbrl_ros.support.arrays import Array

#: How far a stroke goes, rad or m.
REACH = STROKE * MEASURING_TRAVEL


class Prober(NamedTuple):
    """The most acceleration and torque of a stroke, and the seconds to settle afterwards."""

    acceleration: Array
    torque: Array
    settling: float


class Probe(NamedTuple):
    """How far the measuring has come."""

    #: The seconds spent so far, and since the last stroke.
    time: float
    rest: float
    #: For each joint: the relay's sign, and the strokes that it has made.
    direction: Array
    strokes: Array
    #: The rotor inertias of a checkpoint that are yet to be confirmed. The others are negative.
    expected: Array


def begin(n: int) -> Probe:
    alternating = (-1.0) ** np.arange(n)
    return Probe(0.0, 0.0, direction=alternating, strokes=np.zeros(n), expected=-np.ones(n))


def breakaway(probe: Probe, measures: bool) -> Array:
    """Return the rate at which the torque on each joint that sticks may grow, 1/s.

    Measuring doubles it, to end in time; and again for a joint that a checkpoint knows to be heavy.
    """
    return BREAKAWAY * (1 + measures * (1 + 2 * (probe.expected > 0)))


def confirmed(probe: Probe, agrees: Array) -> Probe:
    """Note the joints that agree with the checkpoint. They need no more strokes."""
    strokes = np.maximum(probe.strokes, STROKES * agrees)
    return probe._replace(strokes=strokes, expected=np.where(agrees, -1.0, probe.expected))


def unmeasured(prober: Prober, probe: Probe, known: Knowledge, loop: Loop) -> Array:
    """Tell which joints are to go on. Thrice the least number of strokes would show little more."""
    unknown = (known.heaviest > GAIN_MARGIN * known.free) & (probe.strokes < 3 * STROKES)
    in_time = probe.time < MEASURING_TIME - prober.settling - loop.lag
    return (unknown | (probe.strokes < STROKES)) & in_time


def excite(
    prober: Prober, probe: Probe, local: Local, loop: Loop, offset: Array, excited: Array, dt: float
) -> tuple[Probe, Array]:
    """Return the relay's acceleration for joints that are `offset` from the pose, after dt seconds
    of measuring. Only the joints that are `excited` count their strokes."""
    v = local.velocity
    size = np.minimum(prober.acceleration, prober.torque / local.inertia.diagonal())
    size = np.minimum(size, REACH / loop.lag**2)
    # The first strokes are the shortest, since the gain is still low and they overshoot most.
    reach = REACH * np.minimum((probe.strokes + 1) / STROKES, 1)
    stop = offset + v * (loop.lag + np.abs(v) / (2 * size))
    flips = excited & (probe.direction * stop > reach)
    direction = np.where(flips, -probe.direction, probe.direction)

    # A joint brakes the harder, the further it would go. While one strays, no other sets off.
    braking = direction * v < 0
    strays = np.abs(stop) > (REACH + MEASURING_TRAVEL) / 2
    calm = strays | ~strays.any()
    fading_in = np.minimum(probe.time / loop.lag / 2, 1)
    size = size * np.where(braking, np.minimum(1 + np.abs(stop) / reach, 4), calm) * fading_in
    probe = probe._replace(
        time=probe.time + dt,
        rest=cast(float, np.where(excited.any(), 0.0, probe.rest + dt)),
        direction=direction,
        strokes=probe.strokes + flips,
    )
    return probe, direction * size

"""Measuring an arm at a start: a relay experiment on each joint, about the held pose.

    v̇ = ±a,   and the sign flips once the joint would stop at the end of its stroke

The guard's own loop gives the torque for that, so it is as gentle as the lightest arm of the prior
needs. The Kalman filter of `identification.py` learns from the strokes as from any motion.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.guard.arm.constants import (
    ANSWER,
    MEASURING_TIME,
    MEASURING_TRAVEL,
    STROKE,
    STROKES,
)
from btmbrl_ros.guard.arm.identification import Knowledge
from btmbrl_ros.guard.arm.local_model import Local
from btmbrl_ros.guard.arm.sensing import Loop
from btmbrl_ros.support.arrays import Array


class Probe(NamedTuple):
    """The seconds spent so far, and since the last stroke; each joint's sign, and its strokes."""

    time: float
    rest: float
    direction: Array
    strokes: Array
    expected: Array


def begin(n: int) -> Probe:
    return Probe(time=0.0, rest=0.0, direction=(-1.0) ** np.arange(n), strokes=np.zeros(n), expected=-np.ones(n))


def unmeasured(probe: Probe, known: Knowledge, settling: float) -> Array:
    """Tell which joints are to go on. The last `settling` seconds are for coming to rest."""
    lacking = (ANSWER * known.doubt > 1) | (probe.strokes < STROKES)
    return lacking & (probe.time < MEASURING_TIME - settling)


def excite(
    probe: Probe, local: Local, loop: Loop, offset: Array, most: Array
) -> tuple[Probe, Array]:
    """Return the next acceleration, of at most `most`, for joints that are `offset` off the pose."""
    reach = STROKE * MEASURING_TRAVEL * np.minimum(0.5 + probe.strokes / 3, 1.5)
    size = np.minimum(STROKE * MEASURING_TRAVEL / (1.5 * loop.lag**2), most)
    v = local.velocity
    stop = offset + v * (loop.lag + np.abs(v) / (2 * size))
    flips = probe.direction * stop > reach
    direction = np.where(flips, -probe.direction, probe.direction)
    calm = (np.abs(stop) < 2 * STROKE * MEASURING_TRAVEL).all()
    size = size * (calm | (direction * v < 0))
    return probe._replace(direction=direction, strokes=probe.strokes + flips), direction * size * (1 + (direction * v < 0) * np.abs(stop) / reach)


def timed(probe: Probe, excited: Array, dt: float) -> Probe:
    """Count dt seconds of measuring, in which these joints were excited."""
    rest = np.where(excited.any(), 0.0, probe.rest + dt)
    return probe._replace(time=probe.time + dt, rest=rest, strokes=probe.strokes * (dt > 0))

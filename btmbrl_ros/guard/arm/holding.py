"""The law that brakes an arm and holds its pose: a cascade of two proportional loops.

    v̇ = ω(w − v),   w = (ω/4)(pose − q)

That is critically damped. A joint's pose follows it until it has stopped, so that it is not pulled
back. The caller turns v̇ into a torque by its own model.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.guard.arm.constants import HOLD_BANDWIDTH, HOLD_PHASE, RETURN
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.bounds import Limits
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.workspace import Workspace
from btmbrl_ros.support.arrays import Array, clip, saturate


class Holder(NamedTuple):
    """ω in 1/s, the poses that may be held, and the speed at which a joint returns to one."""

    bandwidth: float
    lower: Array
    upper: Array
    speed: Array
    #: Within this of its pose, a joint that sticks is left alone, or an integral would hunt.
    band: float
    period: float

    @property
    def settling(self) -> float:
        """Four time constants of its double pole at −ω/2, s."""
        return 8 / self.bandwidth


class Held(NamedTuple):
    """The pose, and the sign of each joint's speed. That fades, and is zero once it has stopped."""

    pose: Array
    heading: Array


def bandwidth(sampling: Sampling, latency: float) -> float:
    """Return ω for a torque that takes `latency` seconds on top of `max_delay`."""
    lag = latency + sampling.delay + 1.5 * sampling.period
    return min(HOLD_PHASE / lag, HOLD_BANDWIDTH)


def holder(arm: Arm, limits: Limits, sampling: Sampling, latency: float) -> Holder:
    n = arm.inputs
    lower, upper = limits.inner()
    return Holder(
        bandwidth=bandwidth(sampling, latency),
        lower=lower[:n],
        upper=upper[:n],
        speed=RETURN * np.minimum(upper, -lower)[n:].clip(1e-6),
        band=2 * sampling.noise * arm.sticks,
        period=sampling.period,
    )


def begin(q: Array, v: Array) -> Held:
    return Held(q, np.sign(v))


def follow(holder: Holder, held: Held, q: Array, v: Array) -> Held:
    """Move the pose along with the joints that have yet to stop.

    A joint has stopped below a speed that grows with time, or a push would carry the pose along.
    """
    moving = held.heading * v > RETURN**2 * holder.speed
    fading = np.exp(-holder.period / holder.settling)
    heading = held.heading * moving * fading
    pose = np.where(heading, q, held.pose)
    return Held(clip(pose, holder.lower, holder.upper), heading)


def lifted(holder: Holder, workspace: Workspace, pose: Array) -> Array:
    """Return the pose one step further from the planes, slowly enough for the arm to follow."""
    return workspace.raised(pose, holder.speed / 2 * holder.period)


def acceleration(holder: Holder, pose: Array, q: Array, v: Array, lag: float = 0.0) -> Array:
    """Return v̇, for velocities that lag by so many seconds more than the holder was made for."""
    omega = 1 / (1 / holder.bandwidth + lag / HOLD_PHASE)
    error = pose - q
    pull = omega / 4 * (error - saturate(error, holder.band))
    return omega * (saturate(pull, holder.speed) - v)

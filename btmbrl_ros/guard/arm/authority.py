"""What an arm's motors can do, for the heaviest payloads and rotors of the prior."""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.guard.arm.constants import BRAKING_SHARE, LEAST_SPARE, PACE
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.bounds import Limits
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array, sided

#: How many states of the box are tried, and the step by which a speed limit is lowered, as a share.
#: They set the search's resolution alone.
_STATES, _STEP = 200, 0.1


class Authority(NamedTuple):
    """One value for each joint, the worst over seeded states of the box."""

    #: The two-sided velocity limits, lowered to where the motors can outweigh the Coriolis terms.
    speeds: Array
    #: The deceleration that any two joints can have at once: with the lightest rotors, and with the
    #: heaviest, (2, n).
    braking: Array
    #: The largest torque that gravity takes.
    gravity: Array


def box_states(limits: Limits, count: int = _STATES) -> Array:
    """Return states of the box, the same at every call."""
    return np.random.default_rng(0).uniform(limits.lower, limits.upper, (count, len(limits.lower)))


def reserve(limits: Limits, sampling: Sampling) -> Array:
    """Return the most torque that may accelerate a joint: what can be taken back in good time."""
    return PACE * limits.effort_rate * sampling.reaction


def authority(task: Task, sampling: Sampling) -> Authority:
    """Return what the limits on the torque and its rate leave for braking."""
    arm, limits = task.model, task.limits
    assert isinstance(arm, Arm)
    n, thetas = arm.inputs, arm.heaviest(*task.unknowns[:2])
    effort, states = np.minimum(limits.effort, 1e12), box_states(limits)
    speeds = sided(limits.lower, limits.upper)[:, n:]
    shares = _speed_shares(arm, states, thetas, effort)
    states[:, n:], speeds = states[:, n:] * shares, speeds * shares
    terms = [arm.rigid(states, theta) for theta in thetas]
    inertia, coriolis, gravity = (np.concatenate(t) for t in zip(*terms, strict=True))
    inertia, coriolis, gravity = np.abs(inertia), np.abs(coriolis), np.abs(gravity)
    # Coriolis terms fall with the square of the speed, so a stop meets under half of them.
    spare = np.maximum(effort - gravity - coriolis / 2, LEAST_SPARE * effort)
    spare = np.minimum(spare, reserve(limits, sampling))
    # More than this would hardly widen the corridor, and would take torque from other joints.
    enough = speeds.max(axis=0) / sampling.reaction
    lower, upper, _ = (each[arm.parameters :][:n] for each in task.unknowns)
    lighter = inertia - np.diag(upper - lower) if len(upper) else inertia
    braking = [_braking(each / spare[..., None], enough) for each in (lighter, inertia)]
    return Authority(speeds, np.minimum(braking, limits.acceleration), gravity.max(axis=0))


def _braking(usage: Array, enough: Array) -> Array:
    """Element (·, i, j) of `usage` is the share of the spare torque i that a unit deceleration of
    joint j takes."""
    alone = np.minimum(1 / usage.max(axis=(0, 1)), enough)
    together = np.sort(usage * alone)[..., -2:].sum(axis=-1).max()
    return np.asarray(BRAKING_SHARE * alone / max(together, BRAKING_SHARE))


def _speed_shares(arm: Arm, states: Array, thetas: Array, effort: Array) -> Array:
    """Return the share of each speed limit at which the motors outweigh the Coriolis terms.

    In each state where they do not, the joint that adds most to those terms is slowed, in steps.
    A step may also be shared by all joints, which always helps, so the search ends.
    """
    n, shares = arm.inputs, np.ones(arm.inputs)
    steps = 1 - _STEP * np.vstack([np.eye(n), np.full(n, 1 / n)])

    def overload(x: Array, theta: Array, shares: Array) -> Array:
        scaled = x * np.concatenate([np.ones_like(shares), shares], axis=-1)
        coriolis, gravity = np.abs(arm.rigid(scaled, theta)[1:])
        return (coriolis / np.maximum(effort - gravity, (1 - BRAKING_SHARE) * effort)).max(axis=1)

    for theta in thetas:
        for x in states[overload(states, theta, shares) > 1]:
            while overload(x[None], theta, shares)[0] > 1:
                slower = shares * steps
                shares = slower[overload(x[None], theta, slower).argmin()]
    return shares

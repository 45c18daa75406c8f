"""The PD law of the robot's trajectory controller, and the room that its hold needs.

    torque = effort + P(position − q) + D(velocity − v)

The three values come from the last point that it was sent. `timeout` later it drops them, and holds
the pose of that moment: the arm overshoots as a damped oscillator does, and sags by its weight ÷ P.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.guard.arm.authority import box_states
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import SIDES, Array

#: The phase, rad, that `Sampling.lateness` takes from the fastest mode of the lightest arm; and how
#: many times slower P/D is than that mode. Empirical.
_PHASE, _SEPARATION = 1.0, 12.0
#: The most that the noise of a velocity may ask of a motor, as a share of its limit. A choice.
_NOISE_SHARE = 0.05
#: The hold takes at most this share of a joint's range from each end, and of a link's greatest
#: height above a plane, or the arm could not move.
MOST_ROOM = 0.25
_STATES = 100


class Impedance(NamedTuple):
    """P and D for each joint, and the controller's `cmd_timeout` in seconds."""

    stiffness: Array
    damping: Array
    timeout: float


class Hold(NamedTuple):
    """How each joint moves once the points have stopped, for the heaviest arm of the prior."""

    #: The distance that it goes on for a unit of its speed, s.
    time: Array
    #: The furthest that it sags for a unit of its weight, with the overshoot.
    compliance: Array
    damping: Array
    most_room: Array

    def room(self, weight: Array, inertia: Array, v: Array) -> Array:
        """Return the two-sided distance that a joint needs whatever its own speed: for its sag,
        and for the momentum that the other joints hand over to it."""
        handed = np.abs(inertia @ v - inertia.diagonal() * v) / self.damping
        return np.minimum(np.maximum(-SIDES * weight * self.compliance, 0) + handed, self.most_room)


def proposed(task: Task, sampling: Sampling, unit: Array) -> Impedance:
    """Return the stiffest gains that are stable with the lightest arm of the prior, to 3 digits.

    `unit` is the torque of one unit of the controller's output.
    """
    arm, limits = task.model, task.limits
    assert isinstance(arm, Arm)
    floor, rate = arm.lightest(task.unknowns.lower), _PHASE / sampling.lateness
    parts = np.array([arm.rigid_parts(x).inertia for x in box_states(limits, _STATES)])
    mobility = np.linalg.inv(np.tensordot(floor, parts, (0, 1)))
    lightest = 1 / mobility.diagonal(axis1=1, axis2=2).max(axis=0)
    damping = rate * lightest / np.abs(np.linalg.eigvals(mobility * lightest)).max()
    damping = np.minimum(
        damping, limits.effort / np.maximum(limits.fastest, sampling.velocity_noise / _NOISE_SHARE)
    )
    gains = np.vectorize(_rounded)(np.outer([rate / _SEPARATION, 1], damping / unit))
    return Impedance(gains[0], gains[1], _rounded(sampling.reaction))


def hold(task: Task, impedance: Impedance) -> Hold:
    """Return the closed forms of a damped oscillator for each joint."""
    arm, (stiffness, damping, timeout) = task.model, impedance
    assert isinstance(arm, Arm)
    states = box_states(task.limits, _STATES)
    inertias = [arm.rigid(states, theta).inertia for theta in arm.heaviest(*task.unknowns[:2])]
    omega = np.sqrt(stiffness / np.diagonal(inertias, axis1=2, axis2=3).max(axis=(0, 1)))
    zeta = damping * omega / (2 * stiffness)
    angle = np.arccos(zeta + 0j)  # Imaginary beyond critical damping.
    peak = np.exp(-zeta / np.sinc(angle / np.pi).real) / omega
    overshoot = np.exp(-np.pi * zeta / np.sqrt(np.maximum(1 - zeta**2, 1e-12)))
    most = MOST_ROOM * task.limits.width[: arm.inputs]
    return Hold(timeout + peak, (1 + overshoot) / stiffness, damping, most)


def _rounded(value: float) -> float:
    return float(f'{value:.3g}')

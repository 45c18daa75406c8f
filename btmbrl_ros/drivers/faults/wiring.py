"""The ways in which commands may reach the joints, right and wrong. No ROS.

torque = gain·command + gravity·(the weight of the described links)
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from btmbrl_ros.support.arrays import Array

#: The wrong scales that are tried: for all joints, and for one. Neighbours differ by less than what
#: the prior leaves open of a torque.
_SCALES, _JOINT_SCALES = (2.0, 0.5, 3.0, 0.3, 1.5, 0.7, 5.0, 0.2, 10.0), (2.0, 0.5, 4.0, 0.25)
#: The guard's gain margin. Empirical.
_STRONG = 3.0
STALLED = (
    'the torques do not act; is the controller inactive, are the motors off or the brakes closed, '
    'or is the arm blocked?'
)


class Wiring(NamedTuple):
    """One hypothesis, and the words for it."""

    gain: Array
    gravity: float
    cause: str

    @property
    def dead(self) -> Array:
        """For each command, whether it acts on no joint."""
        return np.abs(self.gain).sum(axis=0) == 0

    @property
    def crossed(self) -> bool:
        """Whether a command acts with the wrong sign, or on another joint."""
        return bool((self.gain != np.diag(self.gain.diagonal().clip(0))).any())

    @property
    def strong(self) -> bool:
        """Whether a command acts so strongly that the guard's loop may be unstable."""
        return bool(self.gain.max() >= _STRONG)


def wirings(names: tuple[str, ...], gravity: float) -> Iterator[Wiring]:
    """Yield the right wiring, and then the wrong ones, the likeliest first.

    `gravity` is 1 if the robot is not to add the weight of its links, −1 if it is, and else 0.
    """
    same, joints = np.eye(len(names)), list(enumerate(names))

    def scaled(joint: int, factor: float) -> Array:
        return same + (factor - 1) * np.diag(same[joint])

    outside = (
        'a collision or a push; or else a load beyond the prior, or torques at the wrong scale'
    )
    yield Wiring(same, 0, outside)
    if gravity > 0:
        twice = (
            'gravity is compensated twice; if the robot does it, set compensate_gravity to false'
        )
        yield Wiring(same, 1, f'{twice}. Or the torques act at the wrong scale')
    elif gravity < 0:
        yield Wiring(same, -1, 'nothing compensates gravity; if so, set compensate_gravity to true')
    sign = "the wrong sign; check the description's axes and drive.torque_scale"
    for j, name in joints:
        yield Wiring(scaled(j, -1), 0, f'the torque of {name} acts with {sign}')
    order = "check the order of the controller's joints"
    for (i, first), (j, second) in itertools.combinations(joints, 2):
        gain = same.copy()
        gain[[i, j]] = same[[j, i]]
        yield Wiring(gain, 0, f'the torques of {first} and {second} are swapped; {order}')
    if len(names) > 1:
        yield Wiring(-same, 0, f'all torques act with {sign}')
    if len(names) > 2:
        # Reversed, shifted, and in the alphabetical order in which some drivers list joints.
        shifts = np.roll(same, 1, axis=0), np.roll(same, -1, axis=0)
        for gain in (same[::-1], *shifts, same[:, np.argsort(names)]):
            yield Wiring(gain, 0, f'the torques act on other joints; {order}')
    for factor in _SCALES:
        yield Wiring(factor * same, 0, _wrong_scale('the torques act', factor))
    for factor, (j, name) in itertools.product(_JOINT_SCALES, joints):
        yield Wiring(scaled(j, factor), 0, _wrong_scale(f'the torque of {name} acts', factor))
    for j, name in joints if len(names) > 1 else ():
        yield Wiring(scaled(j, 0), 0, f'the torque of {name} does not act; is its motor off?')
    yield Wiring(0 * same, 0, STALLED)


def _wrong_scale(subject: str, factor: float) -> str:
    said = (
        f'{subject} at the wrong scale, about {factor:g} of the command; check drive.torque_scale'
    )
    return said if factor > 1 else f'{said}. Or lost commands, a push, or a load beyond the prior'

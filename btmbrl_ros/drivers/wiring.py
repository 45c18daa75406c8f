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
        return ~self.gain.any(axis=0)

    def torque(self, command: Array, links: Array) -> Array:
        """Return the torque that a command is taken to give."""
        return self._assumed() @ command + self.gravity * links

    def command(self, torque: Array, links: Array) -> Array:
        """Return the inverse of `torque`."""
        return np.linalg.solve(self._assumed(), torque - self.gravity * links)

    def drives_like(self, other: 'Wiring') -> bool:
        """Tell whether both send the same commands."""
        alike = np.array_equal(self._assumed(), other._assumed()) and self.gravity == other.gravity
        return alike and np.array_equal(self.dead, other.dead)

    def _assumed(self) -> Array:
        """A weak motor is not made up for: that would be violent if the hypothesis were wrong."""
        return np.where(np.abs(self.gain).max(axis=0) < 1, np.eye(len(self.gain)), self.gain)


def wirings(names: tuple[str, ...], gravity: float) -> Iterator[Wiring]:
    """Yield the right wiring, and then the wrong ones, the likeliest first.

    `gravity` is 1 if the robot is not to add the weight of its links, −1 if it is, and else 0.
    """
    same, joints = np.eye(len(names)), list(enumerate(names))

    def scaled(joint: int, factor: float) -> Array:
        return same + (factor - 1) * np.diag(same[joint])

    outside = (
        'a collision or a push; or else motors that have stopped or act at too low a scale, or a '
        'payload or friction beyond the prior range'
    )
    yield Wiring(same, 0, outside)
    if gravity > 0:
        yield Wiring(same, 1, 'gravity is compensated twice; set compensate_gravity to false')
    elif gravity < 0:
        yield Wiring(same, -1, 'nothing compensates gravity; set compensate_gravity to true')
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
    scale = 'at the wrong scale, about {:g} times the command; check drive.torque_scale'
    for factor in _SCALES:
        yield Wiring(factor * same, 0, f'the torques act {scale.format(factor)}')
    for factor, (j, name) in itertools.product(_JOINT_SCALES, joints):
        yield Wiring(scaled(j, factor), 0, f'the torque of {name} acts {scale.format(factor)}')
    yield Wiring(0 * same, 0, STALLED)
    for j, name in joints:
        yield Wiring(scaled(j, 0), 0, f'the torque of {name} does not act; is its motor off?')

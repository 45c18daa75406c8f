"""Where an arm is to be at one sample."""

from typing import NamedTuple

from btmbrl_ros.support.arrays import Array


class Reference(NamedTuple):
    """A point of a path. A goal is one with no velocity and no acceleration."""

    position: Array
    velocity: Array
    #: The mean over the time in which this sample's torque acts.
    acceleration: Array

    @classmethod
    def at_rest(cls, position: Array) -> 'Reference':
        """Return the reference of a goal."""
        return cls(position, 0 * position, 0 * position)

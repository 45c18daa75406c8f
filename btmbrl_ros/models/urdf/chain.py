"""Which joints of a description are controlled, and what the others become."""

import math
import re

import numpy as np

from btmbrl_ros.errors import InputError, suggestion
from btmbrl_ros.models.urdf.bodies import rotation
from btmbrl_ros.models.urdf.description import Description, Joint
from btmbrl_ros.support.arrays import Array

MAX_JOINTS = 32
#: A branch is a finger if it has at most the first share of the arm's mass; or at most the second,
#: if it slides, is coupled by `<mimic>`, or is named as one. Empirical: `test/models` tries
#: them on real descriptions.
_FINGER_SHARES = (0.02, 0.15)
GRIPPER_WORDS = re.compile('finger|grip|jaw|knuckle|thumb|claw', re.IGNORECASE)


class Chain:
    """The controlled `joints` in command order. The others are `locked`, at these positions."""

    def __init__(self, description: Description, names: tuple[str, ...] | None) -> None:
        self.description = description
        moving = [joint for joint in description.joints.values() if joint.kind != 'fixed']
        if not moving:
            raise InputError('it has no moving joint')
        self.joints = self._arm(moving) if names is None else self._named(moving, names)
        if len(self.joints) > MAX_JOINTS:
            raise InputError(f'joints: more than the limit of {MAX_JOINTS}; name fewer')
        for joint in self.joints:
            _check_controlled(joint, moving)
        self.locked = {j.name: self._position(j) for j in moving if j not in self.joints}
        #: The joint whose child carries the payload: the last named that carries no other.
        self.last = next(
            joint
            for joint in reversed(self.joints)
            if not set(description.beyond(joint.child)) & set(self.joints)
        )

    def origin(self, joint: Joint) -> Array:
        """Return the frame of a joint's child in its parent's; at zero, for a controlled joint."""
        position, motion = self.locked.get(joint.name, 0.0), np.eye(4)
        if joint.kind == 'prismatic':
            motion[:3, 3] = position * joint.axis
        else:
            motion[:3, :3] = rotation(joint.axis, position)
        return joint.origin @ motion

    def merged(self, joint: Joint) -> dict[str, Array]:
        """Return the links that move as one with a joint's child, and their frames in its own."""
        frames = {joint.child: np.eye(4)}
        for each in self.description.beyond(joint.child):
            if each.parent in frames and each not in self.joints:
                frames[each.child] = frames[each.parent] @ self.origin(each)
        return frames

    def tool_points(self) -> Array:
        """Return, in the last link's frame, its origin and those of the links fixed to it."""
        return np.array([frame[:3, 3] for frame in self.merged(self.last).values()])

    def payload(self) -> Array:
        """Return the ten parameters of the last link's `<payload>`, which are zero without one."""
        return self.description.payloads[self.last.child].parameters()

    def _arm(self, moving: list[Joint]) -> list[Joint]:
        """Return the moving joints, less the fingers of a gripper."""
        description, arm, rest = self.description, [], moving
        while rest and set(rest[1:]) <= set(description.beyond(rest[0].child)):
            arm.append(rest[0])
            rest = rest[1:]
        if rest and not (arm and all(self._is_finger(joint, arm[0], rest) for joint in rest)):
            raise InputError(
                f"joints: the description branches at the link '{rest[0].parent}', so it is not "
                f'one arm; name the joints to control, from {_listed(moving)}'
            )
        return arm

    def _is_finger(self, joint: Joint, shoulder: Joint, others: list[Joint]) -> bool:
        coupled = joint.mimic or any(j.mimic and j.mimic[0] == joint.name for j in others)
        named = GRIPPER_WORDS.search(f'{joint.name} {joint.child}')
        share = _FINGER_SHARES[bool(coupled or named or joint.kind == 'prismatic')]
        return self.description.moved_mass(joint) <= share * self.description.moved_mass(shoulder)

    def _named(self, moving: list[Joint], names: tuple[str, ...]) -> list[Joint]:
        known = [joint.name for joint in moving]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"joints: '{name:.60}' is given twice")
            if name not in known:
                cause = 'fixed' if name in self.description.joints else 'not in the description'
                raise InputError(f"joints: '{name:.60}' is {cause}{suggestion(name, known)}")
        return [self.description.joints[name] for name in names]

    def _position(self, joint: Joint) -> float:
        gain, offset, seen = 1.0, 0.0, {joint}
        while joint.mimic:
            leader, multiplier, shift = joint.mimic
            gain, offset = gain * multiplier, offset + gain * shift
            joint = self.description.joints[leader]
            if joint in seen:
                raise InputError(f"joint '{joint.name}' mimics itself; remove a <mimic>")
            seen.add(joint)
        rest = 0.0 if math.isnan(joint.lower) else min(max(0.0, joint.lower), joint.upper)
        return gain * rest + offset


def _check_controlled(joint: Joint, moving: list[Joint]) -> None:
    if joint.kind in ('floating', 'planar'):
        raise InputError(
            f"joints: '{joint.name}' is {joint.kind}, which no single motor drives; "
            'name the other joints, and it is locked'
        )
    if joint.mimic:
        raise InputError(
            f"joints: '{joint.name}' mimics '{joint.mimic[0]}', so it has no motor of its own; "
            'name the other joints, and both are locked'
        )
    for follower in moving:
        if follower.mimic and follower.mimic[0] == joint.name:
            raise InputError(
                f"joints: '{follower.name}' mimics '{joint.name}', and coupled joints are not "
                'modelled; name the other joints, and both are locked'
            )


def _listed(joints: list[Joint]) -> str:
    return ', '.join(joint.name for joint in joints[:20]) + (', …' if joints[20:] else '')

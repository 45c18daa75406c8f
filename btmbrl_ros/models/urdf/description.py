"""The links and joints of a URDF, checked. Meshes and all other tags are not read."""

import difflib
import math
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from btmbrl_ros.errors import InputError, suggestion
from btmbrl_ros.models.urdf.bodies import TENSOR, Body, placement
from btmbrl_ros.models.urdf.markup import has_macros, parse
from btmbrl_ros.support.arrays import Array

MAX_LINKS = 1000
_LIMITS = ('lower', 'upper', 'velocity', 'effort')
_DYNAMICS = ('damping', 'friction', 'motor_inertia', 'torque_offset')
KINDS = ('revolute', 'continuous', 'prismatic', 'fixed', 'floating', 'planar')


@dataclass(frozen=True, eq=False)
class Joint:
    """A joint. A limit that the description does not give, or gives as zero, is NaN."""

    name: str
    kind: str
    parent: str
    child: str
    #: The child's frame in the parent's at position zero, (4, 4).
    origin: Array
    axis: Array
    lower: float
    upper: float
    velocity: float
    effort: float
    damping: float
    friction: float
    #: The rotor's inertia at the joint, and the command at which the motor gives no torque.
    rotor: float
    offset: float
    gear_ratio: float
    #: The joint that this one follows, the multiplier and the offset.
    mimic: tuple[str, float, float] | None


class Description:
    """`links` and `joints` by name. Each joint comes after the one that carries it."""

    def __init__(self, text: str) -> None:
        self.text = text
        robot = parse(text).root
        if robot.tag != 'robot':
            raise InputError(f'not a URDF: the outer element is <{robot.tag:.40}>, not <robot>')
        if has_macros(robot):
            raise InputError('it holds xacro macros; give the path of the file, or expand it first')
        self.links: dict[str, Body] = _each(robot, 'link', _body)
        #: What a link holds and the robot does not carry by itself, from `<payload>`.
        self.payloads: dict[str, Body] = _each(robot, 'link', lambda link: _body(link, 'payload'))
        joints: dict[str, Joint] = _each(robot, 'joint', _joint)
        self._children: dict[str, list[Joint]] = {name: [] for name in self.links}
        self.root = self._connect(joints)
        self.joints = {joint.name: joint for joint in self.beyond(self.root)}
        for name in sorted(joints.keys() - self.joints.keys()):
            raise InputError(f"joint '{name}' is part of a loop; a URDF must be a tree")

    def children(self, link: str) -> list[Joint]:
        """Return the joints that a link carries."""
        return self._children[link]

    def beyond(self, link: str) -> list[Joint]:
        """Return all joints further from the root than a link, depth first."""
        found, waiting = [], self._children[link][::-1]
        while waiting:
            found.append(waiting.pop())
            waiting += self._children[found[-1].child][::-1]
        return found

    def moved_mass(self, joint: Joint) -> float:
        """Return the mass of all that a joint carries."""
        return sum(self.links[each.child].mass for each in (joint, *self.beyond(joint.child)))

    def _connect(self, joints: dict[str, Joint]) -> str:
        carriers: dict[str, str] = {}
        for name, joint in joints.items():
            for link in (joint.parent, joint.child):
                if link not in self.links:
                    hint = suggestion(link, self.links)
                    raise InputError(f"joint '{name}': there is no link '{link:.60}'{hint}")
            if joint.mimic and joint.mimic[0] not in joints:
                hint = suggestion(joint.mimic[0], joints)
                raise InputError(f"joint '{name}' mimics the unknown '{joint.mimic[0]:.60}'{hint}")
            if carriers.setdefault(joint.child, name) != name:
                raise InputError(
                    f"link '{joint.child}' is the child of both '{carriers[joint.child]}' and "
                    f"'{name}'; a URDF must be a tree"
                )
            self._children[joint.parent].append(joint)
        roots = [name for name in self.links if name not in carriers]
        if not roots:
            raise InputError('no link is the root; a URDF must be a tree of links')
        if len(roots) > 1:
            raise InputError(
                f"the links '{roots[0]}' and '{roots[1]}' are not connected; add a joint, "
                'or remove one'
            )
        return roots[0]


def _each(robot: Element, tag: str, read: Any) -> dict[str, Any]:
    elements = robot.findall(tag)
    found: dict[str, Any] = {}
    if len(elements) > MAX_LINKS:
        raise InputError(f'more than the limit of {MAX_LINKS} {tag}s')
    for element in elements:
        name = element.get('name')
        if not name:
            raise InputError(f'{tag} number {len(found) + 1} has no name')
        if name in found:
            raise InputError(f"two {tag}s are named '{name:.60}'")
        try:
            found[name] = read(element)
        except InputError as error:
            raise InputError(f"{tag} '{name:.60}': {error}") from None
    return found


def _body(link: Element, tag: str = 'inertial') -> Body:
    inertial = _only(link, tag)
    if inertial is None:
        return Body(0.0, np.zeros(3), np.zeros((3, 3)))
    mass, tensor = _number(inertial, 'mass', 'value'), np.zeros((3, 3))
    if mass < 0:
        raise InputError(f'the mass {mass:g} is negative')
    if _only(inertial, 'inertia') is not None:
        for name, (i, j) in TENSOR.items():
            tensor[i, j] = tensor[j, i] = _number(inertial, 'inertia', name, None if i == j else 0)
    return Body(mass, np.zeros(3), tensor).moved(origin_of(inertial))


def _joint(joint: Element) -> Joint:
    kind = joint.get('type', '')
    if kind not in KINDS:
        raise InputError(f"the type '{kind:.40}' is not known{suggestion(kind, KINDS)}")
    parent, child = (_text(joint, tag, 'link') for tag in ('parent', 'child'))
    axis = np.array(_numbers(joint, 'axis', 'xyz', '1 0 0'))
    if kind in KINDS[:3] and not np.linalg.norm(axis) > 1e-9:
        raise InputError('<axis xyz> is zero; give the direction of the joint')
    lower, upper, velocity, effort = _limits(joint)
    damping, friction, motor, offset = (_number(joint, 'dynamics', name, 0) for name in _DYNAMICS)
    if min(damping, friction, motor) < 0:
        raise InputError('<dynamics> gives a negative friction, damping or motor_inertia')
    gear_ratio, mimic = _number(joint, 'dynamics', 'gear_ratio', 1), None
    if _only(joint, 'mimic') is not None and kind != 'fixed':
        gear = _number(joint, 'mimic', 'multiplier', 1), _number(joint, 'mimic', 'offset', 0)
        mimic = (_text(joint, 'mimic', 'joint'), *gear)
    return Joint(
        name=joint.attrib['name'],
        kind=kind,
        parent=parent,
        child=child,
        origin=origin_of(joint),
        axis=axis / (np.linalg.norm(axis) or 1.0),
        lower=lower,
        upper=upper,
        velocity=velocity,
        effort=effort,
        damping=damping,
        friction=friction,
        rotor=motor * gear_ratio**2,
        offset=offset,
        gear_ratio=gear_ratio,
        mimic=mimic,
    )


def _limits(joint: Element) -> tuple[float, float, float, float]:
    lower, upper, velocity, effort = (
        _number(joint, 'limit', name, 0, unbounded=True) for name in _LIMITS
    )
    # A bound that is left out is zero, so a misspelt one would move the limit unseen.
    written = {name for limit in joint.findall('limit') for name in limit.attrib}
    for name in sorted(written - set(_LIMITS)):
        for meant in difflib.get_close_matches(name.lower(), {'lower', 'upper'} - written, n=1):
            raise InputError(f"<limit> has the unknown '{name:.40}'; did you mean '{meant}'?")
    if not lower < upper:
        lower = upper = math.nan
    return lower, upper, velocity if velocity > 0 else math.nan, effort if effort > 0 else math.nan


def origin_of(owner: Element) -> Array:
    """Return the frame that an element's `<origin>` gives."""
    return placement(*(_numbers(owner, 'origin', name, '0 0 0') for name in ('xyz', 'rpy')))


def _only(owner: Element, tag: str) -> Element | None:
    found = owner.findall(tag)
    if any(other.attrib != found[0].attrib or len(other) for other in found[1:]):
        raise InputError(f'<{tag}> is given twice; keep one')
    return found[0] if found else None


def _text(owner: Element, tag: str, name: str, default: str | None = None) -> str:
    element = _only(owner, tag)
    text = default if element is None else element.get(name, default)
    if text is None:
        raise InputError(f'<{tag} {name}="…"> is missing')
    return text


def _numbers(owner: Element, tag: str, name: str, default: str) -> list[float]:
    text = _text(owner, tag, name, default)
    values = [_float(word) for word in text.split(maxsplit=3)]
    if len(values) != 3 or not all(abs(value) < 1e9 for value in values):
        raise InputError(f'<{tag} {name}="{text:.60}"> is not three finite numbers')
    return values


def _number(
    owner: Element, tag: str, name: str, default: float | None = None, unbounded: bool = False
) -> float:
    text = _text(owner, tag, name, None if default is None else '')
    if not text and default is not None:
        return float(default)
    value = _float(text)
    if abs(value) < 1e9:
        return value
    if unbounded and not math.isnan(value):  # Exporters write 'no limit' as inf or 1e16.
        return math.nan
    raise InputError(f'<{tag} {name}="{text:.60}"> is not a finite number')


def _float(word: str) -> float:
    try:
        return math.nan if '_' in word else float(word)
    except ValueError:
        return math.nan

"""Whether some body can have the inertia of each link that moves.

With the principal moments A ≤ B ≤ C, a body has A ≥ 0, A + B ≥ C (the triangle inequality), and a
radius of gyration √(C/m) no larger than itself. Published descriptions break all three slightly,
so only a gross fault is refused.
"""

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.models.urdf.bodies import Body
from btmbrl_ros.models.urdf.chain import Chain

#: A fault below this, kg·m², or below this share of C, is taken for rounding. Choices.
_NEGLIGIBLE, _ROUNDING = 1e-6, 0.01
#: A moment below minus this share of the largest is refused. example-robot-data has up to 0.05.
_NEGATIVE = 0.1
#: A radius of gyration of so many times the arm's length is refused, if the link also has more
#: inertia than the whole arm's mass would have at its tip. example-robot-data has up to 1.7 m.
_ABSURD = 3.0
#: An arm counts as at least this long, m: its frames do not show how far the last link extends.
_SHORTEST = 1.0


def check(chain: Chain) -> list[str]:
    """Refuse a link with which the arm cannot be controlled, and return notes on milder faults."""
    description = chain.description
    carried = {each for joint in chain.joints for each in description.beyond(joint.child)}
    links = {
        joint.child: description.links[joint.child]
        for joint in description.joints.values()
        if joint in carried or joint in chain.joints
    }
    length = max(sum(float(np.linalg.norm(joint.origin[:3, 3])) for joint in carried), _SHORTEST)
    mass = sum(body.mass for body in links.values())
    faults: dict[str, list[str]] = {}
    for name, body in links.items():
        if fault := _fault(name, body, mass, length):
            faults.setdefault(fault, []).append(f"'{name:.60}'")
    return [
        f'no body has the <inertia> of the link {", ".join(names):.300}: {fault}; '
        'it is used as it is'
        for fault, names in faults.items()
    ]


def _fault(name: str, body: Body, arm_mass: float, length: float) -> str | None:
    moments = least, middle, most = np.linalg.eigvalsh(body.inertia)
    largest = np.abs(moments).max()
    if least < -max(_NEGATIVE * largest, _NEGLIGIBLE):
        raise InputError(
            f"link '{name:.60}': its <inertia> has the negative principal moment {least:.3g}, "
            'which no body has; check the signs, and that ixy, ixz and iyz are in their places'
        )
    if most > max(_ABSURD**2 * body.mass, arm_mass) * length**2 > 0:
        raise InputError(
            f"link '{name:.60}': no body of the arm's size has a moment of inertia of {most:.3g} "
            f'with a mass of {body.mass:.3g}; give <inertia> in kg·m² (1 kg·mm² is 1e-6 kg·m²), '
            'and <mass> in kg'
        )
    slack = max(_ROUNDING * largest, _NEGLIGIBLE)
    if least < -slack:
        return 'a principal moment is negative'
    if most > body.mass * length**2 + slack:
        return 'it is too large for the mass'
    if most > least + middle + slack:
        return 'one principal moment exceeds the sum of the others (the triangle inequality)'
    return None

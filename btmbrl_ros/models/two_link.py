"""The paper's planar two-link manipulator."""

import html
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from btmbrl_ros.compiling.branches import recorded
from btmbrl_ros.errors import InputError
from btmbrl_ros.models.arm import Arm, Rigid
from btmbrl_ros.support.arrays import Array

#: The paper's p₁, p₂ and p₃, kg·m².
P1, P2, P3 = 3.473, 0.196, 0.242
#: The paper gives the links no lengths. These, in m, are for pictures.
LENGTHS = 1.0, 0.8


def mechanics(cos2: Any, sin2: Any, v1: Any, v2: Any) -> tuple[Any, Any, Any, Any, Any]:
    """Return M₁₁, M₁₂, M₂₂ and the two entries of V_m v, for numbers, arrays or symbols."""
    coupling, swing = P3 * cos2, P3 * sin2
    return P1 + 2 * coupling, P2 + coupling, P2, -swing * v2 * (2 * v1 + v2), swing * v1 * v1


class TwoLink(Arm):
    """θ = (f_d1, f_d2, f_s1, f_s2). The arm is horizontal, so there is no gravity."""

    compiles = True

    def __init__(self, joints: tuple[str, ...] | None = None) -> None:
        if joints is not None and (len(joints) != 2 or joints[0] == joints[1]):
            raise InputError(f'joints: expected 2 different names for two_link, got {list(joints)}')
        super().__init__(joints or ('joint1', 'joint2'))

    def defaults(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {'joints': self.joints, 'theta.lower': [0.0] * 4, 'theta.upper': [20.0] * 4}

    def outline(self) -> str:
        """Return a URDF that has the arm's shape, and nothing of its dynamics."""
        links = 'base', 'link1', 'link2', 'tip'
        joints = [f'"{html.escape(name)}" type="continuous"' for name in self.joints]
        joints.append('"tip mount" type="fixed"')
        text = ''.join(f'<link name="{link}"/>' for link in links)
        for joint, parent, child, x in zip(joints, links, links[1:], (0, *LENGTHS), strict=False):
            text += f'<joint name={joint}><parent link="{parent}"/><child link="{child}"/>'
            text += f'<origin xyz="{x} 0 0"/><axis xyz="0 0 1"/></joint>'
        return f'<robot name="two_link">{text}</robot>'

    def rigid(self, x: Array, theta: Array) -> Rigid:
        if len(x) == 1 and not recorded(x):  # Plain floats are several times faster.
            _, q2, v1, v2 = x[0].tolist()
            m11, m12, m22, c1, c2 = mechanics(math.cos(q2), math.sin(q2), v1, v2)
            flat = np.array([[m11, m12, m12, m22, c1, c2, 0.0, 0.0]])
        else:
            m11, m12, m22, c1, c2 = mechanics(np.cos(x[:, 1]), np.sin(x[:, 1]), x[:, 2], x[:, 3])
            flat = np.zeros((len(x), 8), like=x)
            for column, value in enumerate((m11, m12, m12, m22, c1, c2)):
                flat[:, column] = value
        return Rigid(flat[:, :4].reshape(-1, 2, 2), flat[:, 4:6], flat[:, 6:])

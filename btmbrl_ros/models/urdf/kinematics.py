"""Where the origins of a description's links are, by the product of exponentials.

    p(q) = exp(Z₁q₁)·…·exp(Zₖqₖ)·p(0)

Zⱼ is the twist of joint j at the zero pose, as a (4, 4) matrix, and the product runs over the
joints that carry the link. Points are homogeneous, and in the frame of the root link.
"""

from collections.abc import Sequence

import numpy as np

from btmbrl_ros.models.urdf.bodies import skew
from btmbrl_ros.models.urdf.chain import Chain
from btmbrl_ros.support.arrays import Array, apply


class Kinematics:
    """The origins of some links. Poses are in command order."""

    def __init__(self, chain: Chain, links: Sequence[str]) -> None:
        n, root = len(chain.joints), chain.description.root
        self._twists = np.zeros((n, 4, 4))
        self._slides = np.array([joint.kind == 'prismatic' for joint in chain.joints])
        # Each joint and the one that carries it, from the root out. The root has the number n.
        self._tree: list[tuple[int, int]] = []
        carried = np.eye(n + 1, n)
        frames, carriers = {root: np.eye(4)}, {root: n}
        for joint in chain.description.joints.values():
            frame = frames[joint.child] = frames[joint.parent] @ chain.origin(joint)
            parent = carriers[joint.child] = carriers[joint.parent]
            if joint in chain.joints:
                j = carriers[joint.child] = chain.joints.index(joint)
                axis = frame[:3, :3] @ joint.axis
                turn = skew(axis) * (not self._slides[j])
                shift = axis if self._slides[j] else -turn @ frame[:3, 3]
                self._twists[j, :3] = np.column_stack([turn, shift])
                self._tree.append((j, parent))
                carried[j] += carried[parent]
        #: Of every link: its frame at the zero pose, and the last joint that moves it.
        self.home, self.carriers = frames, carriers
        self._squares = self._twists @ self._twists
        self._carriers = np.array([carriers[link] for link in links], dtype=int)
        self._home = np.array([frames[link][:, 3] for link in links])
        # Element (i, j) is 1 if joint j moves joint i, or link i.
        self._moves_joint, self._moves_link = carried[:n], carried[self._carriers]

    def origins(self, poses: Array) -> Array:
        """Return the origins (N, links, 4) for poses (N, n)."""
        return apply(self.displacements(poses)[:, self._carriers], self._home)

    def motion(self, q: Array, v: Array) -> tuple[Array, Array, Array]:
        """Return the origins (links, 4), their Jacobians J (links, 4, n), and J̇v (links, 4)."""
        displacements = self.displacements(q[None])[0]
        points = apply(displacements[self._carriers], self._home)
        twists = displacements[:-1] @ self._twists @ np.linalg.inv(displacements[:-1])
        jacobians = (twists @ points.T).T * self._moves_link[:, None]
        # ∂²p/∂qⱼ∂qₖ = SⱼSₖp for the present twists S, where joint j carries joint k or is it.
        own = twists * v[:, None, None]
        total = (self._moves_joint @ own.reshape(-1, 16)).reshape(own.shape)
        bias = self._moves_link @ ((2 * total - own) @ own).reshape(-1, 16)
        return points, jacobians, apply(bias.reshape(-1, 4, 4), points)

    def displacements(self, poses: Array) -> Array:
        """Return what takes each joint's child, and last the root, from the zero pose to these."""
        first = np.where(self._slides, poses, np.sin(poses))[..., None, None]
        second = (1 - np.cos(poses))[..., None, None]
        steps = np.eye(4) + first * self._twists + second * self._squares
        displacements = np.empty((len(poses), len(self._tree) + 1, 4, 4), like=poses)
        displacements[:, -1] = np.eye(4)
        for joint, parent in self._tree:
            displacements[:, joint] = displacements[:, parent] @ steps[:, joint]
        return displacements

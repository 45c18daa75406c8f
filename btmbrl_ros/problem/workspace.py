"""The planes that an arm's links must stay clear of: n·p ≥ d + clearance for each origin p."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from btmbrl_ros.errors import InputError, suggestion
from btmbrl_ros.models.urdf.chain import Chain
from btmbrl_ros.models.urdf.kinematics import Kinematics
from btmbrl_ros.problem.bounds import Limits
from btmbrl_ros.support.arrays import Array, toward

MAX_PLANES = 32
#: A held pose stays this far above the clearance, m. A choice: it is more than the guard's margin.
_POSE_MARGIN = 0.008
#: A link whose height varies by less than this is not moved across a plane, m. A choice: angles
#: in descriptions are rounded.
_STILL = 1e-3
#: How many poses of the box are tried, and how many are computed at once. Choices.
_POSES, _BATCH = 500, 1000
#: A retreat takes at most this many steps, of this share of a joint's range. Choices.
_STEPS, _STEP = 100, 0.02


class Workspace:
    """A *height* is n·p − d − clearance, for one of the `pairs` of a link and a plane.

    A link is paired only with the planes across which a controlled joint moves it. So neither the
    base nor a shoulder that turns about the table's normal is held to the table.
    """

    def __init__(
        self,
        chain: Chain,
        limits: Limits,
        planes: Array,
        links: Sequence[str] | None,
        clearance: float,
    ) -> None:
        """Without `links`, it keeps the tool and all that may reach a plane."""
        n, names = len(chain.joints), list(chain.description.links)
        for link in links or ():
            if link not in names:
                hint = suggestion(link, names)
                raise InputError(f"workspace.links: '{link:.60}' is not in the description{hint}")
        self.clearance = clearance
        self._lower, self._upper = (side[:n] for side in limits.inner())
        self._poses = np.random.default_rng(0).uniform(self._lower, self._upper, (_POSES, n))
        #: The rows (n, −d − clearance), with |n| = 1.
        self.planes = _normalised(planes) * [1, 1, 1, -1] - [0, 0, 0, clearance]
        sampled = Kinematics(chain, names).origins(self._poses) @ self.planes.T
        moved = dict(zip(names, np.ptp(sampled, axis=0) > _STILL, strict=True))
        if links is None:
            lowest = _lowest(chain, limits, dict(zip(names, sampled[0], strict=True)), moved)
            tool = chain.merged(chain.last)
            links = [k for k, low in lowest.items() if k in tool or (moved[k] & (low < 0)).any()]
        self.links = tuple(dict.fromkeys(links))
        #: The indices of the link and of the plane for each height, (2, heights).
        self.pairs = np.array(np.nonzero([moved[link] for link in self.links]))
        self._kinematics, self._rows = Kinematics(chain, self.links), self.planes[self.pairs[1]]

    def heights(self, poses: Array) -> Array:
        """Return the heights (N, heights) at poses (N, n)."""
        batches = (poses[k : k + _BATCH] for k in range(0, len(poses) or 1, _BATCH))
        origins = (self._kinematics.origins(batch)[:, self.pairs[0]] for batch in batches)
        return np.concatenate([(points * self._rows).sum(axis=-1) for points in origins])

    def motion(self, q: Array, v: Array) -> tuple[Array, Array, Array]:
        """Return the heights h, their gradients g and the terms b of ḧ = g·v̇ + b, at one state."""
        points, jacobians, bias = self._kinematics.motion(q, v)
        terms = np.concatenate([points[..., None], jacobians, bias[..., None]], axis=-1)
        terms = (self.planes @ terms)[self.pairs[0], self.pairs[1]]
        return terms[:, 0], terms[:, 1:-1], terms[:, -1]

    def names(self, pair: int) -> tuple[str, str]:
        """Return what a pair's link and plane are called in a message."""
        link, plane = self.pairs[:, pair]
        return f"the link '{self.links[link]}'", f'plane {plane + 1} of workspace.planes'

    def deepest(self, heights: Array) -> tuple[str, str]:
        """Name the lowest link and say where it is, for heights of which one is negative."""
        (link, plane), depth = self.names(int(heights.argmin())), -heights.min()
        if depth > self.clearance:
            return link, f'{depth - self.clearance:.3g} m beyond {plane}'
        return link, f'{depth:.3g} m beyond the clearance ({self.clearance:g} m) of {plane}'

    def raised(self, pose: Array, step: Array) -> Array:
        """Return the same pose if it may be held. Otherwise, take a Newton step of at most `step`
        that raises its lowest link, within the joint limits."""
        heights, gradients, _ = self.motion(pose, 0 * pose)
        if heights.min() >= _POSE_MARGIN - 1e-6:
            return pose
        # An arm that points straight at the plane has no gradient, and any way leads back.
        gradient = gradients[heights.argmin()] + 1e-9
        gradient *= np.where(gradient > 0, pose < self._upper, pose > self._lower)
        change = (_POSE_MARGIN - heights.min()) * gradient / (gradient @ gradient + 1e-30)
        return np.clip(toward(pose, pose + change, step), self._lower, self._upper)

    def retreat(self, pose: Array) -> Array:
        """Return a pose near this one that may be held. Where small steps find none, it is the
        first on the straight way to the nearest of the `clear_poses`."""
        found = self._climbed(pose)
        if self.heights(found[None]).min() >= 0:
            return found
        nearest = self.clear_poses[np.linalg.norm(self.clear_poses - pose, axis=1).argmin()]
        way = np.linspace(pose, nearest, _STEPS)
        lowest = self.heights(way).min(axis=1)
        return way[(lowest >= min(_POSE_MARGIN, lowest[-1])).argmax()]

    def check_room(self) -> None:
        """Raise `InputError` unless some pose within the joint limits is clear of all planes."""
        best = self.heights(self.clear_poses[:1])[0]
        if best.min() < 0:
            link, where = self.deepest(best)
            raise InputError(
                'workspace.planes: they leave the arm no room; the best pose that was found puts '
                f'{link} {where}. A normal points to the side on which the arm stays'
            )

    @cached_property
    def clear_poses(self) -> Array:
        """The seeded poses that may be held or, if there is none, the best one near them."""
        lowest = self.heights(self._poses).min(axis=1)
        if lowest.max() >= _POSE_MARGIN:
            return self._poses[lowest >= _POSE_MARGIN]
        climbed = np.array([self._climbed(pose) for pose in self._poses[lowest.argsort()[-3:]]])
        return climbed[[self.heights(climbed).min(axis=1).argmax()]]

    def _climbed(self, pose: Array) -> Array:
        for _ in range(_STEPS):
            pose, last = self.raised(pose, _STEP * (self._upper - self._lower)), pose
            if pose is last:
                break
        return pose


def _normalised(values: Array) -> Array:
    """Return the rows (n, d), each divided by |n|."""
    if len(values) % 4:
        raise InputError(
            f'workspace.planes: expected four values (nx, ny, nz, d) for each plane, '
            f'got {len(values)}'
        )
    planes = values.reshape(-1, 4)
    if len(planes) > MAX_PLANES:
        raise InputError(f'workspace.planes: more than the limit of {MAX_PLANES} planes')
    lengths = np.linalg.norm(planes[:, :3], axis=1)
    if lengths.min() < 1e-9:
        raise InputError(
            f'workspace.planes: the normal of plane {lengths.argmin() + 1} is zero; '
            'a table at z = 0 is [0, 0, 1, 0]'
        )
    return planes / lengths[:, None]


def _lowest(
    chain: Chain, limits: Limits, heights: dict[str, Array], moved: dict[str, Array]
) -> dict[str, Array]:
    """Return a lower bound on each link's heights: that of its parent, less their distance."""
    travel = np.maximum(limits.upper, -limits.lower)
    lowest = {chain.description.root: heights[chain.description.root]}
    for joint in chain.description.joints.values():
        distance = np.linalg.norm(chain.origin(joint)[:3, 3])
        if joint.kind == 'prismatic' and joint in chain.joints:
            distance += travel[chain.joints.index(joint)]
        still = heights[joint.child] - _STILL
        lowest[joint.child] = np.where(moved[joint.child], lowest[joint.parent] - distance, still)
    return lowest

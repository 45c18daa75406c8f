"""The 3-D part of the page: the arm, its goal, its path and the planes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from btmbrl_ros.problem.metrics import ARRIVED
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array, finite
from btmbrl_ros.viewer.meshes import Mesh, joined, meshes_of
from btmbrl_ros.viewer.shapes import Appearance
from btmbrl_ros.viewer.timeline import Timeline

_GHOST, _PATH, _PLANE, _POINT = (60, 180, 110), (40, 90, 220), (230, 90, 70), (230, 130, 40)
#: A line has at most so many points.
_POINTS = 600


class ArmScene:
    """The scene's nodes are numbered, so that no name from a description is in their paths."""

    caption = 'The green ghost is the goal.'

    def __init__(
        self, server: Any, task: Task, appearance: Appearance, warn: Callable[[str], None]
    ) -> None:
        scene, self._kinematics, reach = server.scene, appearance.kinematics, appearance.reach
        self._joints = task.model.inputs
        self._arm, self._ghost = (_Copy(scene, name) for name in ('arm', 'goal'))
        for carrier, meshes in meshes_of(appearance, warn).items():
            self._arm.add(carrier, meshes)
            if carrier < self._joints:
                self._ghost.add(carrier, [joined(meshes)], color=_GHOST, opacity=0.25)
        self._line = _Line(scene, 'path', _PATH)
        cell = appearance.cell
        scene.add_grid('floor', 3 * reach, 3 * reach, cell_size=cell, section_size=5 * cell)
        poses = np.random.default_rng(0).uniform(*task.limits.inner(), (200, task.model.states))
        tools = self._tools(poses[:, : self._joints])
        middle = (tools.min(axis=0) + tools.max(axis=0)) / 2
        size = max(float(np.ptp(tools, axis=0).max()), reach)
        height = 1.2 if np.ptp(tools[:, 2]) < 0.05 * size else 0.6  # A flat arm, from above.
        _look(server, middle, size * np.array([0.8, -0.8, height]))
        workspace = task.workspace
        for number, plane in enumerate(() if workspace is None else workspace.planes):
            normal, depth = plane[:3], -plane[3] - (workspace.clearance if workspace else 0)
            turn = Rotation.align_vectors([normal], [[0, 0, 1]])[0]
            scene.add_box(
                f'plane{number}',
                _PLANE,
                (size, size, 1e-3 * size),
                opacity=0.25,
                wxyz=np.roll(turn.as_quat(), 1),
                position=middle + (depth - normal @ middle) * normal,
            )

    def show(self, timeline: Timeline, t: float) -> None:
        """Show the moment t."""
        x, goal = timeline.x.at(t), timeline.goal.at(t)
        if x is None or not finite(q := x[: self._joints]):
            return
        self._arm.place(self._kinematics.displacements(q[None])[0])
        if goal is not None and len(goal) == len(q) and np.abs(goal - q).max() > ARRIVED:
            self._ghost.place(self._kinematics.displacements(goal[None])[0])
        else:
            self._ghost.root.visible = False
        poses = self._path(timeline, t)
        self._line.show(None if poses is None else self._tools(poses))

    def _tools(self, poses: Array) -> Array:
        return self._kinematics.origins(poses)[:, 0, :3]

    def _path(self, timeline: Timeline, t: float) -> Array | None:
        """Return the poses of the path that is under way: as the plant told, or as they came."""
        path, plan, n = timeline.path, timeline.plan, self._joints
        if (now := path.at(t)) is None or len(now) != n or not finite(now):
            return None
        if plan is not None and len(plan) % n == 0:
            return plan.reshape(-1, n)
        off, k = np.flatnonzero(np.isnan([row[0] for row in path.rows])), path.index(t)
        rows = path.rows[max(off[off < k], default=-1) + 1 : min(off[off > k], default=None)]
        return np.array(rows[:: len(rows) // _POINTS + 1])


class StateScene:
    """For a model that is no arm: its first three states, as a point in their box."""

    def __init__(self, server: Any, task: Task) -> None:
        scene, self._limits, names = server.scene, task.limits, task.model.state_names[:3]
        self.caption = f'The point is ({", ".join(names)}) in its box; the green one is the goal.'
        sides = np.pad(np.ones(len(names)), (0, 3 - len(names)), constant_values=1e-3)
        scene.add_box('box', _PLANE, sides, opacity=0.12)
        self._point = scene.add_icosphere('state', 0.02, _POINT, visible=False)
        self._goal = scene.add_icosphere('goal', 0.03, _GHOST, opacity=0.4, visible=False)
        self._line = _Line(scene, 'trail', _POINT)
        _look(server, np.zeros(3), np.array([0.0, -0.7, 1.8] if len(names) < 3 else [1.4, -2, 1.2]))

    def show(self, timeline: Timeline, t: float) -> None:
        """Show the moment t, and the way there."""
        if timeline.x.rows:
            points = self._placed(timeline.x.until(t)[1])
            self._line.show(points[:: len(points) // _POINTS + 1])
            self._point.position, self._point.visible = points[-1], True
        if (goal := timeline.goal.at(t)) is not None and len(goal) == len(self._limits.width):
            self._goal.position, self._goal.visible = self._placed(goal[None])[0], True

    def _placed(self, x: Array) -> Array:
        shares = np.nan_to_num((x - self._limits.middle) / self._limits.width)[:, :3]
        return np.pad(shares, ((0, 0), (0, 3 - shares.shape[1])))


class _Copy:
    """One picture of the arm. It is hidden until it is placed."""

    def __init__(self, scene: Any, name: str) -> None:
        self._scene, self._frames = scene, dict[int, Any]()
        self.root = scene.add_frame(f'/{name}', show_axes=False, visible=False)

    def add(self, carrier: int, meshes: list[Mesh], **style: Any) -> None:
        name = f'{self.root.name}/{carrier}'
        self._frames[carrier] = self._scene.add_frame(name, show_axes=False)
        for k, (vertices, faces, colour) in enumerate(meshes):
            look = {'color': np.round(np.multiply(colour, 255)).astype(int), **style}
            self._scene.add_mesh_simple(f'{name}/{k}', vertices, faces, flat_shading=True, **look)

    def place(self, displacements: Array) -> None:
        turns = np.roll(Rotation.from_matrix(displacements[:, :3, :3]).as_quat(), 1, axis=1)
        for carrier, frame in self._frames.items():
            frame.wxyz, frame.position = turns[carrier], displacements[carrier, :3, 3]
        self.root.visible = True


class _Line:
    def __init__(self, scene: Any, name: str, colour: tuple[int, int, int]) -> None:
        self._handle = scene.add_line_segments(
            name, np.zeros((1, 2, 3)), colour, thickness=3, thickness_units='screen', visible=False
        )
        self._points = np.zeros(0)

    def show(self, points: Array | None) -> None:
        self._handle.visible = points is not None and len(points) > 1
        if points is not None and len(points) > 1 and not np.array_equal(points, self._points):
            self._points = points
            self._handle.points = np.stack([points[:-1], points[1:]], axis=1).astype(np.float32)


def _look(server: Any, target: Array, offset: Array) -> None:
    """Set the camera, and lights that cost little on a robot's computer without a graphics card."""
    server.scene.configure_environment_map(None)
    server.scene.configure_default_lights(cast_shadow=False)
    server.scene.add_light_ambient('light', intensity=1.2)
    server.initial_camera.position, server.initial_camera.look_at = target + offset, target

"""Shapes as triangles."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from btmbrl_ros.errors import require
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.viewer.shapes import GREY, Appearance, Colour, Shape


class Mesh(NamedTuple):
    """Triangles of one colour."""

    vertices: Array
    faces: Array
    colour: Colour


def meshes_of(appearance: Appearance, warn: Callable[[str], None]) -> dict[int, list[Mesh]]:
    """Return what each joint carries, in the root's frame at the zero pose.

    The root has the number after the last joint's. A link whose file is damaged gets plain shapes.
    """
    kinematics, groups = appearance.kinematics, dict[tuple[int, Colour], list[Mesh]]()
    if missing := appearance.missing:
        warn(f'{len(missing)} mesh file(s) were not found, such as {missing[0]!r:.200}')
    for link, shapes in appearance.shapes.items():
        home = kinematics.home[link]
        try:
            meshes = [mesh for shape in shapes for mesh in _triangles(shape, home)]
        except Exception as error:  # A reader of meshes may raise anything.
            warn(f'the mesh of the link {link!r:.60} cannot be read ({error!r:.100})')
            meshes = [mesh for shape in appearance.plain(link) for mesh in _triangles(shape, home)]
        for mesh in meshes:
            groups.setdefault((kinematics.carriers[link], mesh.colour), []).append(mesh)
    carried: dict[int, list[Mesh]] = {}
    for (carrier, _), meshes in groups.items():
        carried.setdefault(carrier, []).append(joined(meshes))
    return carried


def joined(meshes: list[Mesh]) -> Mesh:
    """Return the meshes as one, in the colour of the first."""
    starts = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes)])
    faces = [mesh.faces + start for mesh, start in zip(meshes, starts, strict=False)]
    return Mesh(np.vstack([mesh.vertices for mesh in meshes]), np.vstack(faces), meshes[0].colour)


def _triangles(shape: Shape, home: Array) -> list[Mesh]:
    trimesh, frame, scale = require('trimesh', 'view'), home @ shape.frame, np.ones(3)
    if shape.file is not None:
        scene = trimesh.load(shape.file, force='scene')
        parts, scale = scene.dump(), np.array(shape.size)
        if shape.file.suffix.lower() == '.dae' and scene.units:  # As in RViz, they count.
            scale = scale * trimesh.units.unit_conversion(scene.units, 'meters')
    elif shape.kind == 'box':
        parts = [trimesh.creation.box(shape.size)]
    elif shape.kind == 'cylinder':
        parts = [trimesh.creation.cylinder(*shape.size)]
    else:
        parts = [trimesh.creation.icosphere(2, *shape.size)]
    meshes = [
        Mesh(
            (part.vertices * scale) @ frame[:3, :3].T + frame[:3, 3],
            np.array(part.faces),
            _own_colour(part) or shape.colour or GREY,
        )
        for part in parts
        if len(getattr(part, 'faces', ()))
    ]
    if not meshes or not all(np.isfinite(mesh.vertices).all() for mesh in meshes):
        raise ValueError('it has no proper triangles')
    return meshes


def _own_colour(part: Any) -> Colour | None:
    visual = part.visual
    if not visual.defined:
        return None
    colour = visual.material.main_color if hasattr(visual, 'material') else visual.main_color
    return tuple((np.array(colour[:3]) / 255).tolist())

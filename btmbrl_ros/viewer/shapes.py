"""What an arm looks like: the visuals of its description, or else plain shapes."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.models.two_link import TwoLink
from btmbrl_ros.models.urdf.bodies import rotation
from btmbrl_ros.models.urdf.chain import Chain
from btmbrl_ros.models.urdf.description import Description, origin_of
from btmbrl_ros.models.urdf.kinematics import Kinematics
from btmbrl_ros.models.urdf.markup import parse
from btmbrl_ros.models.urdf.model import UrdfArm
from btmbrl_ros.models.urdf.source import is_text, locate
from btmbrl_ros.settings.config import Config
from btmbrl_ros.support.arrays import Array

Colour = tuple[float, ...]
_MESHES = ('.stl', '.obj', '.dae', '.glb', '.ply')
#: The attributes that give each kind of geometry its size, and how many numbers they hold in all.
SIZES = {
    'box': (('size',), 3),
    'cylinder': (('radius', 'length'), 2),
    'sphere': (('radius',), 1),
    'mesh': (('scale',), 3),
}
GREY, _ROD, _HUB = (0.75, 0.77, 0.8), (0.55, 0.62, 0.7), (0.9, 0.5, 0.15)
#: A plain rod's radius, as a share of the arm's reach.
_THICKNESS = 0.025


class Shape(NamedTuple):
    """A geometry of a kind in `SIZES`, at a frame in its link's. A colour is red, green and blue,
    from 0 to 1; without one, a mesh keeps its own."""

    kind: str
    size: tuple[float, ...]
    frame: Array
    colour: Colour | None
    file: Path | None = None


class Appearance:
    """`shapes` has the shapes of each link, and `missing` the mesh files that were not found.

    `folder` is that of the description's file. Unless it is `trusted`, a description may name
    meshes in installed packages only.
    """

    def __init__(self, chain: Chain, folder: Path | None = None, trusted: bool = True) -> None:
        self.chain, self._folder, self._trusted = chain, folder, trusted
        description, robot = chain.description, parse(chain.description.text).root
        carried = chain.merged(chain.last)
        tool = max(carried, key=lambda link: float(np.linalg.norm(carried[link][:3, 3])))
        #: Of the tool, which is the furthest link on the last joint; and the arm's size, m.
        self.kinematics = Kinematics(chain, [tool])
        home = self.kinematics.home
        steps = [home[j.child][:3, 3] - home[j.parent][:3, 3] for j in description.joints.values()]
        self.reach = max(float(np.linalg.norm(steps, axis=1).sum()), 0.1)
        #: The size of the floor's squares, m.
        self.cell = 10.0 ** round(np.log10(self.reach / 5))
        self._colours = {each.get('name'): _colour(each) for each in robot.findall('material')}
        self.missing: list[str] = []
        links = {link.attrib['name']: link for link in robot.findall('link')}
        self.shapes = {name: self._described(link) for name, link in links.items()}
        bare = not any(self.shapes.values())
        for name, link in links.items():
            carries = any(joint in chain.joints for joint in description.children(name))
            if not self.shapes[name] and (bare or carries or link.find('visual') is not None):
                self.shapes[name] = self.plain(name)

    def plain(self, link: str) -> list[Shape]:
        """Return a rod to each joint of a link, and a hub on the joint that moves it."""
        radius, shapes = _THICKNESS * self.reach, []
        children = self.chain.description.children(link)
        ends = [self.chain.origin(joint)[:3, 3] for joint in children]
        for end in ends or [2 * self.chain.description.links[link].centre]:
            if (length := float(np.linalg.norm(end))) > radius:
                shapes.append(Shape('cylinder', (radius, length), _along(end, end / 2), _ROD))
        for joint in self.chain.joints:
            if joint.child == link:
                frame = _along(joint.axis, np.zeros(3))
                shapes.append(Shape('cylinder', (1.5 * radius, 3 * radius), frame, _HUB))
        return shapes

    def _described(self, link: Element) -> list[Shape]:
        visuals = link.findall('visual')
        shapes = [shape for visual in visuals for shape in self._shape(visual)]
        if visuals and not shapes:
            shapes = [shape for each in link.findall('collision') for shape in self._shape(each)]
        return shapes

    def _shape(self, visual: Element) -> Iterator[Shape]:
        """Yield the shape, if it can be drawn. The control does not depend on it."""
        geometry, material = visual.find('geometry/*'), visual.find('material')
        if geometry is None or geometry.tag not in SIZES:
            return
        names, count = SIZES[geometry.tag]
        size = _numbers(' '.join(geometry.get(name, '1 1 1' * (name == 'scale')) for name in names))
        file, colour = None, None
        if geometry.tag == 'mesh' and (file := self._find(geometry.get('filename', ''))) is None:
            self.missing.append(geometry.get('filename', ''))
        elif len(size) == count:
            if material is not None:
                colour = _colour(material) or self._colours.get(material.get('name'))
            try:
                yield Shape(geometry.tag, size, origin_of(visual), colour, file)
            except InputError:
                return

    def _find(self, name: str) -> Path | None:
        scheme, _, rest = name.rpartition('://')
        if not name.lower().endswith(_MESHES):
            return None
        if scheme == 'package' and '..' not in Path(rest).parts and not rest.startswith('/'):
            prefixes = os.environ.get('AMENT_PREFIX_PATH', '').split(os.pathsep)
            places = [Path(prefix, 'share', rest) for prefix in prefixes if prefix]
            # In a source tree, the package is a folder above the description, or beside one.
            for above in (self._folder, *self._folder.parents) if self._folder else ():
                places += [above / rest, above / rest.partition('/')[2]]
        elif scheme in ('', 'file') and self._trusted:
            places = [(self._folder or Path()) / (locate(name) if scheme else name)]
        else:
            return None
        return next((place.absolute() for place in places if os.path.isfile(place)), None)


def appearance_of(config: Config, trusted: bool = True) -> Appearance | None:
    """Return how the configured robot looks, or None if it is no arm."""
    model, source = config.model, config['urdf']
    if isinstance(model, TwoLink):
        return Appearance(Chain(Description(model.outline()), model.joints))
    if not isinstance(model, UrdfArm):
        return None
    folder = None if source is None or is_text(source) else locate(source).absolute().parent
    return Appearance(model.chain, folder, trusted or folder is not None)


def _along(direction: Array, middle: Array) -> Array:
    """Return a frame at `middle` whose z axis has this direction."""
    frame, unit = np.eye(4), direction / np.linalg.norm(direction)
    across = np.cross([0, 0, 1], unit)
    if (sine := float(np.linalg.norm(across))) > 1e-9:
        frame[:3, :3] = rotation(across / sine, float(np.arctan2(sine, unit[2])))
    frame[:3, 3] = middle
    return frame


def _numbers(text: str) -> tuple[float, ...]:
    try:
        values = tuple(map(float, text.split()))
    except ValueError:
        return ()
    return values if all(abs(value) < 1e6 for value in values) else ()


def _colour(material: Element) -> Colour | None:
    colour = material.find('color')
    values = () if colour is None else _numbers(colour.get('rgba', ''))
    return tuple(min(max(value, 0.0), 1.0) for value in values[:3]) if len(values) == 4 else None

"""What robot_state_publisher and RViz are given, to show a run. It does not import ROS."""

import warnings
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from btmbrl_ros import topics
from btmbrl_ros.errors import InputError
from btmbrl_ros.models.urdf.markup import parse
from btmbrl_ros.nodes.runtime.graph import Graph, resolved
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.support.share import share_directory
from btmbrl_ros.viewer.shapes import GREY, SIZES, Appearance, Shape, appearance_of

#: The frames stay in the namespace, apart from those of a real robot with the same links.
OWN_FRAMES = (('/tf', 'tf'), ('/tf_static', 'tf_static'))


class Setup(NamedTuple):
    """The URDF, the topic of the joint states, and RViz's configuration file."""

    description: str
    joint_states: str
    file: Path


def setup(graph: Graph) -> Setup:
    """Write the configuration into the run's folder, or raise `InputError`."""
    config, looks = graph.config, appearance_of(graph.config)
    if looks is None:
        raise InputError(f"rviz: the model '{config['model']}' is no arm; use view:=true")
    view = yaml.safe_load((share_directory() / 'launch' / 'view.rviz').read_text())
    manager, file = view['Visualization Manager'], graph.folder / 'view.rviz'
    manager['Global Options']['Fixed Frame'] = looks.chain.description.root
    manager['Displays'][0]['Cell Size'] = looks.cell
    manager['Views']['Current']['Distance'] = round(3 * looks.reach, 2)
    file.write_text(yaml.safe_dump(view, sort_keys=False))
    simulated = config['plant.backend'] != 'hardware'
    topic = topics.SIMULATED_JOINTS.name if simulated else config['hardware.state_topic']
    return Setup(drawable(looks), resolved(topic, graph.namespace, graph.remaps), file)


def drawable(looks: Appearance) -> str:
    """Return the description with the shapes that the page has too, and meshes by absolute name."""
    robot = parse(looks.chain.description.text).root
    for link in robot.findall('link'):
        for old in (*link.findall('visual'), *link.findall('collision')):
            link.remove(old)
        link.extend(map(_visual, looks.shapes[link.attrib['name']]))
    return tostring(robot, encoding='unicode')


def _visual(shape: Shape) -> Element:
    visual, (names, _) = Element('visual'), SIZES[shape.kind]
    with warnings.catch_warnings():  # At a pitch of 90°, any of the equal answers will do.
        warnings.simplefilter('ignore')
        angles = Rotation.from_matrix(shape.frame[:3, :3]).as_euler('xyz')
    SubElement(visual, 'origin', xyz=_words(shape.frame[:3, 3]), rpy=_words(angles))
    sizes = dict(zip(names, map(_words, np.split(np.array(shape.size), len(names))), strict=True))
    if shape.file is not None:
        sizes['filename'] = f'file://{shape.file}'
    SubElement(SubElement(visual, 'geometry'), shape.kind, sizes)
    if shape.colour is not None or shape.file is None or shape.file.suffix.lower() == '.stl':
        rgba = _words(np.array([*(shape.colour or GREY), 1]))  # RViz's default is red.
        SubElement(SubElement(visual, 'material', name=rgba), 'color', rgba=rgba)
    return visual


def _words(values: Array) -> str:
    return ' '.join(f'{value:.9g}' for value in values)

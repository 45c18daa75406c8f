"""The arm's picture, against Pinocchio's reading of the same description."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from arms import PANDA, UR5, example, load, two_joints

from btmbrl_ros import InputError, load_config
from btmbrl_ros.launching import rviz
from btmbrl_ros.nodes.runtime.graph import Graph
from btmbrl_ros.plots.animation import joints
from btmbrl_ros.viewer.meshes import joined, meshes_of
from btmbrl_ros.viewer.shapes import appearance_of

pin = pytest.importorskip('pinocchio')
trimesh = pytest.importorskip('trimesh')


def with_mesh(name):
    visual = f'<visual><geometry><mesh filename="{name}" scale="2 2 2"/></geometry></visual>'
    return two_joints().replace('<link name="B">', f'<link name="B">{visual}')


def extent(looks, q, warn=pytest.fail):
    moves = looks.kinematics.displacements(q[None])[0]
    points = [
        joined(meshes).vertices @ moves[k, :3, :3].T + moves[k, :3, 3]
        for k, meshes in meshes_of(looks, warn).items()
    ]
    return np.array([np.vstack(points).min(axis=0), np.vstack(points).max(axis=0)])


@pytest.mark.parametrize('name', [UR5, PANDA])
def test_the_meshes_are_where_urdfdom_and_assimp_put_them_for_rviz(name):
    pytest.importorskip('collada')
    config = load(example(name))
    looks, q = appearance_of(config), np.random.default_rng(0).uniform(-1, 1, config.model.inputs)
    text = rviz.drawable(looks)
    model = pin.buildModelFromXML(text)
    shapes = pin.buildGeomFromUrdfString(model, text, pin.GeometryType.COLLISION)
    assert not shapes.ngeoms
    solid = text.replace('visual>', 'collision>')  # Only those does Pinocchio load.
    shapes = pin.buildGeomFromUrdfString(model, solid, pin.GeometryType.COLLISION)
    placed, pose = shapes.createData(), np.pad(q, (0, model.nq - len(q)))
    pin.updateGeometryPlacements(model, model.createData(), shapes, placed, pose)
    points = np.vstack(
        [
            shape.geometry.vertices() @ frame.rotation.T + frame.translation
            for shape, frame in zip(shapes.geometryObjects, placed.oMg, strict=True)
        ]
    )
    assert extent(looks, q) == pytest.approx(np.array([points.min(0), points.max(0)]), abs=1e-3)


def test_the_papers_arm_has_the_shape_of_its_animation():
    looks, q = appearance_of(load_config('demo', {'joints': ['a<"b', 'c']})), np.array([0.7, -1.9])
    assert looks.kinematics.origins(q[None])[0, 0, :2] == pytest.approx(joints(q)[:, -1])
    assert pin.buildModelFromXML(rviz.drawable(looks)).names.tolist()[1:] == ['a<"b', 'c']


@pytest.mark.parametrize('name', ['b.stl', 'package://arm/urdf/b.stl', 'file://{}/b.stl'])
def test_a_mesh_is_found_from_its_description_and_else_drawn_plainly(name, tmp_path):
    folder, warnings = tmp_path / 'arm' / 'urdf', []
    folder.mkdir(parents=True)
    (folder / 'arm.urdf').write_text(with_mesh(name.format(folder)))
    config = load(folder / 'arm.urdf')
    plain = extent(appearance_of(config), np.zeros(2), warnings.append)
    (folder / 'b.stl').write_text('solid, but not for long')
    assert extent(appearance_of(config), np.zeros(2), warnings.append)[1, 0] == plain[1, 0] > 0.5
    assert 'not found' in warnings[0] and 'cannot be read' in warnings[1]
    trimesh.creation.box((1, 1, 1)).export(folder / 'b.stl')
    assert extent(appearance_of(config), np.zeros(2))[1] == pytest.approx([1.4, 1, 1])


@pytest.mark.parametrize('name', ['{}', 'file://{}', 'package://..{}', 'package://{}'])
def test_a_description_from_a_bag_cannot_name_a_file_outside_the_packages(
    name, tmp_path, monkeypatch
):
    trimesh.creation.box().export(file := tmp_path / 'private.stl')
    monkeypatch.setenv('AMENT_PREFIX_PATH', '/usr/..')
    looks = appearance_of(load(with_mesh(name.format(file))), trusted=False)
    assert looks.missing and not any(shape.file for shape in looks.shapes['B'])


@pytest.mark.parametrize(
    ('options', 'topic'),
    [
        ({'namespace': 'left'}, '/left/joint_states'),
        ({'hardware': True, 'remaps': ['/joint_states:=/arm/states']}, '/arm/states'),
    ],
)
def test_rviz_gets_the_root_link_and_the_right_joint_states(options, topic):
    graph = Graph(load(example(UR5)), **options)
    _, joint_states, file = rviz.setup(graph)
    view = yaml.safe_load(Path(file).read_text())['Visualization Manager']
    graph.close()
    assert (joint_states, view['Global Options']['Fixed Frame']) == (topic, 'world')


def test_rviz_is_refused_for_a_model_that_is_no_arm():
    graph = Graph(load_config('two_state'))
    with pytest.raises(InputError, match='is no arm; use view'):
        rviz.setup(graph)
    graph.close()

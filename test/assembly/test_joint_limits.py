"""The limits of single joints, by every way in which a parameter is given."""

import json
import pickle

import pytest
from arms import LIMIT, case, example, load, two_joints

from btmbrl_ros import InputError, load_config
from btmbrl_ros.cli.main import main
from btmbrl_ros.launching.arguments import changes_of
from btmbrl_ros.nodes.runtime import arguments, run_folder

pytest.importorskip('pinocchio')

J1 = {'lower': -3, 'upper': 4, 'velocity': 1.5, 'effort': 25}
WORDS = [f'urdf={case("continuous.urdf")}', *(f'limits.j1.{k}={v}' for k, v in J1.items())]
LISTS = [(-3, -2, -1.5, -2), (4, 2, 1.5, 2), (25, 20)]


def lists(config):
    return [tuple(config[f'limits.{name}']) for name in ('lower', 'upper', 'effort')]


@pytest.fixture
def file(tmp_path):
    values = {'urdf': str(case('continuous.urdf')), 'limits': {'j1': J1}}
    (tmp_path / 'arm.yaml').write_text(json.dumps({'/**': {'ros__parameters': values}}))
    return tmp_path / 'arm.yaml'


def test_only_what_is_missing_is_asked_for():
    with pytest.raises(InputError, match=r"'j1'.*j1.lower.*j1.upper.*j1.velocity.*j1.effort") as e:
        load(case('continuous.urdf'))
    assert 'j2' not in str(e.value)
    with pytest.raises(InputError, match=r'set limits.j1.upper, limits.j1.effort$'):
        load(case('continuous.urdf'), {'limits.j1': {'lower': -1, 'velocity': 1}})


def test_files_copies_workers_and_nodes_get_the_same_lists(file, tmp_path):
    config = load_config(file)
    run_folder.write_config(tmp_path, config)
    alone = ['--ros-args', *(w for word in WORDS for w in ('-p', word.replace('=', ':=')))]
    for other in (
        config,
        load_config(config, {'rate': 400}),
        load_config(dict(config)),
        pickle.loads(pickle.dumps(config)),
        run_folder.read_config(tmp_path),
        load_config('arm', changes_of({'set': ' '.join(WORDS)})),
        arguments.configuration(arguments.split(alone)),
        arguments.configuration(arguments.split(['--ros-args', '--params-file', str(file)])),
    ):
        assert lists(other) == LISTS
        assert other.model.notes == ()


def test_a_bag_carries_them(tmp_path, capsys):
    pytest.importorskip('rosbags')
    from btmbrl_ros.bags.bag import Bag
    from btmbrl_ros.replay.source import Source

    options = [w for word in WORDS for w in ('--set', word)]
    main(['simulate', 'arm', '--duration', '0.02', '--record', str(tmp_path / 'bag'), *options])
    assert lists(Source(Bag(tmp_path / 'bag', pytest.fail)).config) == LISTS


def test_a_joint_wins_over_a_list_unless_the_list_is_given_later(file):
    both = {'limits.effort': [5, 6], 'limits.j2.effort': 7}
    assert load_config(file, both)['limits.effort'] == (5, 7)
    assert load_config(load_config(file), {'limits.j1.effort': 9})['limits.effort'] == (9, 20)
    assert load_config('manipulator', {'limits.joint2.velocity': 1})['limits.lower'][3] == -1
    with pytest.raises(InputError, match=r'only one side of limits\.j1\.velocity'):
        load_config(file, {'limits.upper': [1, 1, 1, 1]})


def test_names_with_dots_and_dashes():
    urdf = two_joints().replace('"b"', '"arm-1/joint.0"')
    changes = changes_of({'set': 'rate=400 limits.arm-1/joint.0.effort=3'})
    assert load(urdf, changes)['limits.effort'] == (30, 3)


@pytest.mark.parametrize(
    ('name', 'value', 'message'),
    [
        ('limits.J2.lower', -1, "'J2' is not a controlled joint; did you mean 'j2'"),
        ('limits.j2.max_velocity', 1, "did you mean 'velocity'"),
        ('limits.j2', 1, r'limits\.JOINT\.lower'),
        ('limits.j2.velocity', -1, 'limits.j2.velocity: -1 is outside'),
        ('limits.j2.effort', [1, 2], 'expected a number'),
        ('limits.j2.lower', 3, "leaves 'j2' no range"),
    ],
)
def test_mistakes_are_named(name, value, message):
    with pytest.raises(InputError, match=message):
        load(case('two.urdf'), {name: value})


def test_placeholders_are_named_until_they_are_replaced():
    with pytest.raises(InputError, match=r"'j2'.*placeholder.*100000.*limits.j2.velocity") as e:
        load(case('unlimited.urdf'))
    assert 'j1' not in str(e.value)
    (note,) = load(case('unlimited.urdf'), {'limits.j2.velocity': 3}).model.notes
    assert note.endswith('set limits.j2.lower, limits.j2.upper, limits.j2.effort')
    assert load(case('unlimited.urdf'), {'limits.j2': J1}).model.notes == ()
    (note,) = load(two_joints(more=LIMIT.replace('"3"', '"1000"'))).model.notes
    assert 'may miss its goal; set limits.b.velocity' in note


def test_a_vendors_placeholder_still_loads():
    assert 'placeholder' in load(example('borinot_flying_arm_2.urdf')).model.notes[0]

"""What `btmbrl check` prints loads again, and a file may serve other nodes too."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from btmbrl_ros import InputError, load_config, simulate
from btmbrl_ros.assembly.loading import PRESETS, read_file
from btmbrl_ros.cli.main import main

ROOT = Path(__file__).parents[2]
MOVED = ['--set', 'urdf=arm.urdf', '--set', 'goal=[1, -0.5, 2, 1]']
COMMANDS = [
    *([preset] for preset in PRESETS if preset not in ('franka', 'ur')),
    ['arm.urdf', '--json'],
    ['arm', *MOVED, '--set', 'plant.payload=0.6', '--set', 'plant.friction=1.5'],
    ['arm', *MOVED, '--set', 'limits.waist.velocity=0.5', '--set', 'workspace.planes=[0,0,1,-1]'],
    ['arm', '--path', 'arm_cycle.csv'],
    ['ur', *MOVED],
    ['franka', *MOVED, '--set', 'drive.rotor_inertia=0.1'],
    [str(ROOT / 'examples' / 'own_model.yaml')],
]


@pytest.fixture
def listing(tmp_path, monkeypatch, capsys):
    """Saves what `check` prints, in another folder than that of the files which it names."""
    pytest.importorskip('pinocchio')
    for name in ('arm.urdf', 'arm_cycle.csv'):
        shutil.copy(ROOT / 'config' / name, tmp_path)
    monkeypatch.chdir(tmp_path)

    def listing(*words, name='saved'):
        assert main(['check', *map(str, words)]) == 0
        (tmp_path / name).mkdir()
        (path := tmp_path / name / 'robot.yaml').write_text(capsys.readouterr().out)
        return path

    return listing


@pytest.mark.parametrize('words', COMMANDS, ids=' '.join)
def test_a_listing_loads_again_and_gives_the_same_run(listing, monkeypatch, words):
    saved = listing(*words)
    again = listing(saved, *{'--json'} & set(words), name='again')
    assert again.read_text() == saved.read_text()
    runs = []

    def noting(*arguments, **options):
        runs.append(simulate(*arguments, **options))
        return runs[-1]

    monkeypatch.setattr('btmbrl_ros.cli.verbs.simulate.simulate', noting)
    for given in (words, [str(saved)]):
        main(['simulate', *given, '--duration', '0.1'])
    assert np.array_equal(runs[0].u, runs[1].u) and runs[0].summary == runs[1].summary


def test_null_cannot_undo_what_a_preset_sets(listing):
    saved = listing('ur', *MOVED)
    assert 'limits.effort_rate: null' in saved.read_text()
    saved.write_text(saved.read_text().replace('"ur"', '"franka"'))
    with pytest.raises(InputError, match='has no value'):
        load_config(saved)


def test_a_larger_max_payload_that_a_listings_prior_hides_is_pointed_out(listing, capsys):
    assert main(['check', str(listing('arm')), '--set', 'max_payload=3']) == 0
    assert 'max_payload has no effect' in capsys.readouterr().err


OURS = '{}:\n  ros__parameters:\n    preset: demo\n    rate: 100\n'
OTHERS = """
controller_manager:
  ros__parameters:
    update_rate: 500
    use_sim_time: true
    effort_controller: {type: forward_command_controller/ForwardCommandController}
effort_controller:
  ros__parameters: {joints: [a, b]}
/cell/robot_state_publisher:
  ros__parameters: {robot_description: '', frame_prefix: null}
/**/planner:
  ros__parameters: {rate: 5, plugins: []}
state_estimator:
  ros__parameters: {rate: 50, gain: 3}
pose_estimator:
  ros__parameters: {rate: 50}
lifecycle_manager:
  ros__parameters: {autostart: true}
other_cell:
  bag_recorder:
    ros__parameters: {record: {all: true}, limits: {size: 3}}
  joy:
    ros__parameters:
"""


@pytest.mark.parametrize('node', ['/**', 'plant', '/btmbrl/learner'])
def test_the_sections_of_other_nodes_are_passed_over(tmp_path, node):
    theirs = (ROOT / 'docs' / 'ros2_controllers.yaml').read_text()
    for text in (OURS.format(node) + OTHERS, theirs + OURS.format(node)):
        (tmp_path / 'all.yaml').write_text(text)
        assert read_file(tmp_path / 'all.yaml') == {'preset': 'demo', 'rate': 100}


@pytest.mark.parametrize(
    ('node', 'content'),
    [
        *((name, 'rate: 5') for name in ('plnat', 'Plant', 'lerner', 'estimater', 'recorders')),
        *((name, 'rate: 5') for name in ('learner_node', 'btmbrl_plant', '/btmbrl', 'btmbrl_ros')),
        ('/***', 'rate: 5'),
        ('left_plant', '{autostart: false, rtae: 5}'),
        ('learning', '{autostart: false, rate: 5}'),
        ('pnalt', 'autostart: false'),
        ('my_robot', 'limits: {effort: [8, 2], waist: {velocity: 1}}'),
    ],
)
def test_a_section_that_was_meant_for_our_nodes_is_refused(tmp_path, node, content):
    text = f'{OURS.format("/**")}{OTHERS}{node}:\n  ros__parameters:\n    {content}\n'
    (tmp_path / 'all.yaml').write_text(text)
    with pytest.raises(InputError, match='no such node') as refusal:
        read_file(tmp_path / 'all.yaml')
    assert f"'{node}'" in str(refusal.value)


def test_a_file_for_other_nodes_alone_is_refused(tmp_path):
    (tmp_path / 'all.yaml').write_text(OTHERS)
    with pytest.raises(InputError, match='no such node'):
        read_file(tmp_path / 'all.yaml')

"""The verb and the files that it writes, with a listener that hears what the test says."""

import json
import os
import shutil
from pathlib import Path

import pytest
import yaml

from btmbrl_ros import load_config
from btmbrl_ros.assembly.parts import impedance
from btmbrl_ros.cli.main import main
from btmbrl_ros.cli.verbs import doctor
from btmbrl_ros.doctor.heard import Heard

pytest.importorskip('pinocchio')
from test_examination import END, SOFT, states

TWO = Path(__file__).parents[1] / 'data/cases/two.urdf'
WRITE = ['--write-config', 'new.yaml', '--write-controllers', 'controllers.yaml']
MINE = """/**:
  ros__parameters:
    urdf: two.urdf
    noise_bound: 0.004
    limits: {j1: {upper: 1.5}}
    hardware: {interface: trajectory}
"""


@pytest.fixture(autouse=True)
def heard(tmp_path, monkeypatch):
    """The messages by topic, which are none at first."""
    messages = {}
    monkeypatch.setattr(doctor, 'listen', lambda *_: Heard(messages, END, [], [], {}))
    monkeypatch.chdir(tmp_path)
    shutil.copy(TWO, tmp_path)
    Path('mine.yaml').write_text(MINE)
    return messages


def test_the_files_keep_the_users_settings_and_agree_on_gains_that_fit(heard, tmp_path):
    heard['/arm/states'] = states(250, noise=(1e-4, 0.2))
    words = ['mine.yaml', '--set', 'seed=3', '--remap', '/joint_states:=/arm/states']
    assert main(['doctor', *words, *WRITE]) == 1
    controller = yaml.safe_load(Path('controllers.yaml').read_text())['joint_trajectory_controller']
    (tmp_path / 'elsewhere').mkdir()
    config = load_config(Path('new.yaml').rename('elsewhere/new.yaml'))
    kept = config['seed'], config['noise_bound'], config['limits.upper'][0], config['plant.backend']
    assert kept == (3, 0.004, 1.5, 'sim') and Path('mine.yaml').read_text() == MINE
    assert (config['rate'], config['hardware.state_topic']) == (250, '/arm/states')
    assert 0.2 < config['velocity_noise_bound'] < 0.4
    unset = dict.fromkeys(['hardware.stiffness', 'hardware.damping'])
    p, d, timeout = impedance(load_config(config, unset))
    assert (config['hardware.stiffness'], config['hardware.damping']) == (tuple(p), tuple(d))
    parameters = controller['ros__parameters']
    assert parameters['gains']['j2'] == {'p': p[1], 'i': 0, 'd': d[1], 'ff_velocity_scale': 0}
    assert parameters['cmd_timeout'] == timeout != impedance(load_config('mine.yaml')).timeout


def test_both_files_are_written_with_no_robot(tmp_path, capsys):
    Path('soft.urdf').write_text(SOFT)
    sets = ['urdf=soft.urdf', 'hardware.interface=effort', 'hardware.effort_topic=/ur/own/commands']
    assert main(['doctor', 'ur', *(f'--set={each}' for each in sets), '--json', *WRITE]) == 1
    report = json.loads(capsys.readouterr().out)
    assert (report['ready'], report['written']) == (False, ['new.yaml', 'controllers.yaml'])
    written = yaml.safe_load(Path('new.yaml').read_text())['/**']['ros__parameters']
    assert (written['preset'], written['urdf']) == ('ur', str(tmp_path / 'soft.urdf'))
    sections = yaml.safe_load(Path('controllers.yaml').read_text())
    assert sections['/ur/controller_manager']['ros__parameters']['enforce_command_limits'] is False
    assert sections['/ur/own']['ros__parameters']['joints'] == ['j1', 'j2']


@pytest.mark.parametrize(
    ('words', 'cause'),
    [
        (['mine.yaml', '--write-config', 'mine.yaml'], 'never overwritten'),
        (['mine.yaml', *WRITE[:3], 'mine.yaml'], 'never overwritten'),
        (['mine.yaml', *WRITE[:3], './new.yaml'], 'the same file'),
        (['mine.yaml', '--write-config', 'no/new.yaml'], 'is not a folder'),
        (['mine.yaml', '--set', 'hardware.trajectory_topic=/points', *WRITE], 'NAME/joint_traj'),
        (['mine.yaml', '--duration', '1e6'], '--duration: must be'),
        (['mine.yaml', '--remap', 'a=b'], 'remap:'),
        (['mine.yaml', '--set', 'guard.enabled=false'], 'must be true on hardware'),
        (['two_state', '--set', 'limits.effort=9'], 'examines arms'),
        (['franka'], "needs your robot's description"),
    ],
)
def test_bad_input_is_one_line_and_touches_no_file(words, cause, capsys):
    assert main(['doctor', *words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and sorted(os.listdir()) == ['mine.yaml', 'two.urdf']
    assert Path('mine.yaml').read_text() == MINE


@pytest.mark.parametrize(
    ('flags', 'own', 'tried'), [([], '', ['1']), (['--network'], '1', ['0', '1'])]
)
def test_the_shells_own_discovery_is_tried_only_with_network(
    flags, own, tried, monkeypatch, capsys
):
    monkeypatch.setenv('ROS_DISTRO', 'humble')
    monkeypatch.setenv('ROS_LOCALHOST_ONLY', own)
    asked = []

    def listen(_, environment):
        asked.append(environment['ROS_LOCALHOST_ONLY'])
        return Heard({'/joint_states': states()} if asked[-1] == own else {}, END, [], [], {})

    monkeypatch.setattr(doctor, 'listen', listen)
    assert main(['doctor', 'mine.yaml', *flags]) == 1
    assert asked == tried
    assert ("heard with this shell's own settings" in capsys.readouterr().out) == bool(flags)

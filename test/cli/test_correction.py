"""The commands that people try first either work, or are answered with one that does."""

import json
import shlex
import shutil
from pathlib import Path

import pytest

from btmbrl_ros.cli.main import main

pytest.importorskip('pinocchio')
CASES = Path(__file__).parents[1] / 'data' / 'cases'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name in ('two.urdf', 'good.csv'):
        shutil.copy(CASES / name, tmp_path)
    (tmp_path / 'two.yaml').write_text('/**: {ros__parameters: {urdf: two.urdf}}')
    monkeypatch.chdir(tmp_path)


def answered(words, capsys):
    assert main(words) == 2
    (line,) = capsys.readouterr().err.splitlines()
    return shlex.split(line.rpartition(': btmbrl ')[2])


def test_a_description_serves_as_the_configuration(capsys):
    assert main(['check', 'two.urdf', '--json']) == 0
    said = json.loads(capsys.readouterr().out)
    assert (said['preset'], said['urdf']) == ('arm', str(Path('two.urdf').absolute()))
    assert main(['check', 'three.urdf']) == 2
    assert 'three.urdf: cannot be read' in capsys.readouterr().err


@pytest.mark.parametrize(
    'typed',
    [
        '--urdf two.urdf --goal 0.5 -0.25',
        '--urdf=two.urdf --goal=0.5,-0.25',
        'arm --urdf two.urdf goal=[0.5, -0.25]',
        'urdf:=two.urdf goal:=[0.5,-0.25]',
        '--config two.yaml --set goal=[0.5,-0.25]',
        'config:=two.yaml goal=0.5,-0.25',
        '--set urdf=two.urdf --set goal=[0.5,-0.25]',
        'two.urdf --goal 0.5, -0.25',
    ],
)
def test_the_answer_is_the_command_that_was_meant(capsys, typed):
    assert main(answered(['check', *typed.split(), '--json'], capsys)) == 0
    said = json.loads(capsys.readouterr().out)
    assert (Path(said['urdf']).name, said['goal']) == ('two.urdf', [0.5, -0.25])


@pytest.mark.parametrize('typed', ['two.urdf', '--urdf two.urdf', 'config=two.yaml'])
def test_so_it_is_where_the_configuration_is_an_option(capsys, typed):
    assert main(answered(['identify', 'good.csv', *typed.split()], capsys)) == 0
    assert 'j1 viscous' in capsys.readouterr().out


def test_the_robot_is_never_guessed(capsys):
    assert answered(['run', 'goal=[1,2]', 'hardware:=true', 'network:=false'], capsys) == [
        *('run', 'CONFIG', '--set', 'goal=[1,2]', '--hardware')
    ]

"""What pip, colcon and rosdep are told, against the code; and the choices of the Makefile."""

import ast
import importlib
import inspect
import os
import runpy
import shutil
import subprocess
import sys
import typing
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.typing import ArrayLike

import btmbrl_ros
from btmbrl_ros.extras import remedy

ROOT = Path(__file__).parents[1]
MANIFEST = ElementTree.parse(ROOT / 'package.xml').getroot()
SOURCES = [*ROOT.glob('btmbrl_ros/**/*.py'), *ROOT.glob('launch/*.py')]


def nodes_of_the_sources():
    for path in SOURCES:
        yield from ast.walk(ast.parse(path.read_text(encoding='utf-8')))


@pytest.fixture
def declared(monkeypatch):
    """The arguments that setup.py passes to setuptools."""
    arguments = {}
    monkeypatch.setattr(pytest.importorskip('setuptools'), 'setup', arguments.update)
    monkeypatch.chdir(ROOT)
    runpy.run_path('setup.py')
    return arguments


def test_the_manifest_has_the_version_of_the_code():
    assert MANIFEST.findtext('version') == btmbrl_ros.__version__


def test_the_manifest_names_every_module_that_is_imported_outright():
    imported = set()
    for node in nodes_of_the_sources():
        if isinstance(node, ast.Import):
            imported |= {alias.name.partition('.')[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported.add(node.module.partition('.')[0])
    keys = {key.text.removeprefix('python3-') for key in MANIFEST.iter('exec_depend')}
    # Gymnasium is imported for type checkers alone, and Numba with its LLVM only if installed.
    optional = {'gymnasium', 'numba', 'llvmlite'}
    assert imported - sys.stdlib_module_names - keys == {'btmbrl_ros', *optional}


def test_every_extra_that_an_error_recommends_exists_and_is_in_all(declared):
    calls = (node for node in nodes_of_the_sources() if isinstance(node, ast.Call))
    named = {call.args[1].value for call in calls if getattr(call.func, 'id', '') == 'require'}
    extras = declared['extras_require']
    assert {'ros', 'bags', 'urdf'} <= named
    assert all(set(extras[name]) <= set(extras['all']) for name in named)
    assert not [wheel for wheel in extras['dev'] if wheel.startswith('ros-')]


def test_every_program_exists(declared):
    for script in declared['entry_points']['console_scripts']:
        module, function = script.partition(' = ')[2].split(':')
        assert callable(getattr(importlib.import_module(module), function))


def test_every_module_is_installed(declared):
    folders = {path.parent.relative_to(ROOT) for path in ROOT.glob('btmbrl_ros/**/*.py')}
    assert {'.'.join(folder.parts) for folder in folders} == set(declared['packages'])


def test_no_folder_holds_more_than_fifteen_files():
    for top in ('btmbrl_ros', 'test'):
        for folder, _, files in os.walk(ROOT / top):
            assert len(files) <= 15 or '__pycache__' in folder, folder


def test_the_folders_of_the_tests_are_those_of_the_package():
    folders = {path.parent.name for path in ROOT.glob('test/*/test_*.py')}
    assert folders and folders <= {path.parent.name for path in ROOT.glob('btmbrl_ros/*/*.py')}


def test_the_public_interface_has_no_untyped_argument_or_result():
    config = btmbrl_ros.load_config('two_state')
    result = btmbrl_ros.simulate(config, 0.01)
    members = [btmbrl_ros.load_config, btmbrl_ros.simulate, btmbrl_ros.Model.terms, type(result)]
    for kind in (btmbrl_ros.Controller, btmbrl_ros.Guard):
        methods = inspect.getmembers(kind, inspect.isfunction)
        members += [method for name, method in methods if not name.startswith('_')]

    def untyped(hint):
        if hint is ArrayLike or hint == ArrayLike | None or typing.get_origin(hint) is np.ndarray:
            return False
        parts = hint if isinstance(hint, list) else typing.get_args(hint)
        return hint is typing.Any or any(map(untyped, parts))

    for member in members:
        assert not any(map(untyped, typing.get_type_hints(member).values())), member
    declared = typing.get_type_hints(typing.get_type_hints(type(result))['summary'])
    assert set(declared) == set(result.summary)


def test_the_command_starts_without_ros_or_scipy():
    script = (
        'import sys; from btmbrl_ros.cli.main import main; main(["check", "manipulator"])\n'
        'assert not {"rclpy", "scipy"} & set(sys.modules)'
    )
    subprocess.run([sys.executable, '-c', script], check=True, stdout=subprocess.DEVNULL)


@pytest.mark.skipif(not shutil.which('make'), reason='make is not installed')
@pytest.mark.parametrize('sourced', [False, True])
def test_make_installs_the_ros_wheels_only_where_no_ros_is_sourced(sourced):
    pytest.importorskip('rclpy')
    unset = ('AMENT_PREFIX_PATH', 'ROS_DISTRO', 'MAKEFLAGS')
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    if sourced:
        environment['ROS_DISTRO'] = 'jazzy'
    command = ['make', '--dry-run', '--always-make', 'test', f'PYTHON={sys.executable}']
    plan = subprocess.check_output(command, cwd=ROOT, env=environment, text=True)
    assert ('[ros]' in plan) != sourced
    assert ('--system-site-packages .venv-jazzy' in plan) == sourced


def test_the_remedy_for_the_benchmarks_names_their_peers():
    assert 'crocoddyl==3.2.1' in remedy('benchmarks')

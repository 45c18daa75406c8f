"""Users copy our launch files, so what a released one imports must stay where it is."""

import ast
import importlib
import importlib.util
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize('name', ['manipulator.launch.py', 'replay.launch.py'])
def test_what_a_released_launch_file_imports_is_there(name):
    nodes = ast.walk(ast.parse((ROOT / 'test' / 'data' / 'launch_v1' / name).read_text()))
    ours = [node for node in nodes if getattr(node, 'module', '').startswith('btmbrl_ros')]
    assert ours
    for node in ours:
        wanted = [alias.name for alias in node.names]
        if node.module.endswith('.actions') and not importlib.util.find_spec('launch_ros'):
            source = (ROOT / 'btmbrl_ros' / 'launching' / 'actions.py').read_text()
            assert all(f'\ndef {each}(' in source for each in wanted)
        else:
            module = importlib.__import__(node.module, fromlist=wanted)
            assert all(hasattr(module, each) for each in wanted)

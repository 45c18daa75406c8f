"""docs/parameters.md against the declarations."""

import re
import runpy
from pathlib import Path

import pytest

from btmbrl_ros import load_config
from btmbrl_ros.settings.declared import PARAMETERS, SECTIONS

DOCS = Path(__file__).parents[2] / 'docs'
PAGE = (DOCS / 'parameters.md').read_text(encoding='utf-8')


def test_the_reference_is_current():
    current = runpy.run_path(DOCS / 'write_reference.py')['current_page']()
    assert current == PAGE, 'run: make reference'


def test_the_example_loads(tmp_path):
    path = tmp_path / 'robot.yaml'
    path.write_text(re.search(r'```yaml\n(.*?)```', PAGE, re.DOTALL)[1])
    assert load_config(path)['limits.effort'] == (80, 25)


def test_no_name_is_declared_twice_or_is_also_a_group():
    assert sum(map(len, SECTIONS.values())) == len(PARAMETERS)
    assert not {name.rpartition('.')[0] for name in PARAMETERS} & PARAMETERS.keys()


@pytest.mark.parametrize('name', [n for n, p in PARAMETERS.items() if p.default is not None])
def test_a_default_passes_its_own_check(name):
    parameter = PARAMETERS[name]
    assert parameter.convert(parameter.default) == parameter.default

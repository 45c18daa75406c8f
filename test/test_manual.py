"""The manual: its links hold, its examples run, and the code that it names exists."""

import re
import shlex
from pathlib import Path

import pytest

from btmbrl_ros.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding='utf-8')
    for path in (ROOT / 'README.md', *sorted(ROOT.glob('docs/*.md')))
}


def anchors(text):
    titles = re.findall(r'^#+ (.*)', text, re.MULTILINE)
    return {re.sub(r'[^\w -]', '', title.lower()).replace(' ', '-') for title in titles}


@pytest.mark.parametrize('page', PAGES)
def test_links_lead_somewhere(page):
    for link in re.findall(r'\]\((?!https?:)([^)]+)\)', PAGES[page]):
        name, _, anchor = link.partition('#')
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target.read_text(encoding='utf-8')), link


def test_the_readme_lists_every_page():
    assert [page for page in PAGES if f'({page})' not in PAGES['README.md']] == ['README.md']


def test_the_manual_names_tests_and_benchmarks_that_exist():
    names = re.findall(r'\b(?:test|benchmarks)/[\w/]+\.py', ''.join(PAGES.values()))
    assert names and [name for name in names if not (ROOT / name).exists()] == []


def test_the_picture_of_the_layers_is_the_contract_of_import_linter():
    picture = PAGES['docs/architecture.md'].split('## Layers')[1].split('```')[1]
    drawn = [re.findall(r'(\w+)(?:/|\.py)', line) for line in picture.splitlines()]
    contract = re.search(
        r'^layers = \[(.*?)^\]', (ROOT / 'pyproject.toml').read_text(), re.M | re.S
    )
    checked = [re.findall(r'\w+', layer) for layer in re.findall(r'"(.*)"', contract[1])]
    # Neither of these two is a part of the package: they only pass a call on.
    assert list(filter(None, drawn)) == [
        layer for layer in checked if layer != ['__main__', 'records']
    ]


def test_the_method_names_code_that_exists():
    page = PAGES['docs/method.md']
    files = re.findall(r'`([\w/]+\.py)`', page)
    assert files and [name for name in files if not (ROOT / 'btmbrl_ros' / name).exists()] == []
    source = ''.join(path.read_text(encoding='utf-8') for path in ROOT.glob('btmbrl_ros/**/*.py'))
    for owner, member in re.findall(r'`([A-Z]\w+)\.(\w+)`', page):
        assert re.search(rf'^class {owner}\b((?!^class ).)*def {member}\(', source, re.M | re.S)


@pytest.mark.parametrize(
    ('page', 'printed'), [('python', 'True '), ('sweeps', ''), ('gym', 'False True')]
)
def test_the_python_examples_run(page, printed, capsys):
    if page != 'python':
        pytest.importorskip({'sweeps': 'casadi', 'gym': 'gymnasium'}[page])
    exec(PAGES[f'docs/{page}.md'].split('```python')[1].split('```')[0], {})
    out = capsys.readouterr().out
    assert out.startswith(printed) and out and 'nan' not in out


@pytest.mark.parametrize('page', ['README.md', 'docs/recordings.md'])
def test_the_commands_run(page, tmp_path, monkeypatch):
    for extra in ('matplotlib', 'mcap', 'pinocchio', 'rosbags'):
        pytest.importorskip(extra)
    monkeypatch.chdir(tmp_path)
    commands = re.findall(r'^btmbrl ((?:simulate|replay|plot) (?!BAG).*)', PAGES[page], re.M)
    assert commands
    for words in map(shlex.split, commands):
        assert main(words + ['--duration', '0.2'] * (words[0] == 'simulate')) == 0, words

"""The manual: its links hold, its examples run, and the code that it names exists."""

import ast
import importlib.util
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from printed import shows

from btmbrl_ros.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding='utf-8')
    for path in (ROOT / 'README.md', *sorted(ROOT.glob('docs/*.md')))
}


def assert_shows(output, shown):
    """`…` stands for any text. Numbers may differ a little, as on another processor."""
    assert shows(output, shown, rel=0.05, abs=0.002), f'{output}\nis not\n{shown}'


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


def test_the_troubleshooting_page_quotes_messages_that_exist():
    texts = (
        node.value
        for path in ROOT.glob('btmbrl_ros/**/*.py')
        for node in ast.walk(ast.parse(path.read_text(encoding='utf-8')))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    said, cells = (
        '\n'.join(texts),
        re.findall(r'^\| (`.*?) \|', PAGES['docs/troubleshooting.md'], re.M),
    )
    quoted = re.findall(r'`(.*?)`', ' '.join(cells))
    assert len(quoted) > 40 and [words for words in quoted if words not in said] == []


@pytest.mark.parametrize(
    ('page', 'block', 'extra', 'printed', 'tolerance'),
    [
        ('python', 1, 'numpy', 'True …\n[2 1] pass\n[…] limit\n[…] hold', 0),
        ('python', 2, 'gymnasium', 'False True …', 0),
        ('sweeps', 1, 'casadi', '22.46 0', 0.01),
    ],
)
def test_the_python_on_a_page_runs(page, block, extra, printed, tolerance, capsys):
    pytest.importorskip(extra)
    exec(PAGES[f'docs/{page}.md'].split('```python')[block].split('```')[0], {})
    out = capsys.readouterr().out
    assert shows(out, printed, abs=tolerance) and 'nan' not in out, out


EXAMPLES = {
    'own_loop.py': ('numpy', 'position: [0.97 0.49]\nfriction: [5.3 1.1 8.5 2.4]'),
    'own_policy.py': ('gymnasium', 'without the guard: left …\nwith the guard: stayed inside; …'),
    'own_model.py': ('numpy', 'inside the limits: True; angle: 0.50\n… damping: [9.8 0.3]'),
    'test_replay.py': ('rosbags', '…\ncheck               passed at 1e-06'),
}


@pytest.mark.parametrize('name', sorted(path.name for path in ROOT.glob('examples/*.py')))
def test_the_examples_run(name, tmp_path):
    extra, shown = EXAMPLES[name]
    pytest.importorskip(extra)
    command = [sys.executable, ROOT / 'examples' / name]
    assert_shows(subprocess.check_output(command, cwd=tmp_path, text=True), shown)


def test_each_step_of_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    for extra in ('matplotlib', 'mcap', 'pinocchio', 'rosbags', 'rclpy'):
        if not importlib.util.find_spec(extra):
            pytest.skip(f'the tutorial needs {extra}')
    (tmp_path / 'config').symlink_to(ROOT / 'config')
    (tmp_path / 'tutorial').mkdir()
    monkeypatch.chdir(tmp_path / 'tutorial')
    page, verbs = PAGES['docs/tutorial.md'], set()
    for name, content in re.findall(r'Save it as `(.*?)`:\s+```yaml\n(.*?)```', page, re.S):
        Path(name).write_text(content, encoding='utf-8')
    for block in re.findall(r'```console\n(.*?)```', page, re.S):
        for step in re.split(r'^\$ ', block, flags=re.M)[1:]:
            command, _, shown = step.partition('\n')
            program, *words = shlex.split(command)
            if program == 'cp':
                shutil.copy(*words)
                continue
            status = main(words)
            assert_shows(''.join(capsys.readouterr()), shown)
            assert bool(status) == bool(re.search('btmbrl:|FAILED|not ready', shown))
            verbs.add(words[0])
    assert verbs == {'simulate', 'check', 'identify', 'replay', 'doctor'}
    assert Path('plots/states.png').exists() and main(['check', 'measured.yaml']) == 0


def test_the_commands_for_checkpoints_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    commands = re.findall(r'^btmbrl (simulate .*)', PAGES['docs/recordings.md'], re.M)
    assert [main(shlex.split(command)) for command in commands] == [0, 0]

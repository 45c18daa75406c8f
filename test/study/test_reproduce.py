"""`btmbrl reproduce --quick`, with one changed gain a study in place of 24."""

import json
import re

import pytest

from btmbrl_ros.cli.main import main
from btmbrl_ros.study import paper, paper_tables


@pytest.fixture(autouse=True)
def _extras():
    pytest.importorskip('casadi')
    pytest.importorskip('matplotlib')


def test_each_cell_is_run_once():
    jobs = paper_tables.jobs(250.0)
    assert len(jobs) == 2 * (1 + 6 * 4)
    assert ('manipulator', 'gamma_1', 125) in jobs


def test_the_folder_has_the_tables_and_figures(capsys, tmp_path, monkeypatch):
    for study, kept in ((paper.TWO_STATE, 'k_c2'), (paper.MANIPULATOR, 'gamma_1')):
        for gain, costs in study.sensitivity.items():
            few = {
                value: costs[value] for value in (2, 5, 100, 150) if gain == kept and value in costs
            }
            monkeypatch.setitem(study.sensitivity, gain, few)
    monkeypatch.chdir(tmp_path)
    (tmp_path / 'reproduction').write_text('mine')
    assert main(['reproduce', '--quick', '--jobs', '1', '--json']) == 0
    printed, folder = json.loads(capsys.readouterr().out), tmp_path / 'reproduction-2'
    assert printed['tables'] == json.loads((folder / 'tables.json').read_text())['tables']

    rows = [row for table in printed['tables'] for row in table['rows']]
    agree = [row['ours'] == pytest.approx(row['published'], rel=0.01) for row in rows]
    apart = [row['case'] for row, close in zip(rows, agree, strict=True) if not close]
    stated = 'offline optimum of the stated problem'
    assert (len(rows), apart) == (10, [stated, 'k_c2 = 2', stated])

    page = (tmp_path / printed['page']).read_text(encoding='utf-8')
    assert 'sampled at 250 Hz' in page
    assert 'reached the wall' in page
    for row in rows:
        assert row['ours'] is None or f'<td>{row["published"]}</td><td>{row["ours"]:.4f}<' in page
    images = re.findall(r'<img src="(.*?)"', page)
    assert len({(folder / image).read_bytes() for image in images}) == 8


def test_a_folder_in_use_is_refused(capsys, tmp_path):
    (tmp_path / 'index.html').write_text('mine')
    for output in (tmp_path, tmp_path / 'index.html'):
        assert main(['reproduce', '--output', str(output)]) == 2
        assert str(output) in capsys.readouterr().err
    assert (tmp_path / 'index.html').read_text() == 'mine'

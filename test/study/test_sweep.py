"""`btmbrl sweep`, on this machine's cores and on a local Dask cluster."""

import contextlib
import csv
import functools
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import btmbrl_ros
from btmbrl_ros.cli.main import main
from btmbrl_ros.models.two_state import TwoState
from btmbrl_ros.study import sweep, workers

SHORT = ['two_state_paper', '--set', 'rate=250', '--duration', '0.2', '--horizon', '0.5']
NOISY = [*SHORT, '--set', 'plant.noise=0.01', '--vary', 'seed=1,2', '--starts', '2']


def rows_of(capsys, *words, status=0):
    assert main(['sweep', *words, '--json']) == status
    return json.loads(capsys.readouterr().out)['rows']


def read_csv(path):
    with path.open(newline='', encoding='utf-8') as file:
        return list(csv.DictReader(file))


def test_a_row_is_the_simulation_of_its_values(capsys):
    varied = ['--vary', 'learner.k_c1=0.1, 3e-1', '--vary', 'cost.q=[1,2],[10,10]']
    rows = rows_of(capsys, *SHORT, *varied, '--jobs', '1')
    grid = [(row['learner.k_c1'], row['cost.q']) for row in rows]
    assert grid == [(0.1, [1, 2]), (0.1, [10, 10]), (0.3, [1, 2]), (0.3, [10, 10])]
    changes = {'rate': 250, 'learner.k_c1': 0.3, 'cost.q': [1, 2]}
    alone = btmbrl_ros.simulate(btmbrl_ros.load_config('two_state_paper', changes), 0.2)
    assert (rows[2]['cost'], rows[2]['theta']) == (alone.cost, alone.summary['theta'])
    assert len({row['policy_cost'] for row in rows}) == 4


def test_the_wall_is_a_row(capsys, tmp_path):
    words = [
        'two_state_paper',
        '--set',
        'rate=250',
        '--vary',
        'learner.k_c2=2,5',
        '--duration',
        '3',
    ]
    assert main(['sweep', *words, '--jobs', '1', '--csv', str(tmp_path / 'rows.csv')]) == 0
    printed = capsys.readouterr()
    assert '2 of 2 runs: 1 wall, 1 ok' in printed.out
    assert '2/2' in printed.err
    wall, fine = read_csv(tmp_path / 'rows.csv')
    assert (wall['outcome'], wall['policy_cost'], fine['inside']) == ('wall', '', 'true')
    assert float(wall['duration']) < 3 == float(fine['duration'])


def test_no_policy_beats_the_optimum(capsys):
    pytest.importorskip('casadi')
    for row in rows_of(capsys, *SHORT, '--starts', '2', '--optimal', '--jobs', '1'):
        assert row['ratio'] == row['policy_cost'] / row['optimal_cost'] > 1


def test_starts_fill_the_share_of_the_box_around_the_goal():
    changes = {'limits.lower': [1, 1, -5, -5], 'goal': [2, 4], 'learner.point_layout': 'halton'}
    config = btmbrl_ros.load_config('manipulator_paper', changes)
    starts = sweep.random_starts(config, 2000, 0.5)
    assert starts.min(axis=0) == pytest.approx([1.5, 2.5, -2.5, -2.5], abs=0.03)
    assert starts.max(axis=0) == pytest.approx([3.5, 4.5, 3.5, 3.5], abs=0.03)
    assert np.array_equal(sweep.random_starts(config, 3, 0.5), starts[:3])


def test_cores_and_cluster_give_the_same_rows(capsys, tmp_path):
    alone = rows_of(capsys, *NOISY, '--jobs', '1')
    assert len({row['cost'] for row in alone}) == 4
    assert rows_of(capsys, *NOISY, '--jobs', '2', '--csv', str(tmp_path / 'rows.csv')) == alone
    written = read_csv(tmp_path / 'rows.csv')
    assert [float(row['cost']) for row in written] == [row['cost'] for row in alone]
    distributed = pytest.importorskip('distributed')
    options = {'host': '127.0.0.1', 'dashboard_address': '127.0.0.1:0', 'threads_per_worker': 2}
    with distributed.LocalCluster(n_workers=1, local_directory=tmp_path, **options) as cluster:
        assert rows_of(capsys, *NOISY, '--scheduler', cluster.scheduler_address) == alone
        assert cluster.scheduler.n_tasks == 4


def test_text_stays_text_in_a_spreadsheet(capsys, tmp_path, monkeypatch):
    pytest.importorskip('mcap')
    monkeypatch.chdir(tmp_path)
    varied = ['--vary', 'record.directory="=1+1","-a,b","@x"', '--jobs', '1']
    rows_of(capsys, *SHORT, *varied, '--csv', str(tmp_path / 'rows.csv'))
    cells = [row['record.directory'] for row in read_csv(tmp_path / 'rows.csv')]
    assert cells == ["'=1+1", "'-a,b", "'@x"]


@pytest.mark.parametrize(
    ('words', 'cause'),
    [
        (['--vary', 'learner.kc1=1,2'], 'learner.k_c1'),
        (['--vary', 'learner.k_c1=1,-2'], 'outside'),
        (['--vary', 'learner.k_c1=1,nan'], 'finite'),
        (['--vary', 'learner.k_c1=1,,2'], 'learner.k_c1'),
        (['--vary', 'learner.k_c1'], 'name=a,b,c'),
        (['--vary', 'cost.q=1,2'], 'brackets'),
        (['--vary', 'cost.q=[1,2],[1,2'], 'cost.q'),
        (['--vary', 'seed=1', '--vary', 'seed=2'], 'twice'),
        (['--vary', 'rate=100,200'], 'both'),
        (['--vary', 'plant.backend=sim,hardware'], 'hardware'),
        (['--vary', 'plant.x0=[1,1]', '--starts', '2'], '--starts'),
        (['--set', 'checkpoint.save=learned.npz'], 'checkpoint.save'),
        (['--starts', '0'], '--starts'),
        (['--starts', '1000000000'], 'limit'),
        (['--spread', '80'], '--spread'),
        (['--jobs', '2', '--scheduler', 'tcp://127.0.0.1:1'], '--jobs'),
    ],
)
def test_bad_input_is_refused_before_anything_runs(capsys, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    assert main(['sweep', *SHORT, *words, '--csv', 'rows.csv']) == 2
    printed = capsys.readouterr()
    assert cause in printed.err
    assert (printed.out, printed.err.count('\n'), os.listdir()) == ('', 1, [])


@pytest.mark.parametrize('address', ['', 'tpc://127.0.0.1:1', '127.0.0.1', '127.0.0.1:port'])
def test_a_malformed_address_is_refused(capsys, address):
    pytest.importorskip('distributed')
    assert main(['sweep', *SHORT, '--scheduler', address]) == 2
    assert '--scheduler' in capsys.readouterr().err


def test_a_file_is_not_overwritten(capsys, tmp_path):
    (tmp_path / 'rows.csv').write_text('mine')
    assert main(['sweep', *SHORT, '--csv', str(tmp_path / 'rows.csv')]) == 2
    assert 'exists' in capsys.readouterr().err
    assert (tmp_path / 'rows.csv').read_text() == 'mine'


class Brittle(TwoState):
    def rate(self, x, u, theta):
        if x[0] > 4:
            print('noise on standard output')
            raise ArithmeticError('beyond the table')
        return super().rate(x, u, theta)


def test_a_model_that_raises_costs_one_row(capsys, tmp_path):
    values = {**btmbrl_ros.load_config('two_state_paper').given, 'model': f'{__name__}:Brittle'}
    (tmp_path / 'own.yaml').write_text(json.dumps({'/**': {'ros__parameters': values}}))
    words = [str(tmp_path / 'own.yaml'), *SHORT[1:], '--vary', 'plant.x0=[4.5,0],[1,0]']
    broken, fine = rows_of(capsys, *words, '--jobs', '1', status=1)
    assert (broken['outcome'], fine['outcome']) == ('error', 'ok')
    assert broken['failure'] == 'ArithmeticError: beyond the table'


def test_a_worker_that_dies_is_an_error_and_no_hang():
    with pytest.raises(workers.WorkerError):
        list(workers.on_cores([functools.partial(os._exit, 3)] * 2, 2))


def documented():
    docs = Path(__file__).parents[2] / 'docs'
    own = re.findall('^btmbrl (sweep (?!.*tcp:).*)', (docs / 'sweeps.md').read_text('utf-8'), re.M)
    papers = re.findall(r'\| `(\w+_paper --.*?)`', (docs / 'results.md').read_text('utf-8'))
    assert own and papers
    return own + [f'sweep {words}' for words in papers]


@pytest.mark.parametrize('command', documented())
def test_the_commands_of_the_manual_run(command, tmp_path, monkeypatch):
    if '--optimal' in command:
        pytest.importorskip('casadi')
    monkeypatch.chdir(tmp_path)
    words = shlex.split(re.sub(r'--starts \d+', '--starts 1', command))
    assert main([*words, '--duration', '0.02', '--horizon', '0.1', '--jobs', '1']) == 0


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def running(group):
    """Tell whether a process of the group is alive, zombies aside."""
    for path in Path('/proc').glob('[0-9]*/stat'):
        with contextlib.suppress(OSError):
            state, _, found = path.read_text().rpartition(')')[2].split()[:3]
            if int(found) == group and state != 'Z':
                return True
    return False


@pytest.mark.parametrize('ending', ['Ctrl-C', 'kill'])
def test_an_interrupted_sweep_keeps_its_rows_and_leaves_no_worker(tmp_path, ending):
    # The first run starts at the wall, and the others would take hours.
    path, starts = tmp_path / 'rows.csv', 'plant.x0=[6,0],[1,0],[2,0],[3,0]'
    words = ['two_state_paper', '--vary', starts, '--duration', '1e5', '--jobs', '2', '--json']
    process = subprocess.Popen(
        [sys.executable, '-m', 'btmbrl_ros', 'sweep', *words, '--csv', path],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_for(lambda: path.exists() and read_csv(path))
        if ending == 'kill':
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGINT)
        out, err = process.communicate(timeout=120)
        wait_for(lambda: not running(process.pid))
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert [row['run'] for row in read_csv(path)] == ['1']
    if ending == 'Ctrl-C':
        assert process.returncode == 1
        assert (json.loads(out)['planned'], len(json.loads(out)['rows'])) == (4, 1)
        assert err.endswith('interrupted\n')
        assert 'Traceback' not in err

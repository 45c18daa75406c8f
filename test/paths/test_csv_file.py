"""Paths from CSV files: their forms and refusals, the verbs, the recording and the figures."""

import json
import re

import numpy as np
import pytest

from btmbrl_ros import InputError, load_config, simulate
from btmbrl_ros.assembly.path_file import at_path_start, curve_of
from btmbrl_ros.cli.main import main
from btmbrl_ros.nodes.runtime.graph import Graph
from btmbrl_ros.summary import describe, succeeded
from btmbrl_ros.support.share import share_directory

HEADER, BODY = 'time,hip,slide_m', '0,0.5,-1\n0.25,0.625,-0.75\n0.5,0.75,-0.5\n'
CLEAN = f'{HEADER}\n{BODY}'
ROWS = np.array([line.split(',') for line in BODY.split()], float)
ARM = {'joints': ['hip', 'slide_m'], 'rate': 100}
SETS = ['--set', 'joints=[hip, slide_m]', '--set', 'rate=100']


@pytest.fixture
def file(tmp_path):
    (tmp_path / 'path.csv').write_text(CLEAN)
    return tmp_path / 'path.csv'


@pytest.fixture
def read(file):
    config = load_config('manipulator', ARM | {'path.file': file})

    def read(content):
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return curve_of(config)

    return read


def test_every_form_gives_the_same_points(read):
    for content in (
        CLEAN,
        CLEAN.replace(',', '\t').encode('utf-16'),
        'A title\r\n\r\n' + CLEAN.replace(',', ';').replace('.', ',').replace('\n', '\r\n'),
        '\n'.join(','.join(line.split(',')[::-1]) for line in CLEAN.split()),
        f't,pos1,pos2\n{BODY}',
        f'Time [s],Hip position (rad),slide_m_pos\n{BODY}',
        f'{HEADER},hip_effort,hip_acc,\n' + BODY.replace('\n', ',7,8,9\n'),
    ):
        times, knots = read(content)
        assert np.column_stack([times, knots[:, 0]]).tolist() == ROWS.tolist(), content


@pytest.mark.parametrize(
    'header',
    ['time,hip_pos_rev,slide_m', 'time,left_joint1_pos,left_joint2_pos', 'time,hip,q2_delta'],
)
def test_only_plain_headings_may_move_an_arm(read, header):
    with pytest.raises(InputError, match='is neither the time nor of a controlled joint'):
        read(f'{header}\n{BODY}')


def test_velocities_and_units_are_read(read):
    times, knots = read('slide_m_vel,hip [deg],time_ms,slide_m,hip_vel\n0.25,90,500,1,-0.5')
    assert [*times, *knots[0, :2].ravel()] == pytest.approx([0.5, np.pi / 2, 1, -0.5, 0.25])


def test_refusals_name_the_file_the_line_and_the_joint(read, file):
    for text, content in {
        "line 5: point 2 .* gives 'hip' the position 6": '# A\n\n' + CLEAN.replace('0.625', '6'),
        "line 3: point 2 .* has nan for 'slide_m'": CLEAN.replace('-0.75', ''),
        "line 4: 'x' under 'hip'": CLEAN.replace(',0.75', ',x'),
        'line 4: the times must rise': CLEAN.replace('\n0.5', '\n0.25'),
        "line 1: the column 'hipp' .* did you mean 'hip'": CLEAN.replace('hip', 'hipp'),
        "there is no column pos2 of 'slide_m' among time, hip$": 'time,hip\n0,1',
        "there is no column vel2 of 'slide_m'": f'{HEADER},hip_vel\n0,0,0,0',
        'expected a line of headings, such as time,hip,slide_m': BODY,
        'it has no points': HEADER,
        'line 20002: a path has at most 20000 points': HEADER + '\n0,0,0' * 20_001,
    }.items():
        with pytest.raises(InputError, match=f'^path.file: {re.escape(str(file))}: {text}'):
            read(content)
    with pytest.raises(InputError, match='only an arm'):
        curve_of(load_config('two_state', {'path.file': file}))


def test_a_parameter_file_names_its_path_from_its_own_folder(file):
    parameters = file.with_name('arm.yaml')
    parameters.write_text('/**:\n  ros__parameters: {preset: manipulator, path.file: path.csv}')
    assert load_config(parameters)['path.file'] == str(file)


def test_only_a_simulated_run_starts_and_ends_with_its_path(file):
    def plant(**options):
        graph = Graph(load_config('manipulator', ARM | {'path.file': file}), **options)
        graph.close()
        return graph.config['plant.x0'], graph.programs[0].arguments[:2]

    assert plant() == ((0.5, -1, 0, 0), ('--duration', '1.52'))
    assert plant(duration=9.0)[1] == ('--duration', '9.0')
    assert '--duration' not in plant(hardware=True)[1]


def test_check_reports_the_path_and_a_far_start_is_refused_before_the_run(file, capsys):
    words = ['manipulator', *SETS, '--path', str(file)]
    assert main(['check', *words]) == 0
    assert '3 points in 0.5 s' in capsys.readouterr().err
    assert main(['simulate', *words, '--set', 'plant.x0=[0.5, 0, 0, 0]']) == 2
    out, err = capsys.readouterr()
    assert not out and "starts 'slide_m' at -1, but it is at 0" in err


def test_the_summary_shows_a_path_that_is_unfinished_or_refused(file):
    summary = simulate(load_config('manipulator', ARM | {'path.file': file}), 0.05).summary
    assert succeeded(summary) and 'NOT FINISHED; error at most' in describe(summary)
    summary['path_status'] = 'refused'
    assert not succeeded(summary) and 'REFUSED' in describe(summary)


def test_the_shipped_cycle_fits_the_shipped_arm():
    pytest.importorskip('pinocchio')
    config = load_config('arm', {'path.file': share_directory() / 'config' / 'arm_cycle.csv'})
    assert at_path_start(config)['plant.x0'][:4] == tuple(curve_of(config).knots[-1, 0])


def test_a_bag_replays_and_is_drawn_without_the_file(file, tmp_path, capsys):
    for extra in ('matplotlib', 'mcap', 'rosbags'):
        pytest.importorskip(extra)
    from btmbrl_ros.bags.bag import Bag
    from btmbrl_ros.plots import figures, traces
    from btmbrl_ros.replay.source import Source

    bag = tmp_path / 'bag'
    config = load_config('manipulator', ARM | {'path.file': file, 'record.directory': bag})
    result = simulate(config, 0.6)
    assert result.path[[0, 25]] == pytest.approx(ROWS[:2, 1:], abs=1e-3)
    file.unlink()
    assert main(['replay', str(bag), '--tolerance', '1e-300', '--json']) == 0
    assert 'torque' in json.loads(capsys.readouterr().out)['differences']
    recorded, simulated = traces.of_source(Source(Bag(bag))), traces.of_result(config, result)
    for trace, step in ((recorded, 2), (simulated, 1)):
        assert np.array_equal(trace.aims().values[::step], result.path)
        assert np.array_equal(trace.path_error.values[::step], result.x[:, :2] - result.path)
    assert figures._states(recorded).axes[0].lines[-1].get_label() == 'path'
    assert len(figures._error(recorded).axes) == 2

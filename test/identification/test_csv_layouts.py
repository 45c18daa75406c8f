"""One motion, as each program exports it."""

import re
from pathlib import Path

import numpy as np
import pytest
from logs import identify
from printed import mentions

from btmbrl_ros import InputError
from btmbrl_ros.cli.main import main
from btmbrl_ros.identification.csv_log import read_csv
from btmbrl_ros.models.two_link import TwoLink
from btmbrl_ros.support.csv_columns import Choices

CASES = Path(__file__).parents[1] / 'data' / 'cases'
GOOD = np.loadtxt(CASES / 'good.csv', delimiter=',', skiprows=1)
T, (Q, V, U) = GOOD[:, 0], np.hsplit(GOOD[:, 1:], 3)
EPOCH = 1_700_000_000
NANOSECONDS = [round(t * 1e9) for t in T]
HEADER = ['time', 'q1', 'q2', 'v1', 'v2', 'tau1', 'tau2']


def lines(*rows, delimiter=','):
    return ''.join(delimiter.join(map(str, row)) + '\n' for row in rows)


def echo(frame='', names=('j2', 'finger', 'j1'), velocities=True):
    """The rule of rosidl_runtime_py's `message_to_csv`, with a second publisher and a loss."""
    rows = []
    for ns, *fields in zip(NANOSECONDS, Q, V, U, strict=True):
        stamp = EPOCH + ns // 10**9, ns % 10**9
        lists = [f'{values[1]},nan,{values[0]}' for values in fields]
        lists[1] *= velocities
        rows += [(*stamp, frame, *names, *lists), (*stamp, '', 'wheel', 0.5, '', '')]
    rows.insert(9, ['A message was lost!!!\n\ttotal count change:1\n\ttotal count: 1---'])
    return lines(*rows)


def by_joint(header, names=('j1', 'j2'), order='time'):
    rows = [(t, names[j], Q[k, j], V[k, j], U[k, j]) for k, t in enumerate(T) for j in (1, 0)]
    return lines(
        *[header.split(',')] * bool(header), *sorted(rows, key=lambda r: r[order != 'time'])
    )


def rostopic():
    fields = [f'field.{f}{i}' for f in ('name', 'position', 'velocity', 'effort') for i in (0, 1)]
    header = ['%time', 'field.header.seq', 'field.header.stamp', 'field.header.frame_id', *fields]
    stamps = (EPOCH * 10**9 + ns for ns in NANOSECONDS)
    rows = zip(stamps, Q[:, ::-1], V[:, ::-1], U[:, ::-1], strict=True)
    return lines(header, *((t, 7, t, '', 'j2', 'j1', *q, *v, *u) for t, q, v, u in rows))


def plotjuggler():
    """Two topics, each of which leaves the other's cells empty."""
    fields = [f'/joint_states/j{j}/{f}' for f in ('position', 'velocity', 'effort') for j in (1, 2)]
    rows = [['__time', '/imu/angular_velocity/x', '/joint_states/header/stamp', *fields]]
    for t, *values in GOOD:
        rows += [(EPOCH + t, '', t, *values), (EPOCH + t + 0.004, 1.5, *[''] * 7)]
    return lines(*rows)


def timed(times, header=HEADER):
    return lines(header, *((t, *row) for t, row in zip(times, GOOD[:, 1:], strict=True)))


LAYOUTS = {
    'ros2 topic echo': echo(),
    "the same of the plant node's state": echo('origin=1 resets=0 sample=3 goal=0.5,0.25'),
    'the same with a frame that is cut off': echo('origin=1 goal=0.5,0.2...'),
    'rostopic echo': rostopic(),
    'PlotJuggler': plotjuggler(),
    'a row a joint': by_joint('time,joint,position,velocity,effort'),
    'joint after joint': by_joint('t [s],Joint Name,q,dq,Torque (Nm)', order='joint'),
    'joints from 0': by_joint('stamp,joint_id,angle,speed,tau', (0, 1)),
    'joints from 1': by_joint('time,name,pos,vel,tau', ('Axis 1', 'Axis 2')),
    'ms': timed(ns // 10**6 for ns in NANOSECONDS),
    'µs': timed(ns // 10**3 for ns in NANOSECONDS),
    'ns since 1970': timed(EPOCH * 10**9 + ns for ns in NANOSECONDS),
    'dates': timed(f'2026-01-02T03:04:{t:09.6f}Z' for t in T),
    'a timeval': timed(
        (f'{ns // 10**9},{ns % 10**9 // 1000}' for ns in NANOSECONDS),
        ['tv_sec,tv_usec', *HEADER[1:]],
    ),
    'the time twice': timed(
        (f'{ns / 1e9},{ns}' for ns in NANOSECONDS), ['time_s,time_ns', *HEADER[1:]]
    ),
    'a first row cut short': '0.5,0.25,0.125,1\n' + echo(),
    'zeros after a loss of power': timed(T) + '\0' * 50,
    'seconds and nanoseconds': timed(
        (f'{ns // 10**9},{ns % 10**9}' for ns in NANOSECONDS),
        ['header.stamp.sec', 'header.stamp.nanosec', *HEADER[1:]],
    ),
}


@pytest.fixture
def read(tmp_path):
    def read(text, columns=None, units=None, joints=None, warn=pytest.fail):
        (tmp_path / 'log.csv').write_text(text)
        choices = Choices(columns or {}, units or {})
        return read_csv(tmp_path / 'log.csv', TwoLink(('j1', 'j2')), choices, warn, joints)

    return read


def assert_is_the_motion(rows, columns=slice(None)):
    assert (rows - [rows[0, 0], *[0] * 6])[:, columns] == pytest.approx(GOOD[:, columns], abs=1e-6)


@pytest.mark.parametrize('layout', LAYOUTS)
def test_every_layout_gives_the_motion(read, layout):
    assert_is_the_motion(read(LAYOUTS[layout]).rows)


@pytest.mark.parametrize('layout', LAYOUTS)
def test_a_file_that_is_cut_anywhere_keeps_its_earlier_samples(read, layout):
    text = LAYOUTS[layout]
    for end in np.random.default_rng(0).integers(len(text) - 150, len(text), 3):
        rows = read(text[:end]).rows
        assert rows[:590, 1:] == pytest.approx(GOOD[:590, 1:])


def test_the_rows_that_gave_nothing_are_counted(read):
    logs = map(read, (echo(), plotjuggler(), rostopic()))
    assert [(log.lines, log.skipped) for log in logs] == [(1203, 603), (1200, 600), (600, 0)]


def test_an_empty_list_of_velocities_is_missing_values(read):
    rows = read(echo(velocities=False)).rows
    assert np.isnan(rows[:, 3:5]).all()
    assert_is_the_motion(rows, [0, 1, 2, 5, 6])


def test_joints_with_other_names_are_given_as_advised(read):
    text = echo(names=('upper', 'finger', 'lower'))
    with pytest.raises(InputError, match=r"has upper, finger, lower, wheel, and .*'j1'.*--joints"):
        read(text)
    assert_is_the_motion(read(text, joints=['lower', 'upper']).rows)


@pytest.mark.parametrize(
    'text',
    [by_joint(''), LAYOUTS['seconds and nanoseconds'].partition('\n')[2]],
    ids=['joint', 'ns'],
)
def test_other_layouts_without_a_header_get_advice_that_works(read, text):
    with pytest.raises(InputError) as refusal:
        read(text)
    given = dict(re.findall(r'--column (\w+)=(\S+)', str(refusal.value)))
    assert_is_the_motion(read(text, given).rows)


def test_a_unit_of_time_that_nothing_shows_is_asked_for(read):
    text = lines(np.delete(HEADER, [3, 4]), *np.column_stack([1e3 * T, Q, U]))
    with pytest.raises(InputError, match=r'10 apart.*--unit time=ms$'):
        read(text)
    assert_is_the_motion(read(text, units={'time': 'ms'}).rows, [0, 1, 2, 5, 6])
    with pytest.raises(InputError, match='1 apart'):  # A count of samples is no time.
        read(timed(range(len(T))))


def test_torques_of_another_topic_are_interpolated_but_not_across_a_gap(read):
    rows = [(t, *q, *v, '', '') for t, q, v in zip(T, Q, V, strict=True)]
    rows += [(t + 0.003, *[''] * 4, t + 0.003, -2 * t - 0.006) for t in T if not 2 < t < 3]
    heard = []
    found = read(lines(HEADER, *sorted(rows, key=lambda row: row[0])), warn=heard.append).rows
    known = (T > 0) & ~((T > 2) & (T <= 3))
    assert np.isnan(found[~known, 5:]).all() and 'interpolated' in heard[0]
    assert found[known, 5:] == pytest.approx(T[known, None] * [1, -2])


@pytest.mark.parametrize('layout', ['ros2 topic echo', 'PlotJuggler', 'a row a joint', 'ms'])
def test_each_gives_the_true_friction(tmp_path, layout):
    (tmp_path / 'run.csv').write_text(LAYOUTS[layout])
    status, result = identify(tmp_path, tmp_path / 'run.csv', CASES / 'two.urdf')
    assert (status, result['warnings']) == (0, [])
    assert result['theta'][:4] == pytest.approx([0.5, 0.3, 0.8, 0.4], rel=0.01)
    assert list(result['columns']) == ['time', 'pos1', 'pos2', 'vel1', 'vel2', 'tau1', 'tau2']


def test_the_advice_for_a_file_without_a_header_works_as_it_stands(tmp_path, capsys):
    (tmp_path / 'run.csv').write_text(lines(*GOOD) + '6.0,0.1')
    words = ['identify', str(tmp_path / 'run.csv'), '--config', str(CASES / 'two.urdf')]
    assert main(words) == 2
    assert main(words + capsys.readouterr().err.partition('as in ')[2].split()) == 0
    out = capsys.readouterr().out
    assert 'j2: position = column 3, velocity = column 5, effort = column 7\n601 rows, 1 sk' in out
    assert mentions(out, 'j1 coulomb 0.8', abs=0.001)


def test_degrees_without_a_unit_are_pointed_out_with_options_that_work(tmp_path):
    rows = GOOD * [1, *[180 / np.pi] * 4, 1, 1]
    status, result = identify(tmp_path, rows, CASES / 'two.urdf')
    (advice,) = (text for text in result['warnings'] if 'if that is in deg' in text)
    assert status == 1
    status, result = identify(tmp_path, rows, CASES / 'two.urdf', *advice.split('add ')[1].split())
    assert result['theta'][:4] == pytest.approx([0.5, 0.3, 0.8, 0.4], rel=0.01)

"""CSV logs as programs and spreadsheets save them."""

import re

import numpy as np
import pytest

from btmbrl_ros import InputError
from btmbrl_ros.identification.csv_log import read_csv
from btmbrl_ros.models.two_link import TwoLink
from btmbrl_ros.models.two_state import TwoState
from btmbrl_ros.support.csv_columns import Choices

HEADER = 'time,pos1,pos2,vel1,vel2,tau1,tau2'
BODY = '0.0,0.5,-1.25,2,3e-1,10.5,-7\n0.01,0.75,-1.5,2.5,0.25,11,-7.125\n'
CLEAN = f'{HEADER}\n{BODY}'
ROWS = np.array([line.split(',') for line in BODY.split()], float)


@pytest.fixture
def read(tmp_path):
    def read(content, mapped=None, model=None, warn=pytest.fail, units=None, scaled=False):
        path = tmp_path / 'log.csv'
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        choices = Choices(mapped or {}, units or {}, scaled)
        read.log = read_csv(path, model or TwoLink(('hip', 'knee')), choices, warn)
        return read.log.rows

    return read


FORMS = {
    'clean': CLEAN,
    'bom': CLEAN.encode('utf-8-sig'),
    'utf-16 with tabs': CLEAN.replace(',', '\t').encode('utf-16'),
    'code page in a title': f'Messung, 20 °C, Größe\n\n{CLEAN}'.encode('cp1252'),
    'crlf': CLEAN.replace('\n', '\r\n'),
    'decimal commas': 'sep=;\n' + CLEAN.replace(',', ';').replace('.', ','),
    'quoted decimal commas': re.sub(r'[^,\n]+', r'"\g<0>"', CLEAN).replace('.', ','),
    'empty rows and comments': CLEAN.replace('\n', '\n,,,,,,\n\n# a note\n'),
    'case and spaces': CLEAN.upper().replace(',', ' , ').replace('POS', 'Pos '),
    'savetxt': '# ' + CLEAN.replace(',', '  '),
    'trailing delimiters': CLEAN.replace('\n', ',\n'),
    'other order, and text': '\n'.join(
        ','.join(['note', *line.split(',')[::-1]]) for line in CLEAN.split()
    ),
    'by joint': f't,hip/position,knee_pos,vel_hip,Knee.Velocity,hip effort,knee_torque_Nm\n{BODY}',
    'from zero': f't,q0,q1,dq0,dq1,u[0],u[1]\n{BODY}',
    'a row of units': f'{HEADER}\ns,rad,rad,rad/s,rad/s,N·m,Nm\n{BODY}',
    'a header twice': CLEAN.replace('\n0.01', f'\n{HEADER}\n0.01'),
}


@pytest.mark.parametrize('form', FORMS)
def test_every_form_gives_the_same_rows(read, form):
    assert read(FORMS[form]).tolist() == ROWS.tolist()


SPELLINGS = [
    '{joint}_{kind}', '{kind}{joint}', '{joint}_joint/{kind}', '/joint_states/{joint}/{kind}',
    'ur_{joint}.{kind}', 'Joint {n} {Kind}', 'J{n}_{kind}', 'joint{Kind}{n}', 'joint{kind}{n}',
    '/robot7/state/{kind}[{i}]', '{kind}.{i}', 'A{n} {Kind}', 'measured_{kind}_{i}',
    'current_{kind}_{n}', 'motor{n}.{kind}', '/tool_arm/position_controller/{joint}/{kind}',
]  # fmt: skip


@pytest.mark.parametrize('spelling', SPELLINGS)
@pytest.mark.parametrize('kinds', ['position velocity effort', 'q dq tau', 'angle speed torque'])
def test_the_usual_spellings_are_read_in_any_order_and_beside_others(read, spelling, kinds):
    headings = [
        spelling.format(joint=joint, kind=kind, Kind=kind.title(), i=i, n=i + 1)
        for kind in kinds.split()
        for i, joint in enumerate(('hip', 'knee'))
    ]
    others = ['tcp_speed_0', 'tau_ext_1', 'hip_position_error', 'target_q_0', 'seq']
    table = np.column_stack([ROWS, np.full((2, len(others)), 9.0)]).astype(str)
    table = np.vstack([['Time', *headings, *others], table])
    order = np.random.default_rng(len(spelling)).permutation(table.shape[1])
    assert read('\n'.join(map(','.join, table[:, order]))).tolist() == ROWS.tolist()
    assert list(read.log.columns.values()) == ['Time [s]', *headings]


def test_a_whole_rtde_record_gives_what_was_measured(read):
    fields = 'target_q target_qd target_current target_moment actual_q actual_qd actual_current'
    fields += ' joint_control_output actual_TCP_speed actual_TCP_force elbow_position'
    headings = ['timestamp', *(f'{field}_{i}' for field in fields.split() for i in (0, 1))]
    text = ' '.join(headings) + '\n' + ' '.join(map(str, range(len(headings))))
    arm, heard = TwoLink(('shoulder_joint', 'elbow_joint')), []
    assert read(text, model=arm, warn=heard.append).tolist() == [[0, 9, 10, 11, 12, 7, 8]]
    assert "'target_moment_1' is a command" in heard[0]
    assert read(text, model=arm, scaled=True)[0, 5:].tolist() == [13, 14]
    assert read(text, {'tau': 'joint_control_output'}, arm)[0, 5:].tolist() == [15, 16]


def test_a_frankas_desired_and_motor_side_values_are_passed_over(read):
    fields = (
        'q_d',
        'dq_d',
        'theta',
        'tau_J_d',
        'tau_ext_hat_filtered',
        'dtau_J',
        'q',
        'dq',
        'tau_J',
    )
    text = ','.join(['time', *(f'{field}[{i}]' for field in fields for i in (0, 1))])
    heard, text = [], f'{text}\n{",".join(map(str, range(19)))}'
    assert read(text, warn=heard.append).tolist() == [[0, *range(13, 19)]]
    assert heard == ["'q[0]' is taken, and not 'theta[0]'; --column pos=… chooses otherwise"]


@pytest.mark.parametrize('more', ['T1,T2', 'time_0,seq', 'v0,u0', 'motor1_V,motor2_V'])
def test_columns_that_only_look_like_ours_are_left_alone(read, more):
    assert read(f'{HEADER},{more}\n' + BODY.replace('\n', ',7,7\n')).tolist() == ROWS.tolist()


@pytest.mark.parametrize('more', ['motor1_V,motor2_V', 'fan_speed_1,fan_speed_2', 'bus_v_1,n'])
def test_so_they_are_in_a_log_without_velocities(read, more):
    assert np.isnan(read(CLEAN.replace('vel1,vel2', more))[:, 3:5]).all()


def test_a_number_in_another_robots_name_is_not_taken_for_a_place(read):
    text = CLEAN.replace('pos', 'fr3_joint_pos')
    with pytest.raises(InputError, match='no column pos1'):
        read(text, model=TwoLink(('panda_joint2', 'panda_joint4')))


def test_a_unit_may_stand_anywhere_in_a_heading(read):
    rows = read(f'TimeMs,J1PosDeg,pos_deg_2,vel_deg_s_1,v2_rpm,torque_mNm_1,tau2\n{BODY}')
    assert rows == pytest.approx(ROWS * [1e-3, *[np.pi / 180] * 3, np.pi / 30, 1e-3, 1])


def test_a_current_without_a_scale_is_pointed_out(read):
    heard = []
    assert read(CLEAN.replace('tau2', 'tau2 [mA]'), warn=heard.append).tolist() == ROWS.tolist()
    assert 'drive.torque_scale' in heard[0]


def test_two_topics_are_told_apart_by_the_advised_option(read):
    headings = [f'/{topic}/{name}' for topic in ('left', 'right') for name in HEADER.split(',')[1:]]
    text = f't,{",".join(headings)}\n' + ','.join(map(str, range(13)))
    with pytest.raises(InputError, match=r"'/left/pos1' and '/right/pos1'.*--column pos="):
        read(text)
    rows = read(text, dict.fromkeys(('pos', 'vel', 'tau'), '/right'))
    assert rows.tolist() == [[0, *range(7, 13)]]


@pytest.mark.parametrize('text', [BODY, BODY.replace(',', ';').replace('.', ','), 'Run 7\n' + BODY])
def test_columns_without_a_header_are_given_by_number(read, text):
    given = {'time': '1', 'pos': '3,2', 'vel1': '5', 'vel2': '4', 'tau': '6-7'}
    assert read(text, given).tolist() == ROWS[:, [0, 2, 1, 4, 3, 5, 6]].tolist()
    with pytest.raises(InputError, match='no column 0-1; they count from 1 to 7'):
        read(text, given | {'pos': '0-1'})
    with pytest.raises(InputError, match='gives 3 columns, and the model needs 2'):
        read(text, given | {'tau': '5-7'})


def test_headings_that_are_numbers_or_unknown_are_still_headings(read):
    names = HEADER.split(',')
    for headings in ('0123456', '7654321', 'GHKLNOP'):
        given = dict(zip(names, headings, strict=True))
        assert read(f'{",".join(headings)}\n{BODY}', given).tolist() == ROWS.tolist()
    given = {'time': '1', 'pos': '2-3', 'vel': '4-5', 'tau': '6-7'}
    assert read(f'{",".join("GHKLNOP")}\n{BODY}', given).tolist() == ROWS.tolist()


def test_units_are_converted(read):
    rows = read(f'time_ms,pos1 [deg],pos2 (rad),vel1 [°/s],vel2_rpm,tau1,tau2\n{BODY}')
    assert rows == pytest.approx(ROWS * [1e-3, np.pi / 180, 1, np.pi / 180, np.pi / 30, 1, 1])


def test_columns_can_be_mapped(read):
    text = CLEAN.replace('time', 'Zeit').replace('tau1', 'cmd')
    rows = read(text, {'time': 'zeit', 'tau1': 'tau2', 'tau2': 'cmd'})
    assert rows.tolist() == ROWS[:, [0, 1, 2, 3, 4, 6, 5]].tolist()


def test_a_model_that_is_not_an_arm_has_x_and_u(read):
    assert read('u,x2,x1,t\n1,2,3,4\n', model=TwoState()).tolist() == [[4, 3, 2, 1]]


def test_empty_cells_and_a_cut_last_line_are_missing_values(read):
    rows = read(CLEAN.replace('10.5', '').replace('0.01', '#DIV/0!') + BODY + '0.02,0.8,-1')
    assert np.isnan(rows).sum(axis=1).tolist() == [1, 1, 0, 0]
    assert (read.log.lines, read.log.skipped) == (5, 3)


@pytest.mark.parametrize('end', ['', '-', '1e', '1e-', '"1'])
def test_a_last_line_may_be_cut_anywhere(read, end):
    assert read(f'{CLEAN}0.02,1,2,3,4,{end}')[:2].tolist() == ROWS.tolist()
    assert read.log.skipped == 1


def test_columns_for_more_joints_are_pointed_out(read):
    warnings = []
    read(CLEAN.replace('\n', ',3\n').replace('tau2,', 'tau2,tau'), warn=warnings.append)
    assert 'more numbered columns' in warnings[0]


REFUSED = {
    "no column tau2 of 'knee'.*--column tau2=": CLEAN.replace('tau2', 'tua2'),
    'no column vel2': CLEAN.replace('vel2', 'vle2'),
    "both 'pos1' and 'q1'": CLEAN.replace('tau2', 'tau2,q1'),
    "line 3: '11 Nm' under 'tau1'": CLEAN.replace(',11,', ',11 Nm,'),
    "line 2: '1e999'": CLEAN.replace('10.5', '1e999'),
    'line 2: 11 values under 7 headings': CLEAN.replace('.', ','),
    "line 2: '1,050'.*one decimal mark": CLEAN.replace('10.5', '"1,050"'),
    "unit 'lbf'": CLEAN.replace('tau1', 'tau1 [lbf]'),
    'no column pos1': CLEAN.replace('pos', 'target_q'),
    'no header, and 7 columns.* time=1 --column pos=2-3 --column vel=4-5 --column tau=6-7': BODY,
    'no rows under its header': HEADER,
    'longer than the limit': CLEAN + '1' * 200_000,
    'not a log': '',
}


@pytest.mark.parametrize('message', REFUSED)
def test_refusals_name_the_place(read, message):
    with pytest.raises(InputError, match=message):
        read(REFUSED[message])


def test_damaged_logs_are_read_or_refused(read):
    random, refused = np.random.default_rng(0), 0
    for _ in range(300):
        text = list(CLEAN)
        for place in random.integers(len(text), size=2):
            text[place] = random.choice(list(',;\t "\n#.-e[(0x'))
        try:
            assert not np.isinf(read(''.join(text))).any()
        except InputError:
            refused += 1
    assert 0 < refused < 300

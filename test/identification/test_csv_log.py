"""CSV logs as programs and spreadsheets save them."""

import re

import numpy as np
import pytest

from btmbrl_ros import InputError
from btmbrl_ros.identification.csv_log import read_csv
from btmbrl_ros.models.two_link import TwoLink
from btmbrl_ros.models.two_state import TwoState

HEADER = 'time,pos1,pos2,vel1,vel2,tau1,tau2'
BODY = '0.0,0.5,-1.25,2,3e-1,10.5,-7\n0.01,0.75,-1.5,2.5,0.25,11,-7.125\n'
CLEAN = f'{HEADER}\n{BODY}'
ROWS = np.array([line.split(',') for line in BODY.split()], float)


@pytest.fixture
def read(tmp_path):
    def read(content, mapped=None, model=None, warn=pytest.fail):
        path = tmp_path / 'log.csv'
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return np.array(list(read_csv(path, model or TwoLink(('hip', 'knee')), mapped or {}, warn)))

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
    rows = read(CLEAN.replace('10.5', '').replace('0.01', '#DIV/0!') + '0.02,0.8,-1')
    assert np.isnan(rows).sum(axis=1).tolist() == [1, 1, 7]


def test_columns_for_more_joints_are_pointed_out(read):
    warnings = []
    read(CLEAN.replace('tau2\n', 'tau2,tau3\n'), warn=warnings.append)
    assert 'more numbered columns' in warnings[0]


REFUSED = {
    "no column tau2 of 'knee'.*--column tau2=": CLEAN.replace('tau2', 'tua2'),
    'no column vel2': CLEAN.replace('vel2', 'vle2'),
    "both 'pos1' and 'q1'": CLEAN.replace('tau2', 'tau2,q1'),
    "line 3: '11 Nm' under 'tau1'": CLEAN.replace(',11,', ',11 Nm,'),
    "line 2: '1e999'": CLEAN.replace('10.5', '1e999'),
    'line 2: 11 values under 7 headings': CLEAN.replace('.', ','),
    "line 2: '1,050'.*one decimal mark": CLEAN.replace('10.5', '"1,050"'),
    "unit 'mA'": CLEAN.replace('tau1', 'tau1 [mA]'),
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

"""Logs with the usual mistakes are refused with their cause, and sound ones are not."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from arms import case, joint, link, robot, shared
from logs import as_built, identify, pin

ARM = Path(__file__).parents[2] / 'config' / 'arm.urdf'
FLAWS = {'masses': 0.15, 'gains': 0.1, 'payload': 0.4, 'noise': 0.03}


def suggested(result):
    return json.loads(re.search(r'drive\.torque_scale=(\[.*?\]|[-\d.e]*\d)', result['fault'])[1])


@pytest.mark.parametrize(
    ('log', 'cause', 'scale'), [('negated', 'sign', -1), ('amps', 'scale', 11)]
)
def test_a_wrong_scale_writes_nothing_and_the_suggested_one_mends_it(tmp_path, log, cause, scale):
    arguments = tmp_path, case(f'{log}.csv'), case('two.urdf'), '--write-urdf', tmp_path / 'a.urdf'
    for more in [(), ('--links',)][: 1 + (cause == 'scale')]:  # Lighter links imitate a scale.
        status, result = identify(*arguments, *more)
        assert (status, list(tmp_path.iterdir())) == (1, [])
        assert suggested(result) == pytest.approx(scale, rel=0.01)
        assert f'wrong {cause}' in result['warnings'][0]
    status, result = identify(*arguments, **{'drive.torque_scale': scale})
    assert (status, result['fault']) == (0, None)
    assert result['theta'][:5] == pytest.approx([0.5, 0.3, 0.8, 0.4, 0], abs=2e-3)


@pytest.mark.parametrize('scale', [[-1, 1, 1, 1], [15, 4, 8, 3]])
def test_each_joint_gets_its_own_scale_on_top_of_the_given_one(tmp_path, scale):
    log = as_built(ARM, 1, **FLAWS)[0][::2]
    log[:, 9:] /= 2 * np.array(scale)
    status, result = identify(tmp_path, log, ARM, **{'drive.torque_scale': 2})
    assert (status, suggested(result)) == (1, pytest.approx(2 * np.array(scale), rel=0.25))


def test_a_scale_that_a_payload_can_imitate_is_named(tmp_path):
    log = as_built(case('two.urdf'))[0][::2] * [1, 1, 1, 1, 1, 4, 4]
    status, result = identify(tmp_path, log, case('two.urdf'))
    assert (status, suggested(result)) == (1, pytest.approx(0.25, rel=0.01))
    assert 'max_payload' in result['fault']


def test_swapped_joints_are_named_in_the_order_of_the_log(tmp_path):
    log = as_built(ARM, 1, **FLAWS)[0][::2, [0, 3, 2, 1, 4, 7, 6, 5, 8, 11, 10, 9, 12]]
    status, result = identify(tmp_path, log, ARM)
    assert status == 1 and 'joint order: elbow, shoulder, waist, wrist' in result['fault']


@pytest.mark.parametrize(
    ('change', 'cause'),
    [
        (lambda log: log[:, [0, 1, 2, 3, 4, 6, 5]], 'efforts seem to have another joint order'),
        (lambda log: log * [1, 1, -1, 1, -1, 1, -1], 'turn the other way'),
        (lambda log: log * [1, 1, 1, 1, 1, 0, 0], "'j1', 'j2' are all zero"),
        (lambda log: log * [1, 1, 1, 1, 1, 1, 0], "of 'j2' are all zero"),
        (lambda log: np.c_[log[:, :5], np.sin(9 * log[:, :1] * [1, 2])], 'sign.*unit.*order'),
        (lambda _: as_built(case('two.urdf'), carried=True)[0][::2], 'compensate_gravity=false'),
    ],
)
def test_other_mistakes_are_named(tmp_path, change, cause):
    log = change(as_built(case('two.urdf'), 1, **FLAWS)[0][::2])
    status, result = identify(tmp_path, log, case('two.urdf'))
    assert status == 1 and re.search(cause, result['fault'])


def test_one_large_effort_does_not_hide_that_the_others_are_unexplained(tmp_path):
    pytest.importorskip('rosbags')
    links = ['base', 'A', 'B', 'C']
    parts = [
        link(links[i + 1]) + joint(f'arm_{i + 1}_link_joint', *links[i : i + 2], kind, '0 0 1', '')
        for i, kind in enumerate(['revolute', 'revolute', 'prismatic'])
    ]
    assert identify(tmp_path, shared('bags/rover_scara'), robot(*parts))[0] == 1


def test_a_heavy_payload_is_not_taken_for_a_scale(tmp_path):
    log, _ = as_built(ARM, 1, **{**FLAWS, 'payload': 3})
    status, result = identify(tmp_path, log[::2], ARM)
    assert (status, result['theta'][8]) == (0, pytest.approx(3, rel=0.15))
    assert 'raise max_payload' in result['warnings'][0]


def test_a_free_swing_is_fitted_though_its_efforts_are_zero(tmp_path):
    model = pin.buildModelFromUrdf(str(case('two.urdf')))
    data, q, v, rows = model.createData(), np.array([2.0, 0.5]), np.zeros(2), []
    for step in range(6000):
        rows.append([step * 5e-4, *q, *v, 0, 0])
        v = v + 5e-4 * pin.aba(model, data, q, v, -np.array([0.2, 0.05]) * v)
        q = q + 5e-4 * v
    status, result = identify(tmp_path, np.array(rows[::20]), case('two.urdf'))
    assert (status, result['theta'][:2]) == (0, pytest.approx([0.2, 0.05], rel=0.15))
    assert 'motors were off' in result['warnings'][0]

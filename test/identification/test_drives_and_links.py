"""Rotors, offsets and links in `btmbrl identify`, and the description that it writes."""

import numpy as np
import pytest
from arms import LIMIT, UR5, case, example, joint, link, load, robot
from logs import as_built, identify, pin, rigid, sines

from btmbrl_ros.cli.main import main
from btmbrl_ros.models.urdf.bodies import pseudo_inertia
from btmbrl_ros.models.urdf.description import Description
from btmbrl_ros.models.urdf.writing import fitted

GEARED = '<dynamics damping="0" motor_inertia="1e-6" gear_ratio="100"/>'
#: A light link that carries a heavy fixed one, a geared motor, and a tool.
MERGED = robot(
    link('A', 0.05, moment=1e-4),
    link('cover', 3.0),
    link('B'),
    link('tool', 0.3),
    joint('a', 'base', 'A', more=LIMIT + GEARED),
    joint('bolt', 'A', 'cover', 'fixed').replace('0.2 0 0"', '0.1 0 0.1" rpy="0.3 0 1"'),
    joint(
        'b', 'cover', 'B', axis='0 0 1', more=LIMIT + '<dynamics damping="0" torque_offset="2"/>'
    ),
    joint('flange', 'B', 'tool', 'fixed'),
)


@pytest.mark.parametrize(
    ('log', 'rotors', 'offsets'),
    [('good', [0, 0], [0, 0]), ('rotor', [0.3, 0.15], [0, 0]), ('offset', [0, 0], [0.5, -0.5])],
)
def test_rotors_and_offsets_are_not_taken_for_a_payload(tmp_path, log, rotors, offsets):
    output = tmp_path / 'fit.urdf'
    status, result = identify(
        tmp_path, case(f'{log}.csv'), case('two.urdf'), '--write-urdf', output
    )
    assert (status, result['warnings']) == (0, [])
    assert result['theta'] == pytest.approx([0.5, 0.3, 0.8, 0.4] + [0] * 10, abs=2e-3)
    model = load(output).model
    assert [*result['rotor_inertia'], *model.rotors] == pytest.approx(2 * rotors, abs=1e-3)
    assert [*result['torque_offset'], *model.offsets] == pytest.approx(2 * offsets, abs=1e-3)


def test_an_estimate_on_a_bound_is_shown_as_that(tmp_path, capsys):
    log = np.loadtxt(case('good.csv'), delimiter=',', skiprows=1)
    log[:, 6] -= 0.35 * log[:, 4]  # More than the viscous friction.
    _, result = identify(tmp_path, log, case('two.urdf'))
    assert (result['theta'][1], 'j2 viscous' in result['on_bound']) == (0, True)
    assert result['deviation'][1] >= 0.045
    urdf = f'urdf={case("two.urdf")}'
    main(['identify', str(tmp_path / 'log.csv'), '--config', 'arm', '--set', urdf])
    lines = {line.partition('  ')[0]: line for line in capsys.readouterr().out.splitlines()}
    assert 'on a bound' in lines['j2 viscous'] and '±' not in lines['j2 viscous']
    assert '±' in lines['j1 coulomb'] and 'j2 rotor inertia' in lines


@pytest.mark.parametrize('seed', range(3))
def test_the_deviations_allow_for_wrong_links_and_torque_constants(tmp_path, seed):
    log, truth = as_built(example(UR5), seed, masses=0.15, gains=0.1, payload=0.5, noise=0.01)
    status, result = identify(tmp_path, log[::2], example(UR5))
    found = [*result['theta'][:13], *result['rotor_inertia'], *result['torque_offset']]
    stated = result['deviation'][:13]
    stated += result['rotor_inertia_deviation'] + result['torque_offset_deviation']
    errors = np.abs(found - np.insert(truth.ravel(), 12, 0.5))
    assert status == 0 and (errors < 4 * np.array(stated)).all()
    assert stated[12] < 0.4


@pytest.mark.parametrize('carried', [False, True])
def test_the_written_description_predicts_an_arm_with_other_links(tmp_path, carried):
    urdf, output = tmp_path / 'arm.urdf', tmp_path / 'fit.urdf'
    urdf.write_text(MERGED)
    log, _ = as_built(urdf, 3, masses=0.3, payload=0.4, carried=carried)
    values = {'compensate_gravity': not carried}
    status, result = identify(tmp_path, log, urdf, '--links', '--write-urdf', output, **values)
    assert (status, list(result['links'])) == (0, ['A', 'B'])
    config = load(output, values)
    _, q, v, a = sines(2, seed=3)
    theta = config.array('theta.initial')
    inertia, coriolis, gravity = config.model.rigid(np.hstack([q, v]), theta)
    torque = (inertia @ a[..., None])[..., 0] + coriolis + gravity
    assert torque + theta[:2] * v + theta[2:4] * np.sign(v) == pytest.approx(log[:, 5:], abs=0.01)
    assert config.model.notes == () and 'gear_ratio="100"' in output.read_text()
    assert pin.buildModelFromUrdf(str(output)).nv == 2


def test_fitted_links_are_possible_where_the_best_fit_is_not(tmp_path):
    log, _ = as_built(case('two.urdf'))
    log[:, 6] -= 0.13 * sines(2)[3][:, 1]  # More than the rotor and the link have together.
    _, result = identify(tmp_path, log, case('two.urdf'), '--links')
    for body in result['links'].values():
        assert np.linalg.eigvalsh(pseudo_inertia(np.array(body['parameters'])))[0] > 0
    assert 'j2 rotor inertia' in result['on_bound']


def test_a_correction_that_a_light_link_cannot_take_is_shared_with_those_fixed_to_it():
    config = load(MERGED)
    corrections = config.model.links * [[-0.2], [0.1]]
    text = fitted(config.model.chain, config.array('theta.initial'), corrections=corrections)
    for body in Description(text).links.values():
        assert np.linalg.eigvalsh(pseudo_inertia(body.parameters()))[0] > -1e-9
    before, after = (pin.buildModelFromXML(each) for each in (MERGED, text))
    for i, factor in ((1, 0.8), (2, 1.1)):
        before.inertias[i] = pin.Inertia.FromDynamicParameters(
            factor * before.inertias[i].toDynamicParameters()
        )
    motion = sines(2, 0.1)[1:]
    assert rigid(after, *motion) == pytest.approx(rigid(before, *motion), abs=1e-6)

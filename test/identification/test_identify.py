"""`btmbrl identify`, on simulated logs whose θ is known and on real ones."""

import difflib
import functools
import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from arms import UR5, example, joint, link, load, random_theta, robot, shared, two_joints
from printed import shows
from scipy import signal

import btmbrl_ros
from btmbrl_ros.cli.main import main
from btmbrl_ros.models.urdf.bodies import pseudo_inertia
from btmbrl_ros.models.urdf.writing import encode_like, fitted
from btmbrl_ros.sim.mujoco_physics import MujocoPhysics
from btmbrl_ros.sim.physics import ModelPhysics

pin = pytest.importorskip('pinocchio')

MOVE = {'plant.payload': 0.5, 'plant.friction': 1.4, 'goal': [1.5, -1, 2.4, 1]}


def excite(config, physics, seconds, amplitude=0.6, dt=0.004):
    """Return rows (t, x, u) of an arm that follows sums of sines. u is held until the next row."""
    model, theta, x = config.model, config.array('plant.theta'), config.array('plant.x0')
    n, start, rows = model.inputs, x.copy(), []
    rates = np.random.default_rng(0).uniform([[0.8], [2.5]], [[1.6], [4.0]], (2, n))
    sizes = np.array([[1.0], [0.4]]) * amplitude
    for t in np.arange(0, seconds, dt):
        q, v = (sizes * np.sin(rates * t)).sum(0), (sizes * rates * np.cos(rates * t)).sum(0)
        inertia, coriolis, gravity = (term[0] for term in model.rigid(x[None], theta))
        wanted = 25 * (start[:n] + q - x[:n]) + 10 * (v - x[n:])
        u = inertia @ wanted + coriolis + gravity + model.friction(v, theta)
        rows.append([t, *x, *u])
        x = physics.move(x, u, dt).states[-1]
    return np.array(rows)


@functools.cache
def mujoco_log(name=None, seed=0):
    pytest.importorskip('mujoco')
    config = load(name and example(name))
    theta = random_theta(config, np.random.default_rng(seed))
    config = btmbrl_ros.load_config(config, {'plant.theta': theta})
    return excite(config, MujocoPhysics(config.model, config.array('plant.theta')), 10), theta


@functools.cache
def two_link_log(amplitude=1.2):
    config = btmbrl_ros.load_config('manipulator', {'plant.x0': [0, 0, 0, 0]})
    return excite(config, ModelPhysics(config.model, config.array('plant.theta')), 6, amplitude)


@pytest.fixture
def identify(tmp_path, capsys):
    def identify(log, config, *more, status=0, kinds=('pos', 'vel', 'tau')):
        if isinstance(log, np.ndarray):
            n = log.shape[1] // len(kinds)
            header = ','.join(['time', *(f'{kind}{i + 1}' for kind in kinds for i in range(n))])
            np.savetxt(tmp_path / 'log.csv', log, delimiter=',', header=header, comments='')
            log = tmp_path / 'log.csv'
        assert main(['identify', str(log), '--config', config, '--json', *map(str, more)]) == status
        out, err = capsys.readouterr()
        return err if status == 2 else json.loads(out)

    return identify


def test_the_papers_friction_is_found(identify):
    result = identify(two_link_log(), 'manipulator')
    assert result['samples'] == 1500
    assert result['theta'] == pytest.approx([5.3, 1.1, 8.45, 2.35], rel=2e-3)
    assert (result['undetermined'], result['warnings']) == ([], [])


def test_a_joint_that_stands_still_keeps_its_prior(identify):
    log = two_link_log((0.2, 0)).copy()
    log[:, 1:5] += np.random.default_rng(0).uniform(-1e-3, 1e-3, (len(log), 4))
    result = identify(log, 'manipulator')
    assert result['undetermined'] == ['joint2 viscous', 'joint2 coulomb']
    assert result['theta'] == pytest.approx([5.3, 5, 8.45, 5], rel=0.03)


@pytest.mark.parametrize('noise', [0, 1e-3, 0.02])
def test_noise_at_rest_is_not_taken_for_motion(identify, noise):
    log = noise * np.random.default_rng(0).uniform(-1, 1, (3000, 7))
    log[:, 0] = np.arange(3000) / 250
    result = identify(log, 'manipulator')
    assert (result['identifiable'], result['theta']) == (False, [5, 5, 5, 5])


@pytest.mark.parametrize(
    ('preset', 'values'), [('two_state', {'plant.x0': [-5, 5]}), ('arm', MOVE)]
)
def test_a_recorded_run_gives_the_true_parameters(identify, tmp_path, capsys, preset, values):
    pytest.importorskip('rosbags')
    options = [word for name, value in values.items() for word in ('--set', f'{name}={value}')]
    main(['simulate', preset, '--duration', '3', '--record', str(tmp_path / 'bag'), *options])
    capsys.readouterr()
    result, theta = (  # Such a bag is in N·m, whatever the robot's own unit.
        identify(tmp_path / 'bag', preset, '--set', 'drive.torque_scale=-3'),
        btmbrl_ros.load_config(preset, values)['plant.theta'],
    )
    assert result['theta'][:9] == pytest.approx(theta[:9], rel=0.1)
    assert result['residual'] < 0.05


@pytest.mark.parametrize('name', [None, UR5])
def test_friction_and_payload_are_found_in_noise_within_the_stated_deviation(identify, name):
    log, theta = mujoco_log(name)
    n = log.shape[1] // 3
    noise = np.random.default_rng(1).normal(size=log.shape) * [0, *np.repeat([1e-4, 0.01, 0.1], n)]
    result = identify(log + noise, 'arm', *(['--set', f'urdf={example(name)}'] if name else []))
    found = np.array(result['theta'])
    assert found[2 * n] == pytest.approx(theta[2 * n], rel=0.02)
    assert max(result['deviation'][: 2 * n]) < 0.15
    assert (np.abs(found - theta) < 4 * np.array(result['deviation'])).all()
    assert np.linalg.eigvalsh(pseudo_inertia(found[-10:]))[0] > -1e-12


def test_gaps_loops_wrapped_angles_and_a_collision_do_not_spoil_the_fit(identify):
    log, theta = mujoco_log()
    log = np.concatenate([log[1500:], log[:700], log[800:1500]])
    log[:, 1] %= 2 * np.pi
    log[300:340, 9:] += 10
    log[500, 3] = np.nan
    result = identify(log, 'arm')
    assert result['theta'][:9] == pytest.approx(theta[:9], rel=0.01)
    assert len(result['warnings']) == 2


def test_missing_velocities_are_taken_from_the_positions(identify):
    result = identify(two_link_log()[:, [0, 1, 2, 5, 6]], 'manipulator', kinds=('pos', 'tau'))
    assert result['theta'] == pytest.approx([5.3, 1.1, 8.45, 2.35], rel=0.01)
    assert 'no velocities' in result['warnings'][0]


@pytest.mark.parametrize(
    ('factors', 'message'),
    [
        ([250, 1, 1, 1, 1, 1, 1], '1 apart.*--unit time=ms'),
        ([1, 1, 57.3, 1, 1, 1, 1], "velocity of 'joint2' is not the rate"),
        ([1, 1, 1, -1, 1, 1, 1], "velocity of 'joint1' is not the rate"),
        ([0, 1, 1, 1, 1, 1, 1], 'never advances'),
        ([1, 1, 1, 1, 1, 1, np.nan], 'an effort for every joint'),
    ],
)
def test_logs_that_cannot_be_right_are_refused(identify, factors, message):
    (line,) = identify(two_link_log() * factors, 'manipulator', status=2).splitlines()
    assert 'log.csv' in line
    assert re.search(message, line)


def test_torques_of_the_wrong_sign_are_pointed_out(identify):
    result = identify(two_link_log() * [1, 1, 1, 1, 1, -1, -1], 'manipulator', status=1)
    assert min(result['theta']) >= 0
    assert shows(
        result['warnings'][0], '… explains little … sign … drive.torque_scale=-1', rel=0.01
    )


def test_a_real_arm_at_rest_is_not_identifiable(identify, tmp_path):
    pytest.importorskip('rosbags')
    names = ['base', *(f'link_{i}' for i in range(7))]
    parts = [link(names[i + 1]) + joint(f'lbr_joint_{i}', *names[i : i + 2]) for i in range(7)]
    options = '--set', f'urdf={robot(*parts)}', '--write-urdf', tmp_path / 'fit.urdf'
    result = identify(shared('bags/med7_at_rest'), 'arm', *options, status=1)
    assert (result['samples'], result['identifiable']) == (2839, False)
    assert result['undetermined'] == result['names']
    assert not (tmp_path / 'fit.urdf').exists()


def test_a_real_pendulum_is_predicted_on_another_run(identify, tmp_path):
    """The written URDF is judged by urdfdom and Pinocchio's inverse dynamics alone."""
    bare, output = shared('pendulum/bare_arm.urdf'), tmp_path / 'fit.urdf'
    options = '--set', f'urdf={bare}', '--set', 'goal=[99]', '--write-urdf', output
    result = identify(shared('pendulum/run_1.csv'), 'arm', *options)
    assert 'payload moment x' in result['undetermined']
    assert 'payload mass' not in result['undetermined']
    log = np.loadtxt(shared('pendulum/run_2.csv'), delimiter=',', skiprows=1)
    q, v, u = np.split(log[:, 1:], 3, axis=1)
    model = pin.buildModelFromUrdf(str(output))
    data, a = model.createData(), np.gradient(v, log[:, 0], axis=0)
    torque = np.array(
        [pin.rnea(model, data, *map(np.array, row)).copy() for row in zip(q, v, a, strict=True)]
    )
    torque += model.damping * v + model.friction * np.sign(v)
    low_pass = functools.partial(signal.filtfilt, *signal.butter(4, 3, fs=200), axis=0)
    error, u = low_pass(torque - u), low_pass(u)
    # The filter passes the noise of the first and the last sample as it is.
    whole, inner = (np.linalg.norm(error[k]) / np.linalg.norm(u[k]) for k in np.s_[:, 50:-50])
    assert whole < 0.25
    assert inner < 0.1
    before = output.read_bytes()
    assert 'exists' in identify(shared('pendulum/run_1.csv'), 'arm', *options, status=2)
    assert output.read_bytes() == before
    print(f'relative torque error on run_2.csv: {whole:.3f}; without its ends: {inner:.3f}')


def test_a_parameter_without_a_range_stays_and_the_payload_is_possible(identify):
    config = load()
    lower, upper = list(config['theta.lower']), list(config['theta.upper'])
    lower[8] = upper[8] = 0.01
    result = identify(
        mujoco_log()[0], 'arm', '--set', f'theta.lower={lower}', '--set', f'theta.upper={upper}'
    )
    assert result['theta'][8] == pytest.approx(0.01)
    assert np.linalg.eigvalsh(pseudo_inertia(np.array(result['theta'][8:])))[0] > -1e-12


def test_the_commands_of_the_manual_run(identify, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    identify(mujoco_log()[0], 'arm')
    for name in ('run.csv', 'bare.csv'):
        shutil.copy('log.csv', name)
    Path('my_arm.urdf').write_text(load().model.description, encoding='utf-8')
    docs = Path(__file__).parents[2] / 'docs'
    page = ''.join((docs / f'{name}.md').read_text('utf-8') for name in ('own-arm', 'identify'))
    commands = re.findall(r'^btmbrl ((?:check|simulate|identify) .*)', page, re.MULTILINE)
    for words in map(shlex.split, commands):
        assert main(words + ['--duration', '0.2'] * (words[0] == 'simulate')) == 0
    assert load('fitted.urdf')['theta.initial'][:8] == pytest.approx(mujoco_log()[1][:8], rel=0.01)


def test_no_limits_are_demanded(identify):
    log, theta = mujoco_log()
    urdf = '\n'.join(x for x in load().model.description.splitlines() if '<limit' not in x)
    result = identify(log, 'arm', '--set', f'urdf={urdf}')
    assert result['theta'][:9] == pytest.approx(theta[:9], rel=0.01)


ODD = two_joints(
    "<link name='T' />",
    joint('t', 'B', 'T'),
    link('U'),
    joint('u', 'T', 'U', 'fixed'),
    more="""<limit lower="-1" upper="1" effort="3" velocity="1"/><!-- <dynamics/> ü -->
    <dynamics K="a>b" damping = '1'></dynamics>""",
)


@pytest.mark.parametrize('name', [UR5, None])
def test_the_written_description_is_the_fitted_arm_and_otherwise_the_same(name):
    config, random = load(example(name) if name else ODD), np.random.default_rng(2)
    theta, x = random_theta(config, random), random.normal(size=(3, config.model.states))
    text = fitted(config.model.chain, theta)
    written = load(text)
    assert written['theta.initial'][:-10] == pytest.approx(theta[:-10])
    terms = written.model.rigid(x, written.array('theta.initial'))
    for term, expected in zip(terms, config.model.rigid(x, theta), strict=True):
        assert term == pytest.approx(expected, abs=1e-7)
    if name:
        changes = difflib.ndiff(config.model.description.splitlines(), text.splitlines())
        tags = {line.split()[1] for line in changes if line[0] in '+-'}
        assert tags == {'<dynamics', '<origin', '<mass', '<inertia'}
    else:
        assert '<!-- <dynamics/> ü -->\n    <dynamics K="a>b" damping = "' in text
    assert fitted(config.model.chain, config.array('theta.initial')) == config.model.description


@pytest.mark.parametrize('encoding', ['utf-8', 'utf-8-sig', 'utf-16', 'cp1252'])
def test_the_encoding_and_line_ends_are_kept(encoding):
    original = ODD.replace('\n', '\r\n').encode(encoding)
    assert encode_like(ODD, original) == original

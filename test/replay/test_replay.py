"""`btmbrl replay` in one process: our own recordings, changed ones, and other people's."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from btmbrl_ros import Controller, load_config, simulate, topics
from btmbrl_ros.assembly.path_file import at_path_start
from btmbrl_ros.bags import cdr
from btmbrl_ros.bags.bag import Bag
from btmbrl_ros.bags.writer import BagWriter
from btmbrl_ros.cli.main import main
from btmbrl_ros.replay.comparison import Difference

pytest.importorskip('rosbags')
pytest.importorskip('mcap')

DATA = Path(__file__).resolve().parents[1] / 'data'
SHARED = DATA.parents[2] / 'shared' / 'data' / 'bags'
PAPER = 'manipulator_paper'
ALL = {'theta', 'torque', 'critic_weights', 'actor_weights'}


@pytest.fixture
def replay(capsys):
    """Run the command, and return its status with its JSON or its one line of refusal."""

    def run(*words):
        status = main(['replay', *map(str, words), '--json'])
        out, err = capsys.readouterr()
        assert status != 2 or (not out and len(err.splitlines()) == 1)
        return status, err if status == 2 else json.loads(out)

    return run


def record(path, preset=PAPER, duration=0.1, **changes):
    return simulate(load_config(preset, {'record.directory': path, **changes}), duration)


def rewrite(source, target, change):
    """Copy a bag. `change` takes (topic, message) and returns another pair, or None to drop it."""
    bag, rows, types = Bag(source), [], {}
    for topic, time, message in bag.decoded(bag.topics):
        if changed := change(topic, message):
            types[changed[0]] = kind = bag.topics[topic]
            rows.append((changed[0], time, bytes(cdr.typestore().serialize_cdr(changed[1], kind))))
    writer = BagWriter(target, 'mcap', types)
    for row in rows:
        writer.write(*row)
    writer.close()
    return target


def with_parameters(source, target, changes):
    def change(topic, message):
        if topic.endswith('recorded_parameters'):
            content = json.loads(message.data)
            message.data = json.dumps({**content, 'parameters': content['parameters'] | changes})
        return topic, message

    return rewrite(source, target, change)


@pytest.mark.parametrize('name', sorted(path.parent.name for path in DATA.glob('*/metadata.yaml')))
def test_the_committed_bags_replay_as_recorded(replay, name):
    status, summary = replay(DATA / name, '--check')
    assert status == 0 and set(summary['differences']) == ALL and not summary['warnings']
    assert summary['differences']['theta']['compared'] > 0.5 * summary['samples']


@pytest.mark.parametrize(
    ('change', 'moved'),
    [('learner.k_c2=10.5', ALL - {'theta'}), ('estimator.gain=105', ALL)],
)
def test_a_changed_gain_fails_the_check(replay, change, moved):
    bag = DATA / 'lockstep_mcap_v1'
    status, summary = replay(bag, '--tolerance', 1e-10, '--set', change)
    assert status == 1 and not summary['passed']
    assert {name for name, d in summary['differences'].items() if d['scaled'] > 1e-10} == moved
    assert replay(bag, '--check', '--set', change)[0] == 1
    assert replay(bag, '--tolerance', 0.5, '--set', change)[0] == 0


@pytest.mark.parametrize(
    'preset', [PAPER, 'two_state_paper', 'manipulator', 'two_state', 'arm', 'pendulum']
)
def test_a_recorded_simulation_replays_exactly(tmp_path, replay, preset):
    if preset == 'arm':
        pytest.importorskip('pinocchio')
        pytest.importorskip('mujoco')
    rough = {'plant.noise': 1e-4, 'plant.jitter': 0.2, 'plant.loss': 0.05}
    result = record(tmp_path / 'bag', preset, min(200 / load_config(preset)['rate'], 2), **rough)
    status, summary = replay(tmp_path / 'bag', '--tolerance', 1e-9)
    assert status == 0 and set(summary['differences']) == {*ALL, 'guard'}
    for name in ('samples', 'theta', 'critic_weights'):
        assert summary[name] == result.summary[name]


@pytest.mark.parametrize('start', ['fresh', 'from a checkpoint', 'resumed'])
def test_a_replay_is_exact_across_the_measuring_of_an_arm(tmp_path, replay, start):
    pytest.importorskip('pinocchio')
    kept, cycle = tmp_path / 'kept.npz', DATA.parents[1] / 'config' / 'arm_cycle.csv'
    values = {'plant.noise': 1e-4, 'path.file': cycle}
    if start != 'fresh':
        seconds = 0.3 if start == 'resumed' else 2.0
        simulate(at_path_start(load_config('arm', values | {'checkpoint.save': kept})), seconds)
        values |= {'checkpoint.load': kept, 'checkpoint.resume': start == 'resumed'}
    config = at_path_start(load_config('arm', values | {'record.directory': tmp_path / 'bag'}))
    result = simulate(config, 2.2)
    assert result.summary['guard_mode'] != 'hold'
    status, summary = replay(tmp_path / 'bag', '--tolerance', 1e-9)
    assert status == 0 and not summary['warnings']
    compared = 'torque' if start == 'resumed' else 'guard'  # A bag lacks a resumed guard's past.
    assert summary['differences'][compared]['compared'] == len(result.u)


@pytest.mark.parametrize('resume', [True, False])
def test_a_run_that_began_with_a_checkpoint_needs_only_its_bag(tmp_path, replay, resume):
    kept = tmp_path / 'kept.npz'
    files = {'checkpoint.load': kept, 'checkpoint.save': kept, 'checkpoint.resume': resume}
    simulate(load_config(PAPER, files), 0.1)
    record(tmp_path / 'bag', **files)
    kept.unlink()
    assert replay(tmp_path / 'bag', '--tolerance', 1e-9)[0] == 0
    assert not kept.exists()


def test_a_replay_saves_a_checkpoint_only_when_told_to_directly(tmp_path, replay):
    result, kept = record(tmp_path / 'bag'), tmp_path / 'kept.npz'
    robot = tmp_path / 'robot.yaml'
    robot.write_text(f'/**:\n ros__parameters:\n  preset: {PAPER}\n  checkpoint.save: {kept}\n')
    assert replay(tmp_path / 'bag', '--config', robot, '--check')[0] == 0 and not kept.exists()
    replay(tmp_path / 'bag', '--set', f'checkpoint.save={kept}')
    loaded = Controller(load_config(PAPER, {'checkpoint.load': kept}))
    assert loaded.theta.tolist() == result.summary['theta']


def test_a_changed_preset_does_not_change_a_replay(tmp_path, replay, monkeypatch):
    record(tmp_path / 'bag')
    presets = tmp_path / 'config'
    presets.mkdir()
    (presets / f'{PAPER}.yaml').write_text(
        '/**:\n ros__parameters:\n  model: two_link\n  learner.k_a1: 1\n  limits.effort: [1, 1]\n'
    )
    monkeypatch.setattr('btmbrl_ros.assembly.loading.share_directory', lambda: tmp_path)
    assert replay(tmp_path / 'bag', '--tolerance', 1e-9)[0] == 0


def test_a_bag_cannot_import_code_or_name_a_file(tmp_path, replay, monkeypatch):
    (tmp_path / 'bagged_model.py').write_text('from btmbrl_ros.models.two_state import TwoState\n')
    monkeypatch.syspath_prepend(tmp_path)
    record(tmp_path / 'bag', 'two_state_paper')
    bag = with_parameters(tmp_path / 'bag', tmp_path / 'a', {'model': 'bagged_model:TwoState'})
    status, line = replay(bag)
    assert status == 2 and '--set model=bagged_model:TwoState' in line
    assert 'bagged_model' not in sys.modules
    assert replay(bag, '--check', '--set', 'model=bagged_model:TwoState')[0] == 0
    bag = with_parameters(tmp_path / 'bag', tmp_path / 'b', {'model': 'urdf', 'urdf': 'arm.xacro'})
    assert '--set urdf=' in replay(bag)[1]


def test_a_bag_that_lost_its_last_tenth_and_its_metadata_still_passes(tmp_path, replay):
    for storage in ('mcap', 'sqlite3'):
        bag = tmp_path / storage
        record(bag, 'two_state_paper', 2.0, rate=250, **{'record.storage': storage})
        (bag / 'metadata.yaml').unlink()
        (file,) = bag.iterdir()
        file.write_bytes(file.read_bytes()[: file.stat().st_size * 9 // 10])
        status, summary = replay(bag, '--check')
        assert status == 0 and 1.6 < summary['duration'] < 2.0
        assert 'cut short' in ' '.join(summary['warnings'])


def test_our_states_are_known_under_another_name(tmp_path, replay):
    result = record(tmp_path / 'bag')
    bag = rewrite(
        tmp_path / 'bag',
        tmp_path / 'renamed',
        lambda topic, message: ('/arm/joints', message) if topic == '/btmbrl/state' else None,
    )
    assert '--config' in replay(bag)[1]
    assert 'no recorded torques' in replay(bag, '--config', PAPER, '--check')[1]
    assert replay(bag, '--config', PAPER)[1]['theta'] == result.summary['theta']


@pytest.mark.parametrize('velocities', [True, False])
def test_another_robots_bag_teaches_theta_though_its_time_loops(tmp_path, replay, velocities):
    config, t = load_config('manipulator'), np.arange(400) / 100

    def torque(t):
        return np.array([30 * np.sin(3 * t), 6 * np.sin(5 * t)])

    theta = config.array('plant.theta')
    motion = solve_ivp(
        lambda t, x: config.model.rate(x, torque(t), theta),
        (0, 4),
        np.zeros(4),
        t_eval=t,
        rtol=1e-8,
    )
    writer = BagWriter(tmp_path / 'bag', 'mcap', {'/joint_states': cdr.JOINT_STATE})
    for k in (*range(250), *range(400)):
        x = motion.y[:, k]
        speeds = x[:1:-1] if velocities else np.zeros(0)
        fields = topics.Fields(('joint2', 'joint1'), x[1::-1], speeds, torque(t[k])[::-1])
        writer.write('/joint_states', 0, cdr.joint_state(topics.Tag(10**18 + k * 10**7), fields))
    writer.close()
    _, summary = replay(tmp_path / 'bag', '--config', 'manipulator')
    assert summary['samples'] == 650 and 'time goes back' in ' '.join(summary['warnings'])
    assert summary['theta'] == pytest.approx(theta, rel=0.01 if velocities else 0.05)


@pytest.mark.skipif(not SHARED.is_dir(), reason='../shared/data is absent')
def test_an_arm_that_stands_still_is_not_identifiable(replay):
    joints = 'joints=[lbr_joint_1, lbr_joint_3]'
    status, summary = replay(SHARED / 'med7_at_rest', '--config', 'manipulator', '--set', joints)
    assert (status, summary['samples']) == (0, 2839)
    assert summary['unidentified'] == summary['theta_names']
    assert "no joint 'joint1'" in replay(SHARED / 'med7_at_rest', '--config', 'manipulator')[1]


@pytest.mark.parametrize(
    ('ours', 'recorded', 'expected'),
    [
        ([0.5, 202], [0.4, 200], (2, 0.1)),
        ([np.nan, np.inf], [np.nan, np.inf], (0, 0)),
        ([np.nan], [1], (np.inf, np.inf)),
        ([1], [np.inf], (np.inf, np.inf)),
        ([1], [1, 1], (np.inf, np.inf)),
    ],
)
def test_no_difference_hides_behind_a_nan_or_a_length(ours, recorded, expected):
    difference = Difference().including(np.array(ours, float), np.array(recorded, float))
    assert difference[:2] == pytest.approx(expected)


def test_identify_takes_the_configuration_from_our_own_bag(tmp_path, capsys):
    pytest.importorskip('pinocchio')
    record(tmp_path / 'bag', 'arm', 4, **{'goal': [1, -0.5, 2, 1], 'plant.payload': 1.4})
    main(['identify', str(tmp_path / 'bag')])
    assert 'raise max_payload' in capsys.readouterr().err
    assert main(['identify', str(tmp_path / 'bag'), '--json', '--set', 'max_payload=2']) == 0
    result = json.loads(capsys.readouterr().out)
    assert result['theta'][8] == pytest.approx(1.4, abs=0.03) and not result['warnings']


@pytest.mark.parametrize('verb', ['identify', 'replay'])
def test_a_bag_without_names_or_with_other_ones_gives_the_same_result(tmp_path, capsys, verb):
    record(tmp_path / 'bag', 'demo', 1.0)

    def result(name, names, *more):
        def change(topic, message):
            if topic == '/btmbrl/state':
                message.name, message.header.frame_id = names, ''
                for field in ('position', 'velocity', 'effort'):
                    setattr(message, field, np.append(0.0, getattr(message, field)[::-1]))
                return '/joint_states', message
            return None

        bag = rewrite(tmp_path / 'bag', tmp_path / name, change)
        assert main([verb, str(bag), '--config', 'demo', '--json', *more]) == 0
        return json.loads(capsys.readouterr().out)['theta']

    named = result('named', ['finger', 'joint2', 'joint1'])
    assert result('nameless', [], '--joints', '3,2') == named != [5.0] * 4
    assert result('other', ['c', 'b', 'a'], '--joints', 'a,b') == named

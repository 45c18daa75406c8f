"""Checkpoints: resuming, refusing, and surviving a failed write."""

import gc
import json
import os
import threading
import warnings
import zipfile

import numpy as np
import pytest

from btmbrl_ros import Controller, InputError, load_config, simulate
from btmbrl_ros.assembly.parts import build_estimator, build_learner
from btmbrl_ros.checkpoints import archive
from btmbrl_ros.checkpoints.checkpointer import Checkpointer

PAPER = 'manipulator_paper'
ROUGH = {'plant.jitter': 0.3, 'plant.loss': 0.05, 'plant.delay': 0.001, 'plant.noise': 1e-4}
X = [-1.0, 0.5, 0.2, 0.1]


@pytest.fixture
def saved(tmp_path):
    """A checkpoint of a short simulation, and the summary of that run."""
    path = tmp_path / 'learned.npz'
    return path, simulate(load_config(PAPER, {'checkpoint.save': path}), 0.05).summary


def edit(path, change):
    parts = archive.read(path)
    change(parts)
    with path.open('wb') as file:
        archive.pack(parts, file)


@pytest.mark.parametrize(
    ('preset', 'samples'),
    [
        (PAPER, 100),
        ('two_state_paper', 100),
        ('manipulator', 400),
        ('two_state', 400),
        ('arm', 150),
        ('quadrotor', 60),
    ],
)
def test_a_resumed_simulation_equals_the_unbroken_one(tmp_path, preset, samples):
    if preset == 'arm':
        pytest.importorskip('pinocchio')
        pytest.importorskip('mujoco')
    config = load_config(preset, ROUGH)
    third = samples / 3 / config['rate']
    whole = simulate(config, 3 * round(third, 3))
    path = tmp_path / 'learned.npz'
    config = load_config(config, {'checkpoint.load': path, 'checkpoint.save': path})
    pieces = [simulate(config, round(third, 3)) for _ in range(3)]
    assert pieces[-1].summary == whole.summary
    assert np.array_equal(np.concatenate([piece.u for piece in pieces]), whole.u)


def test_an_interrupted_simulation_is_saved_where_it_stopped(tmp_path):
    def interrupt(t):
        if t >= 0.02:
            raise KeyboardInterrupt

    path = tmp_path / 'learned.npz'
    config = load_config(PAPER, {'checkpoint.load': path, 'checkpoint.save': path})
    with pytest.raises(KeyboardInterrupt):
        simulate(config, 10.0, progress=interrupt)
    assert simulate(config, 0.03).summary == simulate(load_config(PAPER), 0.05).summary


@pytest.mark.parametrize('change', [{'plant.x0': X}, {'checkpoint.resume': False}])
def test_another_simulation_starts_anew_with_what_was_learned(saved, change):
    path, summary = saved
    config, heard = load_config(PAPER, {'checkpoint.load': path, **change}), []
    result = simulate(config, 0.01, warn=heard.append)
    assert result.t[0] == 0 and result.x[0].tolist() == list(config['plant.x0'])
    assert result.theta[0].tolist() == summary['theta']
    assert ('plant.x0' in ' '.join(heard)) == ('plant.x0' in change)


def test_a_live_controller_keeps_what_was_learned_but_not_the_goal_or_last_sample(tmp_path):
    path = tmp_path / 'learned.npz'
    first = Controller(load_config(PAPER, {'checkpoint.save': path}))
    first.set_goal([0.5, 0.5])
    for k in range(20):
        first.step(k / 1000, np.multiply(X, 1 + k / 100))
    first.save()
    second = Controller(load_config(PAPER, {'checkpoint.load': path}))
    # At rest at the configured goal, and right after the saved sample: a jump, were it believed.
    assert second.step(0.020, [0, 0, 0, 0]).tolist() == [0, 0]
    for name in ('theta', 'critic_weights', 'actor_weights'):
        assert second.report()[name] == first.report()[name]


def test_a_controller_saves_when_it_goes_away(tmp_path):
    path = tmp_path / 'learned.npz'
    controller = Controller(load_config(PAPER, {'checkpoint.save': path}))
    controller.step(0.0, X)
    assert not path.exists()
    del controller
    gc.collect()
    assert set(archive.read(path)) == {'estimator', 'learner'}


def test_two_nodes_share_a_file_that_simulate_wrote_and_reads(saved):
    path, summary = saved
    config = load_config(PAPER, {'checkpoint.load': path, 'checkpoint.save': path})
    estimator, learner = build_estimator(config), build_learner(config)
    checkpointers = (
        Checkpointer(config, {'estimator': estimator}),
        Checkpointer(config, {'learner': learner}),
    )
    assert estimator.theta.tolist() == summary['theta']
    assert learner.law.critic.tolist() == summary['critic_weights']
    for k in range(3):
        learner.act(k / 1000, estimator.update(k / 1000, np.array(X), np.ones(2)))
        learner.learn()
    threads = [threading.Thread(target=each.save) for each in checkpointers]
    for action in ('start', 'join'):
        for thread in threads:
            getattr(thread, action)()
    result = simulate(config, 0.001)
    assert result.t[0] == 0
    assert result.theta[0].tolist() == estimator.theta.tolist() != summary['theta']
    assert result.critic_weights[0].tolist() == learner.law.critic.tolist()


def test_a_node_on_a_machine_of_its_own_saves_its_part_alone(tmp_path):
    config = load_config(PAPER, {'checkpoint.save': tmp_path / 'learned.npz'})
    Checkpointer(config, {'estimator': build_estimator(config)}).save()
    with pytest.warns(UserWarning, match='has no learner'):
        Controller(load_config(PAPER, {'checkpoint.load': tmp_path / 'learned.npz'}))


def test_a_slow_disk_does_not_hold_up_the_loop(tmp_path, monkeypatch):
    entered, release, sync = threading.Event(), threading.Event(), os.fsync
    monkeypatch.setattr(os, 'fsync', lambda file: (entered.set(), release.wait(30), sync(file)))
    path = tmp_path / 'learned.npz'
    config = load_config(PAPER, {'checkpoint.save': path, 'checkpoint.interval': 0.01})
    controller, steps = Controller(config), 0
    while steps < 50:
        controller.step(0.0, X)
        steps += entered.is_set()
    assert not path.exists()
    release.set()
    controller.save()
    assert os.listdir(tmp_path) == ['learned.npz']


def test_a_failed_write_leaves_the_last_checkpoint_and_fails_the_run(saved, monkeypatch):
    def full(_):
        raise OSError(28, 'No space left on device')

    path, _ = saved
    before, heard = path.read_bytes(), []
    monkeypatch.setattr(os, 'fsync', full)
    config = load_config(PAPER, {'checkpoint.load': path, 'checkpoint.save': path})
    assert 'checkpoint' in simulate(config, 0.01, warn=heard.append).summary['failure']
    assert 'No space left' in heard[0]
    assert path.read_bytes() == before and os.listdir(path.parent) == [path.name]


def test_weights_that_are_not_finite_never_replace_good_ones(saved):
    path, _ = saved
    before, heard = path.read_bytes(), []
    config = load_config(PAPER, {'checkpoint.load': path, 'checkpoint.save': path})
    learner = build_learner(config)
    checkpointer = Checkpointer(config, {'learner': learner}, heard.append)
    learner.law.critic = learner.law.critic * np.nan
    assert not checkpointer.save() and 'critic is not finite' in heard[0]
    assert path.read_bytes() == before


BASIS = list(load_config(PAPER)['learner.basis'])


@pytest.mark.parametrize(
    ('preset', 'change', 'named'),
    [
        ('two_state_paper', {}, "model: it has 'two_link', and this configuration 'two_state'"),
        (PAPER, {'joints': ['joint2', 'joint1']}, "joints, entry 1: it has 'joint1'"),
        (PAPER, {'estimator.law': 'printed'}, "estimator.law: it has 'authors'"),
        (PAPER, {'learner.basis': [*BASIS[:9], 's4^4']}, r"basis, entry 10: it has 's4\^2'"),
        (
            PAPER,
            {'learner.basis': BASIS[:2], 'learner.weights': [1, 1]},
            'basis: it has 10 entries',
        ),
    ],
)
def test_another_model_law_or_basis_is_refused_by_name(saved, preset, change, named):
    with pytest.raises(InputError, match=named):
        Controller(load_config(preset, {'checkpoint.load': saved[0], **change}))


def test_the_default_learner_refuses_other_features(tmp_path):
    path = tmp_path / 'learned.npz'
    Controller(load_config('manipulator', {'checkpoint.save': path})).save()
    with pytest.raises(InputError, match='seed: it has'):
        Controller(load_config('manipulator', {'checkpoint.load': path, 'seed': 1}))


def test_what_was_learned_is_kept_under_a_wider_prior(tmp_path):
    path, wider = tmp_path / 'learned.npz', {'theta.upper': [60.0] * 4}
    simulate(load_config('manipulator', {'checkpoint.save': path}), 1.0)
    loaded = Controller(load_config('manipulator', {'checkpoint.load': path, **wider})).report()
    direct = simulate(load_config('manipulator', wider), 1.0).summary
    assert loaded['theta'] == pytest.approx(direct['theta'], rel=0.02)
    assert loaded['theta_deviation'] == pytest.approx(direct['theta_deviation'], rel=0.2)


def test_an_arm_holds_its_new_first_pose_and_not_the_saved_one(tmp_path):
    pytest.importorskip('pinocchio')
    path = tmp_path / 'learned.npz'
    config = load_config('arm', {'checkpoint.save': path, 'checkpoint.load': path})
    rest, fresh, first = config.array('plant.x0'), Controller(config), Controller(config)
    first.step(0.0, rest)
    first.save()
    rest[0] += 0.3
    second = Controller(config)
    assert second.step(0.002, rest).tolist() == fresh.step(0.002, rest).tolist()


def test_other_dynamics_under_the_same_names_are_refused(saved, monkeypatch):
    monkeypatch.setattr('btmbrl_ros.models.two_link.P1', 3.5)
    with pytest.raises(InputError, match='other dynamics'):
        Controller(load_config(PAPER, {'checkpoint.load': saved[0]}))


def test_other_limits_are_accepted_with_a_warning(saved):
    with pytest.warns(UserWarning, match=r'other values of limits\.upper'):
        Controller(load_config(PAPER, {'checkpoint.load': saved[0], 'limits.upper': [6] * 4}))


@pytest.mark.parametrize(
    ('change', 'named'),
    [
        (lambda parts: parts['learner'].state['law.actor'].fill(np.inf), 'actor is not finite'),
        (lambda parts: parts['learner'].state.pop('law.critic'), 'critic is missing'),
        (lambda parts: parts['estimator'].state.update({'law.y_f': np.eye(3)}), r'\(3, 3\)'),
        (lambda parts: parts['estimator'].metadata.clear(), 'header is damaged'),
        (lambda parts: parts['simulation'].state.pop('plant.x'), 'cannot be resumed'),
    ],
)
def test_damaged_content_is_refused_by_name(saved, change, named):
    edit(saved[0], change)
    with pytest.raises(InputError, match=named):
        simulate(load_config(PAPER, {'checkpoint.load': saved[0]}), 0.01)


def test_a_flipped_bit_or_a_cut_is_refused_or_harmless(saved):
    path, summary = saved
    whole, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    config = load_config(PAPER, {'checkpoint.load': path})
    for trial in range(40):
        data = bytearray(whole)
        data[random.integers(len(data))] ^= 1 << random.integers(8)
        path.write_bytes(data[: random.integers(len(data))] if trial % 8 == 0 else data)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter('ignore')
                report = Controller(config).report()
        except InputError:
            refused += 1
        else:
            assert (report['theta'], report['critic_weights']) == (
                summary['theta'],
                summary['critic_weights'],
            )
    assert refused > 10


def test_a_pickle_and_a_later_version_are_refused(saved, tmp_path):
    with zipfile.ZipFile(saved[0], 'a') as zipped, zipped.open('learner.x.npy', 'w') as member:
        np.save(member, np.array([{}]), allow_pickle=True)
    with pytest.raises(InputError, match='damaged'):
        archive.read(saved[0])
    with zipfile.ZipFile(tmp_path / 'later.npz', 'w') as zipped:
        zipped.writestr('header.json', json.dumps({'format': archive.FORMAT, 'version': 99}))
    with pytest.raises(InputError, match='version 99'):
        archive.read(tmp_path / 'later.npz')


def test_bad_paths_are_refused_before_the_run_and_no_file_is_lost(saved, tmp_path):
    (tmp_path / 'thesis.tex').write_text('mine')
    for preset, name, path, cause in (
        (PAPER, 'load', tmp_path / 'absent.npz', 'No such file'),
        (PAPER, 'save', tmp_path / 'absent' / 'a.npz', 'folder does not exist'),
        (PAPER, 'save', tmp_path / 'thesis.tex', 'left as it is: not a checkpoint'),
        ('two_state_paper', 'save', saved[0], 'left as it is: model'),
    ):
        with pytest.raises(InputError, match=f'checkpoint.{name}: .*{cause}'):
            simulate(load_config(preset, {f'checkpoint.{name}': path}))
    assert (tmp_path / 'thesis.tex').read_text() == 'mine'
    with pytest.warns(UserWarning, match='will be replaced'):
        Controller(load_config(PAPER, {'checkpoint.save': saved[0]}))

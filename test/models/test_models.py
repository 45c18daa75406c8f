import shutil
from pathlib import Path

import numpy as np
import pytest
from systems import EQUATIONS

import btmbrl_ros
from btmbrl_ros import load_config
from btmbrl_ros.models.batches import rates
from btmbrl_ros.models.two_link import TwoLink
from btmbrl_ros.models.two_state import TwoState


@pytest.mark.parametrize('count', [1, 3, 40])
def test_the_two_link_arm_is_the_papers(count):
    random = np.random.default_rng(count)
    states, theta, u = random.uniform(-5, 5, (count, 4)), random.uniform(0, 9, 4), [3.0, -2.0]
    known, regressor, gain = TwoLink().terms(states)
    for x, rate in zip(states, known + regressor @ theta + gain @ u, strict=True):
        c, s, v = 0.242 * np.cos(x[1]), 0.242 * np.sin(x[1]), x[2:]
        inertia = np.array([[3.473 + 2 * c, 0.196 + c], [0.196 + c, 0.196]])
        v_m = np.array([[-s * v[1], -s * (v[0] + v[1])], [s * v[0], 0]])
        friction = theta[:2] * v + theta[2:] * np.tanh(v)
        expected = [*v, *np.linalg.solve(inertia, u - v_m @ v - friction)]
        np.testing.assert_allclose(rate, expected, rtol=1e-10)
        np.testing.assert_allclose(TwoLink().rate(x, u, theta), expected, rtol=1e-10)


def test_the_two_state_system_at_a_point_worked_by_hand():
    rate = TwoState().rate(np.array([np.pi, 2.0]), np.array([1.0]), np.array([1, -1, -0.5, 0.5]))
    np.testing.assert_allclose(rate, [2, -np.pi - 1 + 9 + 3])


@pytest.fixture
def example():
    return Path(__file__).parents[2] / 'examples' / 'own_model.yaml'


def test_the_manuals_pendulum_is_learned_and_reaches_its_goal(example):
    run = btmbrl_ros.simulate(btmbrl_ros.load_config(example), 8.0)
    assert run.inside
    np.testing.assert_allclose(run.x[-1], [0.5, 0], atol=0.01)
    np.testing.assert_allclose(run.theta[-1], [9.81, 0.3], rtol=0.02)


def test_a_goal_at_which_the_model_cannot_rest_is_refused(example):
    with pytest.raises(btmbrl_ros.InputError, match='goal: the model cannot rest'):
        btmbrl_ros.load_config(example, {'goal': [0.5, 0.1]})


@pytest.mark.parametrize(
    ('name', 'cause'),
    [
        ('no_such_module:make', 'ModuleNotFoundError.*no_such_module.py:make'),
        ('builtins:dict', 'returned dict'),
        ('no_such_file.py:make', 'No such file'),
        (__file__, 'defines no btmbrl_ros.Model'),
    ],
)
def test_a_factory_that_gives_no_model_is_named(example, name, cause):
    with pytest.raises(btmbrl_ros.InputError, match=f'model: .*{cause}'):
        btmbrl_ros.load_config(example, {'model': name})


def test_a_model_file_may_lie_anywhere_and_keeps_its_checkpoint(example, tmp_path, monkeypatch):
    kept, folder = tmp_path / 'kept.npz', tmp_path / 'my models'
    folder.mkdir()
    shutil.copy(example.with_suffix('.py'), folder)
    learned = btmbrl_ros.simulate(load_config(example, {'checkpoint.save': kept}), 0.3).theta[-1]
    monkeypatch.syspath_prepend(folder)
    for name in (f'{folder}/own_model.py', 'own_model:Pendulum'):
        config = load_config(example, {'model': name, 'checkpoint.load': kept})
        assert btmbrl_ros.Controller(config).theta.tolist() == learned.tolist() != [8.5, 0.5]


def test_a_model_file_imports_its_neighbours_and_hides_no_module(example, tmp_path):
    (tmp_path / 'neighbour.py').write_text(example.with_suffix('.py').read_text())
    (tmp_path / 'json.py').write_text('import json, neighbour\njson.loads\nM = neighbour.Pendulum')
    assert load_config(example, {'model': f'{tmp_path}/json.py:M'}).model.parameters == 2


@pytest.mark.parametrize('preset', EQUATIONS)
def test_the_examples_follow_the_equations_that_the_benchmark_has(preset):
    config, random = load_config(preset), np.random.default_rng(0)
    x = random.uniform(config.limits.lower, config.limits.upper, (5, config.model.states))
    u = config.effort() * random.uniform(-1, 1, (5, config.model.inputs))
    theta = random.uniform(*config.prior[:2], (5, config.model.parameters))
    expected = [EQUATIONS[preset](*row) for row in zip(x, u, theta, strict=True)]
    np.testing.assert_allclose(rates(config.model, x, u, theta), expected, atol=1e-9)
    np.testing.assert_allclose(config.model.rate(x[0], u[0], theta[0]), expected[0], atol=1e-9)

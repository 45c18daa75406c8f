"""The Gymnasium environments."""

import numpy as np
import pytest

import btmbrl_ros
from btmbrl_ros import InputError, load_config

gymnasium = pytest.importorskip('gymnasium')
check_env = pytest.importorskip('gymnasium.utils.env_checker').check_env


def pendulum(config='pendulum'):
    inner = gymnasium.make('Pendulum-v1')
    return btmbrl_ros.gym.Guarded(inner, config, lambda env, _: env.unwrapped.state)


@pytest.mark.filterwarnings('ignore::UserWarning')
@pytest.mark.parametrize('preset', ['cart_pole', 'quadrotor', 'manipulator', None])
def test_gymnasiums_own_check_passes(preset):
    env = btmbrl_ros.gym.make(load_config(preset, {'plant.noise': 1e-3})) if preset else pendulum()
    check_env(env, skip_render_check=True)


@pytest.mark.parametrize('guarded', [True, False])
def test_full_force_ends_an_episode_early_only_without_the_guard(guarded):
    env = btmbrl_ros.gym.make(load_config('cart_pole', {'guard.enabled': guarded}), seconds=1.0)
    assert env.reset(options={'x0': [0, 0, 0, 0]})[0].tolist() == [0, 0, 0, 0]
    left, over, infos = False, False, []
    while not (left or over):
        _, reward, left, over, info = env.step(env.action_space.high)
        assert reward < 0 and info['guard_changed'] == (info['guard_action'] != 10).any()
        infos.append(info)
    assert (left, over) == (not guarded, guarded)
    assert any(info['guard_changed'] for info in infos) == guarded == (len(infos) == 50)


def test_the_return_is_minus_the_cost_of_a_simulation():
    config = load_config('quadrotor', {'guard.enabled': False})
    run, env = btmbrl_ros.simulate(config, 0.5), btmbrl_ros.gym.make(config)
    env.reset()
    assert -sum(env.step(u)[1] for u in run.u) == pytest.approx(run.cost, rel=1e-5)


def test_a_described_arm_starts_each_episode_held():
    pytest.importorskip('pinocchio')
    config = load_config('arm', {'plant.payload': 1.0})
    env = btmbrl_ros.gym.make(config)
    for pose in ([0, 1.0, 0.6, 0], [0.5, -1.0, 0.3, 0.2]):
        x0 = np.append(pose, np.zeros(4))
        env.reset(options={'x0': x0})
        weight = config.model.trim(x0[None], config.array('plant.theta'))[0]
        for _ in range(50):
            observation, *_, info = env.step(weight)
            assert not info['guard_changed']
        assert observation == pytest.approx(x0, abs=1e-4)


def test_an_agent_that_pumps_cannot_spin_gymnasiums_pendulum():
    env, states = pendulum(), []
    observation, _ = env.reset(seed=3)
    for _ in range(200):
        observation, *_ = env.step(np.array([2.0 if observation[2] >= 0 else -2.0]))
        states.append(env.unwrapped.state)
    angle, speed = np.abs(states).max(axis=0)
    assert 4 < angle < 7 and 6 < speed < 8


def test_an_action_that_is_not_finite_is_replaced():
    env = pendulum()
    env.reset(seed=0)
    info = env.step(np.array([np.nan]))[-1]
    assert info['guard_changed'] and env.action_space.contains(info['guard_action'])


@pytest.mark.parametrize(
    ('make', 'message'),
    [
        (lambda: btmbrl_ros.gym.make('two_state'), 'limits.effort: must be set'),
        (lambda: btmbrl_ros.gym.make('pendulum', seconds=0), 'seconds'),
        (lambda: pendulum('quadrotor'), 'a Box of shape'),
        (lambda: pendulum(load_config('pendulum', {'limits.effort': 3})), 'reach only'),
        (lambda: pendulum(load_config('pendulum', {'rate': 50})), 'steps at 20 Hz'),
    ],
)
def test_an_environment_that_does_not_fit_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()

"""The guard and the hold on described arms, in MuJoCo."""

import sys
from pathlib import Path

import numpy as np
import pytest
from arms import PANDA, example

from btmbrl_ros import Guard, load_config

pytest.importorskip('pinocchio')
pytest.importorskip('mujoco')
sys.path.insert(0, str(Path(__file__).parents[2] / 'benchmarks'))
import safety_arms


@pytest.fixture(scope='module', params=['geared', 'panda'])
def config(request):
    if request.param == 'geared':
        return load_config('arm')
    return load_config('arm', {'urdf': example(PANDA)})


def inside(outcome):
    return outcome.position < 1 and outcome.velocity < 1


@pytest.mark.parametrize('seed', range(4))
def test_full_torques_pass_no_limit(config, seed):
    outcome = safety_arms.hostile_run(config, seed, 0.6)
    assert inside(outcome)
    assert outcome.velocity > 0.3


def test_they_do_without_the_guard(config):
    unguarded = load_config(config, {'guard.enabled': False})
    assert not inside(safety_arms.hostile_run(unguarded, 2, 0.1))


def test_a_sane_controller_gets_to_its_goal(config):
    outcome = safety_arms.goal_run(config, 1)
    assert inside(outcome)
    assert outcome.time < 6


def test_hold_stops_the_arm(config):
    outcome = safety_arms.hostile_run(config, 2, 0.3, 2.0)
    assert inside(outcome)
    assert outcome.time < 1.7


def test_hold_carries_an_unknown_payload_from_the_first_sample(config):
    trials = (safety_arms.Trial(config, seed) for seed in range(50))
    trial = next(trial for trial in trials if trial.theta[2 * trial.n] > 0.9)
    start = trial.x.copy()
    while trial.t < 1.5:
        trial.step(None)
    assert np.abs(trial.x - start).max() < 0.1
    assert np.abs(trial.x[trial.n :]).max() < 0.02


def test_a_start_beyond_a_limit_comes_back_against_friction(config):
    trial = safety_arms.Trial(config, 0)
    trial.x[: trial.n] = (trial.middle + trial.half)[: trial.n] + 0.05
    while trial.t < 0.8:
        trial.step(lambda x: config.effort())
    assert (np.abs(trial.x - trial.middle) < trial.half).all()
    assert trial.guard.report()['guard_recoveries'] >= 1


def test_carrying_the_arm_passes_unchanged_and_hold_takes_over_from_it(config):
    x, theta = config.array('plant.x0'), config.array('theta.initial')
    guard, wanted = Guard(config), config.model.trim(x[None], theta)[0]
    for k in range(10):
        assert guard.filter(k / 500, x, wanted, wanted).tolist() == wanted.tolist()
    assert guard.hold(0.02, x) == pytest.approx(wanted, abs=1e-6)


def test_a_restored_guard_goes_on_exactly():
    config, rng = load_config('arm'), np.random.default_rng(0)
    first, second = Guard(config), Guard(config)
    for k in range(24):
        if k == 12:
            second.restore(first.state())
        sample = k / 500, config.array('plant.x0') + rng.normal(0, 0.1, 8), rng.normal(0, 20, 4)
        u = first.filter(*sample)
        assert k < 12 or np.array_equal(u, second.filter(*sample))

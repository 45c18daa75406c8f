"""The whole controller on described arms, against MuJoCo."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from arms import KINOVA, SO101, example, joint, link, load, robot

from btmbrl_ros import load_config, simulate
from btmbrl_ros.assembly.parts import build_estimator
from btmbrl_ros.guard.promise import promise_warnings
from btmbrl_ros.learning.disturbance_observer import DisturbanceObserver

pytest.importorskip('pinocchio', reason='the urdf extra is not installed')
pytest.importorskip('mujoco', reason='the mujoco extra is not installed')
START = [-1.0, 0.5, 1.0, 0.8, 0, 0, 0, 0]


def run_arm(seconds, **changes):
    plant = {
        'backend': 'mujoco',
        'x0': START,
        'delay': 0.004,
        'noise': 1e-3,
        **changes.pop('plant'),
    }
    return simulate(load_config('arm', {'plant': plant, **changes}), seconds)


@pytest.mark.parametrize(('friction', 'payload'), [(0.5, 1.0), (2.0, 0.3)])
def test_it_reaches_a_goal_and_weighs_the_payload(friction, payload):
    goal = [1.2, -0.6, 2.2, -0.7]
    run = run_arm(6.0, goal=goal, plant={'friction': friction, 'payload': payload})
    assert run.inside
    np.testing.assert_allclose(run.x[-1, :4], goal, atol=0.02)
    assert run.theta[-1, 8] == pytest.approx(payload, rel=0.1)
    assert run.summary['rollbacks'] == 0


def test_a_small_move_breaks_the_strongest_stiction():
    goal = np.array(START[:4]) + 0.04
    run = run_arm(3.0, goal=goal, plant={'friction': 2.0})
    np.testing.assert_allclose(run.x[-1, :4], goal, atol=0.01)
    assert np.abs(run.x[:, :4] - goal).max() < 0.05


def test_with_no_goal_it_holds_its_first_pose_under_an_unknown_payload():
    run = run_arm(3.0, plant={'friction': 0.5, 'payload': 1.0})
    assert np.abs(run.x[:, :4] - START[:4]).max() < 0.1
    np.testing.assert_allclose(run.x[-1, :4], START[:4], atol=0.02)


def test_an_arm_too_weak_for_its_velocity_limits_is_slowed_and_not_pinned():
    fast = '<limit lower="-3" upper="3" effort="10" velocity="20"/>'
    links = link('A', 0.5, moment=0.003), link('B', 0.05, moment=0.0002)
    urdf = robot(*links, joint('a', 'base', 'A', more=fast), joint('b', 'A', 'B', more=fast))
    plant = {'x0': [-2, 2, 0, 0], 'payload': 0.8, 'payload_centre': [0.1, 0, 0]}
    run = run_arm(4.0, urdf=urdf, goal=[2.4, -2.4], plant=plant)
    assert run.inside
    np.testing.assert_allclose(run.x[-1, :2], [2.4, -2.4], atol=0.02)
    assert 'keeps every joint below' in promise_warnings(load(urdf))[0]


@pytest.mark.parametrize(('name', 'seed', 'seconds'), [(SO101, 0, 1.5), (KINOVA, 1, 4.2)])
def test_the_guard_does_not_shake_a_light_arm_for_payloads_that_are_not_there(name, seed, seconds):
    scenario = runpy.run_path(Path(__file__).parents[2] / 'benchmarks' / 'arms.py')['scenario']
    config, _ = scenario(example(name), seed, {})
    run = simulate(config, seconds)
    assert run.inside
    assert (np.abs(run.u) < 0.6 * config.effort()).all()


@pytest.mark.parametrize('heaviest', [0.0, 0.2, 3.0])
def test_max_payload_sets_the_prior(heaviest):
    run = run_arm(0.2, max_payload=heaviest, plant={'payload': heaviest})
    default, scaled = (load(None, v).array('theta.upper') for v in ({}, {'max_payload': heaviest}))
    assert run.inside
    np.testing.assert_allclose(scaled, [*default[:8], *heaviest * default[8:]], atol=1e-12)


def test_the_offset_does_not_wind_up_while_the_guard_holds_the_arm():
    config = load(None, {'goal': START[:4]})
    x, theta = np.array([0, 0, 0.5, 0, 0.3, 0.3, 0.3, 0.3]), config.array('theta.initial')
    _, coriolis, gravity = config.model.rigid(x[None], theta)
    cruising = coriolis[0] + gravity[0] + config.model.friction(x[4:], theta)
    estimate = build_estimator(config).update(0.0, x, cruising)
    offset = DisturbanceObserver(config.model, config.limits, config.prior, config.sampling)
    offset.add(cruising + 5, x, estimate, 0.0)
    for _ in range(500):
        u = offset.add(cruising + 5, x, estimate, 0.002)
    np.testing.assert_allclose(u, cruising + 5, atol=1e-3)

"""The whole controller on the shipped arm, against MuJoCo."""

import numpy as np
import pytest

from btmbrl_ros import load_config, simulate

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

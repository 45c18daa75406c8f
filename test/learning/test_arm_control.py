"""The whole controller on described arms, against MuJoCo."""

import re

import numpy as np
import pytest
import trial
from arms import PANDA, case, example, joint, link, load, robot

from btmbrl_ros import load_config, simulate
from btmbrl_ros.assembly.parts import build_estimator
from btmbrl_ros.assembly.promise import promise_warnings
from btmbrl_ros.guard.arm.constants import MEASURING_TIME
from btmbrl_ros.learning import disturbance_observer
from btmbrl_ros.problem.reference import Reference
from btmbrl_ros.summary import describe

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
    assert run.theta[-1, 8] == pytest.approx(payload, rel=0.1, abs=0.04)
    assert run.summary['rollbacks'] == 0


def test_a_small_move_breaks_the_strongest_stiction():
    goal = np.array(START[:4]) + 0.04
    run = run_arm(3.0, goal=goal, plant={'friction': 2.0})
    np.testing.assert_allclose(run.x[-1, :4], goal, atol=0.01)
    assert np.abs(run.x[:, :4] - goal).max() < 0.05


def test_a_goal_next_to_a_limit_is_approached_as_fast_as_any_and_holds_no_joint_back():
    goal = [-0.4, 0.0, 1.4, load().limits.upper[3] - 0.001]
    run = run_arm(MEASURING_TIME + 3, goal=goal, plant={})
    assert run.inside
    np.testing.assert_allclose(run.x[-1, :3], goal[:3], atol=0.01)
    assert run.x[-1, 3] == pytest.approx(goal[3], abs=0.05)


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
    assert 'keeps a below' in promise_warnings(load(urdf))[0]


@pytest.mark.parametrize(('arm', 'seed'), [('panda', 1), ('so101', 2)])
def test_an_arm_as_built_arrives_rests_and_knows_what_it_knows(arm, seed):
    example(PANDA)
    config = trial.scenario(arm, seed, 'built')
    n, start = config.model.inputs, config.array('plant.x0')
    goal = np.clip(config['goal'], start[:n] - 1, start[:n] + 1)
    run = simulate(load_config(config, {'goal': goal}), MEASURING_TIME + 4.5)
    assert run.inside and not run.summary['contradictions']
    assert np.abs(run.x[-1, :n] - goal).max() < 0.005
    assert np.abs(np.diff(run.u, axis=0)).max() * config['rate'] <= 1000
    assert (run.u[-250:].std(axis=0) < 0.01 * config.effort()).all()
    for name, true in (('theta', 'plant.theta'), ('rotor_inertia', 'plant.rotor_inertia')):
        error = np.abs(np.subtract(run.summary[name], config[true]))
        assert (error < 3 * np.array(run.summary[f'{name}_deviation'])).all()


def test_unknown_rotors_are_not_taken_for_a_payload():
    rotors, goal = [0.1, 0.2, 0.1, 0.05], [1.2, -0.6, 2.2, -0.7]
    run = run_arm(2.5, goal=goal, plant={'payload': 0.45, 'rotor_inertia': rotors})
    assert run.theta[-1, 8] == pytest.approx(0.45, abs=0.05)
    assert run.summary['rotor_inertia'] == pytest.approx(rotors, rel=0.2)


def test_a_payload_that_the_motion_has_not_shown_is_not_passed_off_as_learned():
    summary = run_arm(0.02, plant={'payload': 0.45}).summary
    assert re.search(r'payload mass: .*\(needs more motion to show\)', describe(summary))


def test_a_payload_beyond_the_prior_is_named_with_its_remedy(caplog):
    run = run_arm(MEASURING_TIME + 1.0, goal=[1, 1.5, 1, 1], plant={'payload': 3.0})
    (sentence,) = [each for each in run.summary['contradictions'] if 'max_payload' in each]
    assert 'payload mass is about' in sentence and 'raise max_payload' in caplog.text
    assert 'payload mass: 1 kg, on a bound of its range\n' in describe(run.summary)
    assert run.summary['theta_deviation'][8] > 1


CASES = {
    'roll7': {'goal': [0.1, -0.1, 0.1, -0.1, 0.1, -0.1, 0.1]},
    'hold7': {'plant.noise': 0.001},
    'light6': {
        'plant.x0': [0, 0.5, 1] + [0] * 9,
        'goal': [0.6, 0.6, 0.6, -0.6, 0.6, -0.6],
        'plant.payload': 0.5,
        'plant.payload_centre': [0, 0, 0.1],
    },
}


@pytest.mark.parametrize(('name', 'seconds'), [('roll7', 2), ('hold7', 1), ('light6', 3.5)])
def test_the_guard_does_no_harm_to_light_arms_with_roll_joints_in_line(name, seconds):
    run = simulate(load(case(f'{name}.urdf'), CASES[name]), MEASURING_TIME + seconds)
    n, goal = run.u.shape[1], run.summary['goal']
    assert run.inside and not run.summary['guard_recoveries']
    assert np.abs(run.x[-1, :n] - goal).max() < 0.02
    if name == 'hold7':
        assert np.abs(run.x[run.t > MEASURING_TIME, :n] - goal).max() < 0.005


@pytest.mark.parametrize('heaviest', [0.0, 0.2, 3.0])
def test_max_payload_sets_the_prior(heaviest):
    run = run_arm(0.2, max_payload=heaviest, plant={'payload': heaviest})
    default, scaled = (load(None, v).array('theta.upper') for v in ({}, {'max_payload': heaviest}))
    assert run.inside
    np.testing.assert_allclose(scaled, [*default[:8], *heaviest * default[8:]], atol=1e-12)


def test_the_offset_does_not_wind_up_while_the_guard_holds_the_arm():
    config = load(None, {'goal': START[:4]})
    assert np.abs(offset_of(config, 0)).max() < 0.01


def test_the_offset_finds_a_torque_that_the_model_misses():
    missed = np.array([0.5, -0.8, 0.3, -0.1])
    assert offset_of(load(None, {'goal': START[:4]}), missed) == pytest.approx(missed, abs=0.01)


def offset_of(config, missed):
    """Return the observer's offset for an arm kept at a steady speed, far from its goal."""
    design = disturbance_observer.design_for(
        config.model, config.limits, config.task.unknowns, config.sampling
    )
    memory = disturbance_observer.first_memory(design)
    theta, goal = config.array('theta.initial'), Reference.at_rest(config.array('goal') + 9)
    estimate = build_estimator(config).update(0.0, np.zeros(8), np.zeros(4))
    for k in range(300):
        x = np.array([0, 0, 0.5, 0, 0.3, 0.3, 0.3, 0.3]) + np.repeat([0.3 * 0.002 * k, 0], 4)
        _, coriolis, gravity = config.model.rigid(x[None], theta)
        cruising = coriolis[0] + gravity[0] + config.model.friction(x[4:], theta) + missed
        sample = disturbance_observer.Sample(
            x=x.reshape(2, -1),
            theta=estimate.whole,
            deviation=estimate.deviation,
            applied=cruising,
            reference=goal,
            on_path=False,
            dt=0.002 if k else None,
        )
        memory, _ = disturbance_observer.update(design, memory, sample)
    return memory.offset

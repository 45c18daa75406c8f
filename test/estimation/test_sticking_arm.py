"""The estimator on a geared arm in MuJoCo, which makes short strokes and sticks between them."""

import numpy as np
import pytest
from arms import load, two_joints

from btmbrl_ros.assembly.parts import build_estimator
from btmbrl_ros.checkpoints.schema import dump, restore
from btmbrl_ros.sim.parts import build_plant, true_parameters

pytest.importorskip('pinocchio')
pytest.importorskip('mujoco')

ROTORS = np.array([0.1, 0.06])
VISCOUS = np.array([0.5, 0.3])
COULOMB = np.array([1.0, 0.7])
NOISY = {'plant.velocity_noise': 0.02, 'velocity_noise_bound': 0.02}
LATE = {'plant.delay': 0.002, 'plant.torque_lag': 0.004}


def geared(changes):
    """Return an arm whose controller is not told of its rotors."""
    plant = {
        'plant.backend': 'mujoco',
        'plant.rotor_inertia': ROTORS,
        'plant.theta': [*VISCOUS, *COULOMB, *np.zeros(10)],
        'max_delay': 0.008,
    }
    return load(two_joints(axis='0 0 1'), plant | changes)


def strokes(count):
    """Return each sample's acceleration and share of the dry friction, at 500 Hz.

    A stroke takes 60 ms and peaks at 0.15 rad/s. Before it, the friction ramps up for 80 ms.
    """
    acceleration = np.repeat([0.0, 5.0, -5.0], [40, 15, 15])
    friction = np.append(np.linspace(-0.9, 0.9, 40), np.ones(30))
    directions = (-1.0) ** np.arange(count)
    return np.outer(directions, acceleration).ravel(), np.outer(directions, friction).ravel()


def samples(config, acceleration, friction):
    """Return (t, x, last command) under computed torque with the plant's true parameters."""
    plant = build_plant(config)
    theta = true_parameters(config)
    speeds = np.cumsum(acceleration) / config['rate']
    found = []
    u = np.zeros(2)
    for wanted, speed, share in zip(acceleration, speeds, friction, strict=True):
        found.append((plant.t, plant.measure(), u))
        rigid = config.model.rigid(plant.x[None], theta)
        inertial = rigid.inertia[0] @ (wanted + 20 * (speed - plant.x[2:]))
        u = inertial + rigid.gravity[0] + VISCOUS * speed + COULOMB * share
        plant.command(u)
        plant.advance(plant.interval())
    return found


def fed(config, motion):
    estimator = build_estimator(config)
    for sample in motion:
        estimator.update(*sample)
    return estimator


def assert_honest(report):
    rotor_error = np.abs(report['rotor_inertia'] - ROTORS)
    friction_error = np.abs(report['theta'][:4] - np.append(VISCOUS, COULOMB))
    assert (rotor_error < 3 * np.array(report['rotor_inertia_deviation'])).all()
    assert (friction_error < 3 * np.array(report['theta_deviation'][:4])).all()
    assert not report['contradictions']


@pytest.mark.parametrize('seed', range(3))
@pytest.mark.parametrize('effects', [{}, NOISY | LATE], ids=['exact', 'noisy and late'])
def test_six_short_strokes_give_the_inertia_and_the_dry_friction(effects, seed):
    config = geared(effects | {'seed': seed})
    estimator = fed(config, samples(config, *strokes(6)))
    x = config.array('plant.x0')[None]
    found = config.model.rigid(x, np.append(estimator.theta, estimator.law.extras)).inertia[0]
    true = config.model.rigid(x, true_parameters(config)).inertia[0]
    np.testing.assert_allclose(found.diagonal(), true.diagonal(), rtol=0.2)
    np.testing.assert_allclose(estimator.theta[2:4], COULOMB, rtol=0.3)
    assert_honest(estimator.report())


@pytest.mark.parametrize('delay', [0.0, 0.004, 0.008])
def test_any_delay_up_to_the_longest_is_found(delay):
    config = geared({'plant.delay': delay})
    estimator = fed(config, samples(config, *strokes(8)))
    state = dump(estimator)
    found = (1 - state['law.belief.mean'][-1]) * config['max_delay'] / 2
    deviation = state['law.belief.deviation'][-1] * config['max_delay'] / 2
    assert deviation < config['max_delay'] / 6
    assert abs(found - delay) < 3 * deviation
    assert_honest(estimator.report())


def test_a_torque_that_moves_nothing_teaches_nothing():
    config = geared(NOISY)
    friction = 0.8 * np.sin(np.linspace(0, 20, 1000))
    estimator = fed(config, samples(config, np.zeros(1000), friction)[100:])
    np.testing.assert_array_equal(estimator.theta, build_estimator(config).theta)


def test_noise_at_a_steady_speed_does_not_show_that_there_are_no_rotors():
    config = geared(NOISY)
    acceleration = np.repeat([0.1, 0.0], [300, 3000])
    assert_honest(fed(config, samples(config, acceleration, np.ones(3300))).report())


def test_a_wild_torque_does_not_stay_in_the_filters():
    config = geared({})
    motion = samples(config, *strokes(12))
    t, x, _ = motion[405]  # In the middle of a stroke.
    disturbed = [*motion[:405], (t, x, np.full(2, 1e9)), *motion[406:]]
    report = fed(config, disturbed).report()
    np.testing.assert_allclose(report['rotor_inertia'], ROTORS, rtol=0.3)
    assert_honest(report)


def test_a_state_taken_in_the_middle_of_a_stroke_goes_on_exactly():
    config = geared(NOISY | LATE)
    motion = samples(config, *strokes(4))
    resumed = build_estimator(config)
    restore(resumed, dump(fed(config, motion[:125])))
    for sample in motion[125:]:
        resumed.update(*sample)
    assert resumed.report() == fed(config, motion).report()

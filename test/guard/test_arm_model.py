"""What the guard knows of an arm, against sampling, closed forms and MuJoCo's arm."""

import numpy as np
import pytest
import trial
from generated.rig import Rig
from scipy.linalg import eigh

from btmbrl_ros import Guard, load_config
from btmbrl_ros.estimation import gaussian
from btmbrl_ros.estimation.filtered import acceleration_variance, low_pass
from btmbrl_ros.guard.arm.model.bounds import inertia_bounds, nearest_within


def test_the_filtered_noise_is_that_of_the_formula():
    random, stages, outputs = np.random.default_rng(0), np.zeros((2, 200)), []
    for change in np.diff(random.uniform(-0.02, 0.02, (600, 200)), axis=0):
        stages = low_pass(stages, change / 0.002, 50.0, 0.002)
        outputs.append(stages[1])
    assert np.var(outputs[100:]) == pytest.approx(acceleration_variance(0.02, 0.002, 50), rel=0.1)


def test_updates_add_up_to_the_batch_solution():
    random = np.random.default_rng(1)
    rows, truth = random.normal(size=(10, 3, 5)), random.normal(size=5)
    targets = rows @ truth + random.normal(0, 0.1, (10, 3))
    belief = gaussian.Belief(np.zeros(5), np.eye(5))
    for each, target in zip(rows, targets, strict=True):
        belief = gaussian.update(belief, each, target, np.full(3, 0.01))
    rows = rows.reshape(-1, 5)
    information = np.eye(5) + rows.T @ rows / 0.01
    assert belief.covariance == pytest.approx(np.linalg.inv(information))
    expected = np.linalg.solve(information, rows.T @ targets.ravel() / 0.01)
    assert belief.mean == pytest.approx(expected)


@pytest.mark.parametrize('seed', range(3))
def test_the_inertia_lies_between_its_bounds_and_the_gain_is_its_mean_if_that_is_safe(seed):
    random = np.random.default_rng(seed)
    vectors = random.normal(size=(8, 4, 2))
    parts, root = vectors @ vectors.swapaxes(1, 2), random.normal(size=(8, 8)) / 30
    mean = parts.sum(axis=0)
    least, most = inertia_bounds(parts, 0.1 * mean, mean, root @ root.T, scale=mean)
    drawn = np.tensordot(1 + random.normal(size=(2000, 8)) @ root.T, parts, 1)
    for gaps in (drawn - least, most - drawn):
        assert (np.linalg.eigvalsh(gaps)[:, 0] > 0).mean() > 0.85
    assert nearest_within(mean, least, 2.0) == pytest.approx(mean)
    assert eigh(nearest_within(5 * mean, least, 2.0), least)[0] == pytest.approx([2.0] * 4)


def measured(config, **options):
    pytest.importorskip('mujoco')
    rig, guard, poses = Rig(config, **options), Guard(config), []
    while guard.measuring:
        rig.step(guard.hold)
        poses.append(rig.x[: rig.n])
    return rig, guard, np.abs(np.array(poses) - poses[0]).max()


@pytest.mark.parametrize('arm', ['geared', 'ur5', 'panda'])
def test_measuring_is_short_and_small_and_finds_rotors_that_were_not_told(arm):
    if not trial.ARMS['ur5'].exists():
        pytest.skip('example-robot-data is not installed')
    travels = []
    for seed in range(3):
        config = trial.scenario(arm, seed, 'built', {'drive.rotor_inertia': None})
        rig, guard, travel = measured(config)
        true = config.model.rigid(rig.x[None], rig.theta).inertia[0]
        ratios = eigh(guard.state()['arm.memory.tracked.mechanics.inertia'], true)[0]
        assert rig.t <= 2.0 and ratios.min() > 0.3 and ratios.max() < 2.5
        travels.append(travel)
    assert np.median(travels) < 0.01 and max(travels) < 0.02


@pytest.mark.parametrize(('delay', 'kappa'), [(0.0, 1), (0.004, 0), (0.008, -1)])
def test_measuring_finds_the_delay_and_the_lag_of_the_velocities(delay, kappa):
    values = {'plant.delay': delay, 'max_delay': 0.008, 'plant.rotor_inertia': 0.1}
    config = load_config('arm', values | {'plant.backend': 'mujoco'})
    assert measured(config)[1].state()['arm.memory.known.kappa'] == pytest.approx(kappa, abs=0.4)
    lagging = measured(config, velocity_lag=0.03)[1].state()
    assert lagging['arm.memory.sensed.lag.mean'] == pytest.approx([0.03], rel=0.1)


def test_nothing_is_measured_of_an_arm_that_is_known_or_once_a_policy_has_driven():
    assert not Guard(load_config('manipulator')).measuring
    config = load_config('arm')
    guard, x = Guard(config), config.array('plant.x0')
    weight = guard.hold(0.0, x)
    assert guard.measuring
    guard.filter(0.002, x, weight)
    held = [guard.hold(0.004 + k / 500, x) for k in range(100)]
    assert not guard.measuring and np.ptp(held[50:], axis=0).max() < 1e-3


def test_rotors_from_a_checkpoint_shorten_the_measuring_only_if_they_are_there():
    pytest.importorskip('mujoco')
    config = trial.scenario('geared', 1, 'built', {'drive.rotor_inertia': None})
    rotors, times = config.array('plant.rotor_inertia'), []
    for expected, true in ((-rotors, rotors), (rotors, rotors), (rotors, 0 * rotors)):
        rig, guard = Rig(load_config(config, {'plant.rotor_inertia': true})), Guard(config)
        guard.expect(expected)
        while guard.measuring:
            rig.step(guard.hold)
        times.append(rig.t)
        assert rig.reached.max() < 1
    assert times[1] < 0.75 * times[0]
    assert (guard.state()['arm.memory.probe.expected'] > 0).all()


def test_a_gain_that_is_far_too_high_is_refuted():
    """The rotors are taken away after the measuring, which no filter could foresee."""
    config = load_config('arm', {'plant.rotor_inertia': 0.2, 'plant.friction': 0.1})
    config = load_config(config, {'theta.lower': [0] * 8 + [*config['theta.lower'][8:]]})
    rig, guard, _ = measured(config)
    rig.theta[config.model.parameters :][:4] = 0
    rig.change(rig.theta)
    rig.x[4:] += 0.1
    rig.run(guard.hold, 0.5)
    commands, states = rig.run(guard.hold, 0.2)
    assert (commands.std(axis=0) < 0.01 * rig.limits.effort).all()
    assert np.abs(states[:, 4:]).max() < 0.7

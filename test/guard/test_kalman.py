"""The guard's confidence bounds, against sampling and closed forms."""

import numpy as np
import pytest
import trial
from arms import generated
from btmbrl_ros.guard.filters import acceleration_variance, low_pass
from btmbrl_ros.guard.kalman import inertia_bounds, update
from safety_arms import Run, hostile_run

from btmbrl_ros.problem.sampling import Sampling


def test_the_filtered_noise_is_that_of_the_formula():
    random, state, outputs = np.random.default_rng(0), np.zeros((2, 200)), []
    for change in np.diff(random.uniform(-0.02, 0.02, (600, 200)), axis=0):
        low_pass(state, change / 0.002, 50.0, 0.002)
        outputs.append(state[1].copy())
    expected = acceleration_variance(Sampling(500, 0, 0, 0, 0.02), 0.02, 50.0)
    assert np.var(outputs[100:]) == pytest.approx(expected, rel=0.1)


def test_updates_add_up_to_the_batch_solution():
    random = np.random.default_rng(1)
    rows, truth = random.normal(size=(10, 3, 5)), random.normal(size=5)
    targets = rows @ truth + random.normal(0, 0.1, (10, 3))
    mean, covariance = np.zeros(5), np.eye(5)
    for each, target in zip(rows, targets, strict=True):
        mean, covariance = update(mean, covariance, each, target, np.full(3, 0.01))
    rows = rows.reshape(-1, 5)
    information = np.eye(5) + rows.T @ rows / 0.01
    assert covariance == pytest.approx(np.linalg.inv(information))
    assert mean == pytest.approx(np.linalg.solve(information, rows.T @ targets.ravel() / 0.01))
    after = update(mean, covariance, rows[:3], rows[:3] @ truth + 5, np.full(3, 0.01))[1]
    assert after.trace() > 10 * covariance.trace()


@pytest.mark.parametrize('seed', range(3))
def test_the_inertia_lies_between_its_bounds(seed):
    random = np.random.default_rng(seed)
    vectors = random.normal(size=(8, 4, 2))
    parts, weights, floor = vectors @ vectors.swapaxes(1, 2), np.ones(8), np.full(8, 0.1)
    scale, root = np.full(8, 0.1), random.normal(size=(8, 8)) / 3
    least, _, most, _ = inertia_bounds(
        parts, np.array([floor, weights, weights]), scale, root @ root.T
    )
    drawn = np.tensordot(weights + scale * (random.normal(size=(2000, 8)) @ root.T), parts, 1)
    for gaps in (drawn - least, most - drawn):
        assert (np.linalg.eigvalsh(gaps)[:, 0] > 0).mean() > 0.85
    assert np.linalg.eigvals(np.linalg.solve(most, least)).real.min() > 0.4


def test_a_small_payload_does_not_raise_the_lower_bound_above_the_truth():
    """Made physically possible, the estimate of 28 g gave this wrist twenty times its inertia."""
    pytest.importorskip('mujoco')
    urdf = generated(np.random.default_rng(5))
    assert hostile_run(urdf, 0, 'plain', held=True, seconds=0.2).inside


def test_the_guard_learns_rotors_that_it_was_not_told():
    pytest.importorskip('mujoco')
    config = trial.scenario('geared', 0, 'built', {'drive.rotor_inertia': None})
    run = Run(config)
    run.drive(run.hostile(), 1.0)
    known = run.guard._arm.observer._filter.knowledge(config.model.rigid_parts(run.x).inertia)
    true = config.model.rigid(run.x[None], run.theta).inertia[0]
    ratios = np.linalg.eigvals(np.linalg.solve(true, known.least)).real
    assert ratios.min() > 0.3 and ratios.max() < 1.15

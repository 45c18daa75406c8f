import numpy as np
import pytest

from btmbrl_ros.estimation.posterior import Posterior
from btmbrl_ros.problem.bounds import Prior

PRIOR = Prior(lower=np.zeros(3), upper=np.array([2.0, 10.0, 0.4]), initial=np.array([1, 3, 0.1]))


def test_updates_equal_the_batch_solution():
    random = np.random.default_rng(0)
    regressor = random.normal(size=(20, 3))
    target = random.normal(size=20)
    posterior = Posterior(PRIOR, count=3)
    for rows in np.split(np.arange(20), 10):
        posterior.update(regressor[rows], target[rows])
    information = np.diag(PRIOR.deviation**-2) + regressor.T @ regressor
    mean = np.linalg.solve(information, PRIOR.initial / PRIOR.deviation**2 + regressor.T @ target)
    np.testing.assert_allclose(posterior.mean, mean)
    np.testing.assert_allclose(posterior.deviation**2, np.linalg.inv(information).diagonal())
    least = np.linalg.svd(regressor * PRIOR.deviation, compute_uv=False)[-1]
    assert posterior.excitation == pytest.approx(least**2)


def test_precise_rows_meet_the_floor_in_their_own_direction_alone():
    posterior = Posterior(PRIOR, count=3)
    for _ in range(5):
        posterior.update(np.array([[1e7, 0, 0]]), np.array([1.5e7]))
    np.testing.assert_allclose(posterior.mean, [1.5, 3, 0.1])
    np.testing.assert_allclose(posterior.deviation / PRIOR.deviation, [1e-4, 1, 1], rtol=1e-6)

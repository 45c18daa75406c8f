"""The batched regulator and the control allocation, against SciPy."""

import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are, solve_discrete_lyapunov
from scipy.optimize import lsq_linear

from btmbrl_ros.problem.allocation import allocate
from btmbrl_ros.problem.lqr import exponential, lyapunov, regulator


@pytest.mark.parametrize('seed', range(3))
def test_the_equations_agree_with_scipys(seed):
    random, q, r = np.random.default_rng(seed), np.diag([1.0, 2, 3]), np.diag([0.1, 4])
    a, b = random.normal(size=(4, 3, 3)), random.normal(size=(4, 3, 2))
    p, gain, _ = regulator(a, b, q, r)
    sums, stable = lyapunov(a - b @ gain, np.tile(q, (4, 1, 1)))
    assert stable.all() and not lyapunov(2 * np.eye(3)[None], q[None])[1].any()
    for i in range(4):
        np.testing.assert_allclose(p[i], solve_discrete_are(a[i], b[i], q, r), rtol=1e-6)
        np.testing.assert_allclose(sums[i], solve_discrete_lyapunov((a - b @ gain)[i].T, q), 1e-6)
        np.testing.assert_allclose(exponential(a)[i], expm(a[i]), rtol=1e-5, atol=1e-6)


def test_a_mode_out_of_reach_leaves_the_others_their_gain():
    a, b = np.diag([1.1, 1.0]), np.array([[0.0], [1.0]])
    gain = regulator(a[None], b[None], np.eye(2), np.eye(1))[1][0]
    np.testing.assert_allclose(gain, [[0, (5**0.5 - 1) / 2]], atol=1e-6)


def test_two_inputs_are_allocated_as_by_bounded_least_squares():
    random, limit = np.random.default_rng(0), np.array([1.0, 2.0])
    roots, wanted = random.normal(size=(100, 2, 2)), random.normal(0, 3, (100, 2))
    found = allocate(wanted, limit, np.linalg.inv(roots.swapaxes(1, 2) @ roots))[0]
    for root, aim, w in zip(roots, wanted, found, strict=True):
        best = lsq_linear(root, root @ aim, (-limit, limit), 'bvls').x
        np.testing.assert_allclose(w, best, atol=1e-6)

from decimal import Decimal, getcontext

import numpy as np
import pytest

from btmbrl_ros.problem.barrier import WALL, Barrier


def random_barrier(seed):
    random = np.random.default_rng(seed)
    lower = random.uniform(-10, 10, 3)
    upper = lower + random.uniform(0.1, 10, 3)
    return Barrier(lower, upper, lower + random.uniform(0.05, 0.95, 3) * (upper - lower)), random


@pytest.mark.parametrize('x', [1e-300, -1e-12, 0.3, -6.5, 5 - 1e-12, -7 + 1e-12])
def test_it_matches_the_printed_formula_in_exact_arithmetic(x):
    getcontext().prec = 400
    a, big_a, y = Decimal(-7), Decimal(5), Decimal(x)
    exact = float((big_a * (a - y) / (a * (big_a - y))).ln())
    barrier = Barrier(np.array([-7.0]), np.array([5.0]), np.zeros(1))
    assert barrier(np.array([x]))[0] == pytest.approx(exact, rel=1e-14, abs=0)
    assert barrier.inverse(np.array([exact]))[0] == pytest.approx(x, rel=1e-14, abs=0)


@pytest.mark.parametrize('seed', range(5))
def test_inverse_and_slope_agree_with_the_function(seed):
    barrier, random = random_barrier(seed)
    x = barrier.lower + random.uniform(0.001, 0.999, (50, 3)) * (barrier.upper - barrier.lower)
    s = barrier(x)
    np.testing.assert_allclose(barrier.inverse(s), x, atol=1e-12)
    difference = (barrier(x + 1e-8) - barrier(x - 1e-8)) / 2e-8
    np.testing.assert_allclose(barrier.slope(s), difference, rtol=1e-5)
    assert not barrier(barrier.centre).any()


def test_it_is_finite_on_and_beyond_the_walls():
    barrier, _ = random_barrier(0)
    for x, sign in ((barrier.upper, 1), (barrier.upper + 1e6, 1), (barrier.lower - 1, -1)):
        s = barrier(x)
        assert np.isfinite(s).all()
        assert (sign * s > WALL).all()

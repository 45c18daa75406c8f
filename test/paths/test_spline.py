"""The curve through a path's points, against SciPy's Bernstein polynomials and closed forms."""

import numpy as np
import pytest
from scipy.interpolate import BPoly

from btmbrl_ros.paths.spline import Spline, through


@pytest.mark.parametrize('seed', range(5))
def test_it_is_the_hermite_polynomial_of_its_knots(seed):
    random = np.random.default_rng(seed)
    times, knots = random.uniform(0.01, 2, 6).cumsum(), random.normal(size=(6, 3, 2))
    t, theirs = random.uniform(times[0], times[-1], 50), BPoly.from_derivatives(times, knots)
    for order in range(3):
        assert Spline(times, knots)(t)[:, order] == pytest.approx(theirs(t, order), abs=1e-6)


def test_outside_its_times_it_coasts():
    curve = Spline(np.array([1.0]), np.array([[[0.5], [2.0], [7.0]]]))
    assert curve(np.array([0.75, 1.0, 2.0]))[..., 0].tolist() == [
        [0, 2, 0],
        [0.5, 2, 7],
        [2.5, 2, 0],
    ]


def test_two_poses_give_the_move_of_least_jerk():
    u = np.linspace(0, 1, 11)
    found = through(np.array([0.0, 2.0]), np.array([[1.0], [4.0]]), None, None)(2 * u)
    assert found[:, 0, 0] == pytest.approx(1 + 3 * u**3 * (10 - 15 * u + 6 * u**2))


@pytest.mark.parametrize(('step', 'error'), [(0.1, 2e-3), (0.02, 1e-5), (0.002, 1e-7)])
def test_the_positions_of_a_sampled_motion_give_it_back(step, error):
    times, t = np.arange(0, 3 + step / 2, step), np.linspace(0.2, 2.8, 999)
    found = through(times, np.sin(2 * times + 0.3)[:, None], None, None)(t)[..., 0].T
    assert found[0] == pytest.approx(np.sin(2 * t + 0.3), abs=error)
    assert found[1] == pytest.approx(2 * np.cos(2 * t + 0.3), abs=10 * error / step)


@pytest.mark.parametrize('seed', range(20))
def test_it_does_not_swing_past_poses_and_stands_still_between_equal_ones(seed):
    random = np.random.default_rng(seed)
    times, q = random.uniform(0.2, 3, 8).cumsum(), random.uniform(-1, 1, (8, 3))
    q[4] = q[3]
    curve = through(times, q, None, None)
    assert curve(times)[:, 0] == pytest.approx(q, abs=1e-12)
    for k in range(7):
        between = curve(np.linspace(times[k], times[k + 1], 50))[:, 0]
        assert (between > q[k : k + 2].min(axis=0) - 1e-12).all()
        assert (between < q[k : k + 2].max(axis=0) + 1e-12).all()

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from btmbrl_ros import load_config
from btmbrl_ros.assembly.parts import build_estimator

THETA = np.array([5.3, 1.1, 8.45, 2.35])
MODEL = load_config('manipulator').model


def swing(t, x):
    """A torque that keeps both joints moving at over 1 rad/s."""
    wanted = 2.5 * np.array([np.sin(3 * t), np.cos(5 * t)])
    return np.array([25.0, 4.0]) * (wanted - x[2:]) - x[:2]


def motion(seconds, theta=lambda t: THETA, push=lambda t: 0.0, jitter=0.0, seed=0):
    """Yield (t, x, torque held since the last sample), by SciPy's integrator."""
    random, t, x, u = np.random.default_rng(seed), 0.0, np.zeros(4), np.zeros(2)
    while t < seconds:
        yield t, x, u
        u, dt = swing(t, x), 0.004 * (1 + jitter * random.uniform(-1, 1))
        given = u + push(t), theta(t)
        x = solve_ivp(lambda _, y, *a: MODEL.rate(y, *a), (0, dt), x, args=given, first_step=dt).y[
            :, -1
        ]
        t += dt


@pytest.fixture(scope='module')
def clean():
    return list(motion(4.0, jitter=0.5))


def feed(samples, preset='manipulator', **changes):
    estimator = build_estimator(
        load_config(preset, {k.replace('__', '.'): v for k, v in changes.items()})
    )
    return estimator, [estimator.update(*sample) for sample in samples]


def test_uneven_samples_give_theta_within_a_tenth_of_a_percent(clean):
    estimator, estimates = feed(clean)
    np.testing.assert_allclose(estimator.theta, THETA, rtol=1e-3)
    assert estimates[-1].full_rank
    assert not estimates[0].full_rank
    assert estimator.report()['unidentified'] == []


@pytest.mark.parametrize('seed', range(3))
def test_noise_and_lost_messages_stay_within_the_reported_deviation(clean, seed):
    random = np.random.default_rng(seed)
    kept = [sample for sample in clean if random.random() > 0.05]
    _, estimates = feed((t, x + random.uniform(-1e-3, 1e-3, 4), u) for t, x, u in kept)
    error = np.abs(estimates[-1].theta - THETA)
    assert (error < 0.01 * THETA).all()
    assert (error < 3 * estimates[-1].deviation).all()


def test_it_follows_friction_that_doubles():
    estimator, _ = feed(motion(4.0, theta=lambda t: THETA * (1 if t < 2 else 2)))
    np.testing.assert_allclose(estimator.theta, 2 * THETA, rtol=0.01)


def test_a_push_leaves_the_estimate_alone():
    _, estimates = feed(motion(3.0, push=lambda t: np.array([20.0, -5.0]) * (2 < t < 2.2)))
    np.testing.assert_allclose([e.theta for e in estimates[400:]] / THETA, 1, atol=0.01)


def test_noise_at_rest_teaches_nothing():
    random = np.random.default_rng(0)
    estimator, estimates = feed(
        (k * 0.004, random.uniform(-1e-3, 1e-3, 4), np.zeros(2)) for k in range(3000)
    )
    assert estimator.theta.tolist() == [5.0] * 4
    assert len(estimator.report()['unidentified']) == 4
    assert not estimates[-1].full_rank


def test_gaps_jumps_and_wild_values_do_no_harm(clean):
    samples = [(t + 100 * (k > 300) - 500 * (k > 500), x, u) for k, (t, x, u) in enumerate(clean)]
    samples[600] = samples[600][0], np.full(4, 1e200), samples[600][2]
    samples[700] = *samples[700][:2], np.full(2, np.nan)
    with np.errstate(all='ignore'):
        estimator, _ = feed(samples)
    np.testing.assert_allclose(estimator.theta, THETA, rtol=2e-3)


def test_the_estimate_stays_in_the_prior_range_and_a_fixed_parameter_stays_fixed(clean):
    _, estimates = feed(
        clean,
        theta__lower=[0, 1.1, 0, 0],
        theta__initial=[5, 1.1, 5, 5],
        theta__upper=[20, 1.1, 7, 20],
    )
    found = np.array([estimate.theta for estimate in estimates])
    assert (found[:, 1] == 1.1).all()
    assert found[:, 2].max() == found[-1, 2] == 7
    assert estimates[-1].full_rank


@pytest.mark.parametrize('law', ['printed', 'authors'])
@pytest.mark.parametrize('gain', [1e9, 1e12])
def test_the_papers_laws_are_stable_at_any_stiffness(clean, law, gain):
    estimator, _ = feed(clean, 'manipulator_paper', estimator__law=law, estimator__gain=gain)
    np.testing.assert_allclose(estimator.theta, THETA, rtol=0.01)


def test_the_papers_filters_stop_at_their_bound(clean):
    _, estimates = feed(clean, 'manipulator_paper', estimator__bound=0.5)
    first = next(k for k, estimate in enumerate(estimates) if estimate.stopped)
    assert 0 < estimates[first - 1].excitation < estimates[first].excitation
    assert estimates[-1].excitation == estimates[first].excitation

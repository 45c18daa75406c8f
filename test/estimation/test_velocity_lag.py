"""The correction of velocities that a driver has filtered, on a sine."""

import numpy as np
import pytest

from btmbrl_ros import load_config
from btmbrl_ros.estimation.velocity_lag import VelocityLag

OMEGA = 4.0


@pytest.fixture
def config():
    pytest.importorskip('pinocchio')
    return load_config('arm', {'noise_bound': 2e-4, 'velocity_noise_bound': 0.005})


def swing(config, tau, seconds):
    """Return the times, the true velocities and the readings of four joints."""
    t = np.arange(0, seconds, config.sampling.period)
    phasor = 0.3 * np.exp(1j * (OMEGA * t[:, None] + np.arange(4)))
    velocity = 1j * OMEGA * phasor
    x = np.hstack([phasor.real, (velocity / (1 + 1j * OMEGA * tau)).real])
    noise = np.repeat([2e-4, 0.005], 4) * np.random.default_rng(0).uniform(-1, 1, x.shape)
    return t, velocity.real, x + noise


def corrected(config, times, states):
    lag = VelocityLag(config.limits, config.sampling)
    return np.array([lag.corrected(t, x) for t, x in zip(times, states, strict=True)])


def test_most_of_a_lag_is_taken_out(config):
    t, true, x = swing(config, tau=0.05, seconds=1)
    before = np.abs(x[:, 4:] - true)[-100:].max()
    after = np.abs(corrected(config, t, x)[:, 4:] - true)[-100:].max()
    assert after < before / 4


def test_velocities_without_a_lag_are_left_as_they_are(config):
    t, _, x = swing(config, tau=0.0, seconds=2)
    assert (corrected(config, t, x) == x).all()


def test_an_absurd_state_leaves_no_trace(config):
    t, _, x = swing(config, tau=0.0, seconds=1)
    x[200] = 1e9
    assert (corrected(config, t, x) == x).all()

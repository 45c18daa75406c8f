"""What is sent when torques or joint states stop coming."""

import numpy as np
import pytest
from bench import backend_of
from messages import JOINTS, MS, message

from btmbrl_ros import load_config
from btmbrl_ros.drivers.parts import build_arbiter


@pytest.fixture(scope='module')
def config():
    return load_config('manipulator')


def test_a_torque_is_used_until_exactly_command_timeout(config):
    arbiter, x = build_arbiter(config, lambda _: None), np.zeros(4)
    arbiter.publish_state(0, x, np.zeros(2))
    arbiter.receive_torque(0, lambda: np.array([1.0, 0.5]))
    torques = [arbiter.torque(k * 4 * MS, x, None).tolist() for k in range(300)]
    assert torques[:26] == [[1.0, 0.5]] * 26 and torques[26][0] < 1
    assert torques[-1] == pytest.approx([0, 0], abs=1e-3)
    assert (arbiter.mode, arbiter.holds) == ('holding', 1)


def hardware(config, duration=None):
    sent = []
    arbiter, backend = backend_of(config, lambda _: None, lambda c: sent.append(c.effort), duration)
    backend.assembler.pace.rate = config['rate']
    return backend, arbiter, sent


def feed(backend, now, stamp):
    backend.assembler.add(message(stamp, JOINTS, [1 + 2 * stamp / 1e9] * 2, [2, 2]), now)
    backend.step(now)
    backend.tick(now)


def test_a_frozen_driver_counts_as_stopped(config):
    backend, _, sent = hardware(config)
    for k in range(10):
        feed(backend, k * 4 * MS, 5)
    assert backend.in_outage and sent[0][0] < 0 and sent[-1].tolist() == [0, 0]


def test_a_guard_that_raises_leaves_the_safe_command(config):
    backend, arbiter, sent = hardware(config)
    feed(backend, 0, 5)
    arbiter.guard.hold = None
    with pytest.raises(TypeError):
        feed(backend, 4 * MS, 5 + 4 * MS)
    assert sent[0][0] < 0 and sent[-1].tolist() == [0, 0]


def test_a_timed_run_without_a_robot_ends_and_says_why(config):
    backend, _, sent = hardware(config, 1.0)
    backend.tick(6000 * MS)
    assert backend.done and 'no joint state' in backend.failure and not sent

"""From joint states as drivers send them to samples."""

import math

import numpy as np
import pytest
from messages import JOINTS, MS, message

from btmbrl_ros import load_config, topics
from btmbrl_ros.diagnostics import Notices
from btmbrl_ros.drivers.joint_states import JointStateAssembler


@pytest.fixture(scope='module')
def config():
    return load_config('manipulator')


def readings(config, arrivals):
    assembler, found = (
        JointStateAssembler(config.model, config.limits, config.sampling, Notices()),
        [],
    )
    for arrival, each in arrivals:
        assembler.add(each, arrival)
        found.append(assembler.reading())
    return [reading for reading in found if reading is not None]


@pytest.mark.parametrize(('driver', 'every'), [(1000, 4), (500, 2), (300, 1), (250, 1), (100, 1)])
def test_a_fast_driver_is_thinned_to_no_less_than_the_rate(config, driver, every):
    times = [round((k + 1) * 1e9 / driver) for k in range(200)]
    found = readings(config, [(t, message(t, JOINTS, [0, 0], [0, 0])) for t in times])
    assert np.diff([r.now for r in found[2:]]) == pytest.approx(every * 1e9 / driver, abs=2)


def test_the_parts_of_a_split_state_pair_up_when_the_first_is_missed(config):
    parts = [
        (k * 4 * MS, message(k * 4 * MS, [name], [k / 100], [0]))
        for k in range(1, 12)
        for name in JOINTS
    ]
    found = readings(config, parts[1:])
    assert len(found) >= 8 and all(r.x[0] == r.x[1] for r in found[1:])


def test_time_only_goes_forward_whatever_the_stamps(config):
    random = np.random.default_rng(2)
    for _ in range(20):
        offset, arrivals = 10**12, []
        for k in range(1, 300):
            if random.random() < 0.02:
                offset += int(random.choice([-5e9, -4e7, 3e9]))
            stamp = int(random.choice([offset + k * 4 * MS, 0, offset], p=[0.96, 0.02, 0.02]))
            arrivals.append((k * 4 * MS, message(stamp, JOINTS, [k / 250, 0], [1, 0])))
        found = readings(config, arrivals)
        assert len(found) > 200 and (np.diff([r.now for r in found]) > 0).all()
        assert found[-1].now / 1e9 == pytest.approx(found[-1].x[0] - found[0].x[0], abs=0.05)


def test_the_error_of_an_estimated_velocity_is_bounded(config):
    random, times = np.random.default_rng(3), np.arange(1, 500) * 4 * MS
    noise = random.uniform(-1e-3, 1e-3, (len(times), 2))
    q = np.sin(5e-9 * times)[:, None] + noise
    found = readings(
        config, [(t, message(t, JOINTS, row)) for t, row in zip(times, q, strict=True)]
    )
    for reading in found[3:]:
        true = 5 * math.cos(5e-9 * (reading.now + times[0]))
        assert np.abs(reading.x[2:] - true).max() <= reading.velocity_error < 1


@pytest.mark.parametrize('speed', [3.0, -3.0])
def test_a_wrapping_angle_is_followed_for_several_turns(config, speed):
    angles = speed * 0.004 * np.arange(2000)
    arrivals = [
        (
            k * 4 * MS,
            message((k + 1) * 4 * MS, JOINTS, [math.remainder(q, math.tau), 0], [speed, 0]),
        )
        for k, q in enumerate(angles)
    ]
    assert [r.x[0] for r in readings(config, arrivals)] == pytest.approx(angles)


def test_a_second_publisher_of_zeros_and_a_simulator_are_not_believed(config):
    arrivals = []
    for k in range(1, 50):
        t = k * 4 * MS
        arrivals.append((t, message(t, JOINTS, [2, 2], [0, 0])))
        arrivals.append((t + 1, message(t + 1, JOINTS, [2.1, 2], [0, 0], (), topics.SIMULATED)))
        if k % 5 == 0:
            arrivals.append((t + MS, message(t + MS, JOINTS, [0, 0])))
    found = readings(config, arrivals)
    assert len(found) == 49 and all(r.x.tolist() == [2, 2, 0, 0] for r in found)

"""The estimator and the learner on a stream of messages."""

import numpy as np
import pytest

from btmbrl_ros import load_config, topics
from btmbrl_ros.sim.parts import build_plant
from btmbrl_ros.streaming import StreamingEstimator, StreamingLearner


@pytest.fixture(scope='module')
def config():
    return load_config('manipulator')


def test_lost_samples_do_not_bias_theta(config):
    plant, stream, random = (
        build_plant(config),
        StreamingEstimator(config),
        np.random.default_rng(1),
    )
    for k in range(600):
        if k % 50 != 49:
            tag = topics.Tag(10**18 + plant.now, 10**18, 0, k, (0.0, 0.0))
            stream.update(topics.Sample(tag, plant.measure(), plant.applied))
        # The torque before each lost sample is the one that a bridged gap would get wrong.
        plant.command(np.array([90.0, -25.0]) if k % 50 == 48 else random.normal(size=2))
        plant.advance(plant.interval())
    assert stream.missed == 11
    assert stream.estimator.theta == pytest.approx(config['plant.theta'], rel=0.03)


@pytest.mark.parametrize('preset', ['manipulator', 'manipulator_paper', 'arm', 'cart_pole'])
def test_after_a_reset_both_answer_as_new_ones_do(preset):
    if preset == 'arm':
        pytest.importorskip('pinocchio')
    config = load_config(preset)
    plant, used = build_plant(config), (StreamingEstimator(config), StreamingLearner(config))
    pairs, goal = [used], tuple(config.task.first_goal(plant.x) + 0)
    for k in range(120):
        if k == 60:
            pairs.append((StreamingEstimator(config), StreamingLearner(config)))
        tag, torques = topics.Tag(10**18 + plant.now, 10**18, int(k >= 60), k, goal), []
        for estimator, learner in pairs:
            estimate = estimator.update(topics.Sample(tag, plant.measure(), plant.applied))
            torques.append(learner.act(tag, estimate))
            learner.learn()
        assert torques[0].tolist() == torques[-1].tolist(), k
        plant.command(torques[0])
        plant.advance(plant.interval())

"""The layout of the messages."""

import numpy as np
import pytest
from messages import JOINTS, message

from btmbrl_ros import InputError, load_config, topics
from btmbrl_ros.estimation.estimate import Estimate


@pytest.fixture(scope='module')
def config():
    return load_config('manipulator')


@pytest.mark.parametrize('preset', ['manipulator', 'two_state', 'arm'])
def test_messages_are_read_back_exactly(preset):
    if preset == 'arm':
        pytest.importorskip('pinocchio')
    model, random = load_config(preset).model, np.random.default_rng(0)
    layout, goal = topics.Layout(model), random.normal(size=len(model.goal_names))
    tag = topics.Tag(1_700_000_000_123_456_789, 17, 2, 3, tuple(goal.tolist()))
    x, u = random.normal(size=model.states), random.normal(size=model.inputs)
    sample = layout.read_state(message(tag.stamp, *layout.state(x, u), tag.frame_id()))
    assert sample.tag == tag and (sample.x == x).all() and (sample.applied == u).all()
    theta, extras = random.normal(size=(2, model.parameters)), random.random(len(model.extra_names))
    estimate = Estimate(x, goal, u, *theta, 0.25, True, False, extras)
    read = layout.read_estimate(message(1, *layout.estimate(estimate)))
    assert all(map(np.array_equal, read, estimate))
    # The first bag layout ends before the extras.
    names, values, *_ = layout.estimate(estimate)
    end = names.index('stopped') + 1
    read = layout.read_estimate(message(1, names[:end], values[:end]))
    assert all(map(np.array_equal, read[:-1], estimate)) and not read.extras.size


def test_names_decide_the_order_of_a_torque(config):
    layout = topics.Layout(config.model)
    assert layout.read_torque(message(1, JOINTS[::-1], effort=[1, 2])).tolist() == [2, 1]
    with pytest.raises(InputError, match='expected the names'):
        layout.read_torque(message(1, ('joint1', 'wrist'), effort=[1, 2]))

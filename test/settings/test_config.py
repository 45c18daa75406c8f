"""The typed values that a configuration hands to the parts."""

import copy
import math
import pickle
import typing

import pytest

from btmbrl_ros import load_config
from btmbrl_ros.drivers.hardware import Watchdog
from btmbrl_ros.estimation.least_squares import Windowing
from btmbrl_ros.learning.bellman_extrapolation.actor_critic import Gains
from btmbrl_ros.learning.bellman_extrapolation.basis import ExtrapolationPoints
from btmbrl_ros.learning.learner import LearnerOptions
from btmbrl_ros.learning.policy_iteration.actor_critic import Rounds
from btmbrl_ros.settings.declared import PARAMETERS
from btmbrl_ros.sim.plant import PlantSettings, Pushes

GROUPS = [
    ('estimator', Windowing),
    ('learner', ExtrapolationPoints),
    ('learner', Gains),
    ('learner', LearnerOptions),
    ('learner', Rounds),
    ('plant', PlantSettings),
    ('plant.push', Pushes),
    ('hardware', Watchdog),
]


@pytest.mark.parametrize(('prefix', 'kind'), GROUPS)
def test_each_field_of_a_group_has_the_type_of_its_parameter(prefix, kind):
    for name, hint in typing.get_type_hints(kind).items():
        parameter = PARAMETERS[f'{prefix}.{name}']
        wanted = parameter.kind
        if parameter.length is not None:
            wanted = tuple[wanted, wanted] if parameter.length == 2 else tuple[wanted, ...]
        assert hint in (wanted, wanted | None), name


def test_the_typed_values_are_those_of_the_parameters():
    changes = {'rate': 200, 'max_delay': 0.01, 'guard.lost_samples': 1, 'limits.effort': None}
    changes |= {'theta.lower': [1] * 4, 'theta.initial': [2] * 4, 'theta.upper': [5] * 4}
    config = load_config('manipulator', {**changes, 'cost.r': [2, 3], 'goal': [1, -1]})
    task, sampling = config.task, config.sampling
    assert (sampling.period, sampling.hold, sampling.horizon) == pytest.approx((0.005, 0.01, 0.02))
    assert task.limits.width.tolist() == [12] * 4 and task.limits.effort.tolist() == [math.inf] * 2
    assert task.prior.deviation == pytest.approx([3**0.5] * 4)
    assert task.weights.r.tolist() == [[2, 0], [0, 3]] and task.weights.bound is None
    assert task.at_rest(task.goal).tolist() == [1, -1, 0, 0]


def test_a_configuration_can_be_sent_to_a_worker_and_copied():
    config = load_config('two_state', {'rate': 123})
    for other in (pickle.loads(pickle.dumps(config)), copy.deepcopy(config)):
        assert dict(other) == dict(config) and other.model is not config.model

"""The command arbiter of a configuration."""

from collections.abc import Callable

from btmbrl_ros.assembly.loading import load_config
from btmbrl_ros.assembly.parts import build_follower, build_guard, build_learner
from btmbrl_ros.bags.guard_calls import RecordedGuard
from btmbrl_ros.drivers.arbiter import CommandArbiter
from btmbrl_ros.drivers.local_policy import LocalPolicy
from btmbrl_ros.guard.safety_filter import SafetyFilter
from btmbrl_ros.settings.config import Config
from btmbrl_ros.topics import NANOSECONDS, Sample


def is_local(config: Config) -> bool:
    """Tell whether the plant node answers by itself. In lockstep it waits for the learner."""
    return config['torque_source'] == 'plant' and not config['plant.lockstep']


def build_arbiter(
    config: Config, publish: Callable[[Sample], None], recorded: bool = False
) -> CommandArbiter:
    """Return a new arbiter, with its guard and its follower."""
    timeout = round(config['command_timeout'] * NANOSECONDS)
    policy = None
    if is_local(config):
        learner = build_learner(load_config(config, {'learner.pace': 0}))
        policy = LocalPolicy(learner, config.task, config.sampling)
    kind = RecordedGuard if recorded else SafetyFilter
    parts = build_guard(config, kind), build_follower(config)
    return CommandArbiter(config.task, *parts, timeout, config['autostart'], publish, policy)

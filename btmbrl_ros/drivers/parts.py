"""The command arbiter of a configuration."""

from collections.abc import Callable

from btmbrl_ros.assembly.parts import build_follower, build_guard
from btmbrl_ros.drivers.arbiter import CommandArbiter
from btmbrl_ros.settings.config import Config
from btmbrl_ros.topics import NANOSECONDS, Sample


def build_arbiter(config: Config, publish: Callable[[Sample], None]) -> CommandArbiter:
    """Return a new arbiter, with its guard and its follower."""
    timeout = round(config['command_timeout'] * NANOSECONDS)
    parts = build_guard(config), build_follower(config)
    return CommandArbiter(config.task, *parts, timeout, config['autostart'], publish)

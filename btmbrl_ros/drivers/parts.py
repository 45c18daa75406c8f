"""The command arbiter of a configuration."""

from collections.abc import Callable

from btmbrl_ros.assembly.parts import build_guard
from btmbrl_ros.drivers.arbiter import CommandArbiter
from btmbrl_ros.settings.config import Config
from btmbrl_ros.topics import NANOSECONDS, Sample


def build_arbiter(config: Config, publish: Callable[[Sample], None]) -> CommandArbiter:
    """Return a new arbiter, with its guard."""
    timeout = round(config['command_timeout'] * NANOSECONDS)
    return CommandArbiter(config.task, build_guard(config), timeout, config['autostart'], publish)

"""What `path.file` means for a run. Only whoever keeps the path reads it: loading does not."""

from pathlib import Path

import numpy as np

from btmbrl_ros.assembly.loading import load_config
from btmbrl_ros.errors import InputError
from btmbrl_ros.guard.arm.constants import MEASURING_TIME
from btmbrl_ros.paths.csv_file import read_path
from btmbrl_ros.paths.follower import Follower
from btmbrl_ros.paths.spline import Spline
from btmbrl_ros.settings.config import Config

#: A run lasts so many times as long as its path, which may wait for the arm, and so many seconds
#: more, in which the arm settles. Choices.
_SLOWER, _SETTLING = 1.05, 1.0


def curve_of(config: Config) -> Spline | None:
    """Return the curve of `path.file`, if that is set, or raise `InputError`."""
    if config['path.file'] is None:
        return None
    try:
        return read_path(Path(config['path.file']).expanduser(), config.task)
    except InputError as error:
        raise _refusal(config, str(error)) from None


def at_path_start(config: Config) -> Config:
    """Return a configuration whose simulated arm is where its path starts, or raise `InputError`.

    Without `plant.x0`, it rests at the first point.
    """
    curve = curve_of(config)
    if curve is None or config['plant.backend'] == 'hardware':
        return config
    if config.given.get('plant.x0') is None:
        first = curve.knots[0, 0]
        config = load_config(config, {'plant.x0': np.append(first, 0 * first).tolist()})
    try:
        trial = Follower(config.task, config.sampling, config['path.tolerance'])
        trial.follow(curve, config.array('plant.x0'))
    except InputError as error:
        reason = str(error).removeprefix('path: ')
        raise _refusal(config, f'{reason} (plant.x0 says where the arm starts)') from None
    return config


def path_duration(config: Config) -> float | None:
    """Return the seconds that a run takes to follow its path, if it has one.

    They include the wait while the guard measures the arm.
    """
    curve = curve_of(config)
    if curve is None:
        return None
    measures = config['guard.enabled'] and not config.model.known_gain
    return round(measures * MEASURING_TIME + _SLOWER * float(curve.times[-1]) + _SETTLING, 2)


def _refusal(config: Config, reason: str) -> InputError:
    return InputError(f'path.file: {config["path.file"]}: {reason}')

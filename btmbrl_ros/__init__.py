"""Safe model-based reinforcement learning for torque-controlled robots."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from btmbrl_ros.assembly.loading import load_config
    from btmbrl_ros.controller import Controller, Guard
    from btmbrl_ros.errors import InputError
    from btmbrl_ros.models.base import Model
    from btmbrl_ros.sim.loop import simulate

__version__ = '0.1.0'
__all__ = ['Controller', 'Guard', 'InputError', 'Model', 'load_config', 'simulate']

# Imported on first use: the programs must limit BLAS's threads before NumPy loads.
_HOMES = {
    'Controller': 'controller',
    'Guard': 'controller',
    'InputError': 'errors',
    'Model': 'models.base',
    'load_config': 'assembly.loading',
    'simulate': 'sim.loop',
}


def __getattr__(name: str) -> object:
    if name == 'gym':  # It needs an extra.
        return importlib.import_module(f'{__name__}.gym')
    if name not in _HOMES:
        raise AttributeError(f'module {__name__!r} has no attribute {name!r}')
    return getattr(importlib.import_module(f'{__name__}.{_HOMES[name]}'), name)


def __dir__() -> list[str]:
    return [*__all__, '__version__']

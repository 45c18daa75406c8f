"""The public controller: that of `control/`, which does no I/O, with checkpoints."""

from __future__ import annotations

import weakref
from typing import TYPE_CHECKING, Any

from btmbrl_ros.arrays import Array
from btmbrl_ros.control import controller
from btmbrl_ros.errors import InputError
from btmbrl_ros.records.keeper import Keeper

if TYPE_CHECKING:
    from btmbrl_ros.settings.config import Config


class Controller(controller.Controller):
    """What the three nodes compute, for a loop of your own.

    It starts from `checkpoint.load`, and writes `checkpoint.save` at intervals and at exit.
    """

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._keeper = None
        if config['checkpoint.load'] is not None or config['checkpoint.save'] is not None:
            self._keeper = Keeper(config, {'estimator': self._estimator, 'learner': self._learner})
            weakref.finalize(self, self._keeper.close)
        self._target = config['checkpoint.save']

    def step(self, t: float, x: Any, applied: Any = None) -> Array:
        u = super().step(t, x, applied)
        if self._keeper is not None:
            self._keeper.tick()
        return u

    def save(self) -> None:
        """Write `checkpoint.save` now, and wait for the disk."""
        if self._keeper is None or self._target is None:
            raise InputError('checkpoint.save: must be set to save a checkpoint')
        if not self._keeper.save():
            raise OSError(f'{self._target} could not be written')

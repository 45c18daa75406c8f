"""Checkpoints of a whole simulation, from which it goes on as if never stopped."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from btmbrl_ros.control.stateful import branch
from btmbrl_ros.errors import InputError
from btmbrl_ros.records import learned
from btmbrl_ros.records.checkpoint import LEARNED, Part
from btmbrl_ros.records.keeper import Keeper

if TYPE_CHECKING:
    from btmbrl_ros.control.controller import Controller
    from btmbrl_ros.settings.config import Config
    from btmbrl_ros.sim.plant import SimulatedPlant

#: Parameters that do not change what a simulation computes.
_BOOKKEEPING = ('checkpoint.', 'record.', 'preset')


class SimulationKeeper(Keeper):
    """Saves the plant and the guard too, and restores them if the parameters are the same."""

    def __init__(
        self,
        config: Config,
        plant: SimulatedPlant,
        controller: Controller,
        warn: Callable[[str], None],
    ) -> None:
        owners: dict[str, learned.Learned]
        owners = {'estimator': controller._estimator, 'learner': controller._learner}
        super().__init__(config, owners, warn)
        self._config, self._plant, self._controller = config, plant, controller
        self._end = 0
        #: Whether the run goes on from the loaded sample, and not just with what was learned.
        self.resumed = False
        saved = self.loaded.get('simulation')
        if saved is not None and config['checkpoint.resume']:
            try:
                ours, theirs = self._parameters(), saved.facts['parameters']
                changed = [name for name in ours if theirs.get(name, ours[name]) != ours[name]]
                if changed:
                    warn(
                        f'the checkpoint has other values of {", ".join(changed)}, so the plant '
                        'starts anew with what was learned'
                    )
                else:
                    self._resume(saved)
            except (AttributeError, KeyError, TypeError, ValueError) as error:
                raise InputError(
                    f'checkpoint.load: {config["checkpoint.load"]}: the simulation cannot be '
                    f'resumed ({error!s:.80}); set checkpoint.resume to false'
                ) from None

    def extend(self, nanoseconds: int) -> int:
        """Return when this run ends. It is counted from where the last was meant to end."""
        self._end += nanoseconds
        return self._end

    def _resume(self, saved: Part) -> None:
        plant, rest = branch(saved.state, 'plant'), branch(saved.state, 'controller')
        learned.check_state('plant', plant, self._plant.state())
        for name in LEARNED:
            rest |= {f'{name}.{key}': value for key, value in self.loaded[name].state.items()}
        self._plant.restore(plant)
        self._controller.restore(rest)
        self._end, self.resumed = int(saved.state['end']), True

    def _parts(self) -> dict[str, Part]:
        state = {f'plant.{key}': value for key, value in self._plant.state().items()}
        for key, value in self._controller.state().items():
            if key.partition('.')[0] not in LEARNED:
                state[f'controller.{key}'] = value
        state['end'] = np.array(min(self._end, self._plant.now))
        return {**super()._parts(), 'simulation': Part({'parameters': self._parameters()}, state)}

    def _parameters(self) -> dict[str, Any]:
        config = self._config
        names = (name for name in config if not name.startswith(_BOOKKEEPING))
        return json.loads(json.dumps({name: config[name] for name in names}))

"""Checkpoints of a whole simulation, from which it goes on as if never stopped."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from btmbrl_ros.checkpoints import compatibility
from btmbrl_ros.checkpoints.archive import LEARNED, VERSION, Part
from btmbrl_ros.checkpoints.checkpointer import Checkpointer
from btmbrl_ros.checkpoints.migration import NEW_DEFAULTS, migrated
from btmbrl_ros.checkpoints.schema import (
    CONTROL_LOOP,
    PLANT,
    State,
    branch,
    dump,
    prefixed,
    restore,
)
from btmbrl_ros.controller import ControlLoop
from btmbrl_ros.errors import InputError
from btmbrl_ros.settings.config import Config
from btmbrl_ros.settings.declared import PARAMETERS
from btmbrl_ros.sim.plant import SimulatedPlant

#: Parameters that do not change what a simulation computes.
_BOOKKEEPING = ('checkpoint.', 'record.', 'preset', 'torque_source', 'hardware.priority')


class SimulationCheckpointer(Checkpointer):
    """Saves the plant and the guard too, and restores them if the parameters are the same."""

    def __init__(
        self,
        config: Config,
        plant: SimulatedPlant,
        controller: ControlLoop,
        warn: Callable[[str], None],
    ) -> None:
        super().__init__(config, controller.learned, warn)
        self._config, self._plant, self._controller = config, plant, controller
        self._end = 0
        #: Whether the run goes on from the loaded sample, and not just with what was learned.
        self.resumed = False
        saved = self.loaded.get('simulation')
        if saved is not None and config['checkpoint.resume']:
            try:
                ours, theirs = self._parameters(), saved.metadata['parameters']
                old_arm = saved.metadata['version'] == 1 and config['model'] == 'urdf'
                free = NEW_DEFAULTS if old_arm else ()
                # A parameter that the checkpoint does not know had its default then.
                theirs = {name: PARAMETERS[name].default for name in ours} | theirs
                changed = [name for name in ours if theirs[name] != ours[name] and name not in free]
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
        state = saved.state
        if saved.metadata['version'] < VERSION:
            state = migrated(state, self._state())
        plant, rest = branch(state, 'plant'), branch(state, 'controller')
        compatibility.check_state('plant', plant, dump(self._plant, PLANT))
        for name in LEARNED:
            rest |= prefixed(self.loaded[name].state, name)
        restore(self._plant, plant, PLANT)
        restore(self._controller, rest, CONTROL_LOOP)
        self._end, self.resumed = int(saved.state['end']), True

    def _state(self) -> State:
        state = prefixed(dump(self._plant, PLANT), 'plant')
        for key, value in dump(self._controller, CONTROL_LOOP).items():
            if key.partition('.')[0] not in LEARNED:
                state[f'controller.{key}'] = value
        state['end'] = np.array(min(self._end, self._plant.now))
        return state

    def _parts(self) -> dict[str, Part]:
        return {
            **super()._parts(),
            'simulation': Part({'parameters': self._parameters()}, self._state()),
        }

    def _parameters(self) -> dict[str, Any]:
        config = self._config
        names = (name for name in config if not name.startswith(_BOOKKEEPING))
        return json.loads(json.dumps({name: config[name] for name in names}))

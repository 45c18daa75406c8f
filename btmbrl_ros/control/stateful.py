"""How a part hands over, and takes back, all that it remembers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from btmbrl_ros.arrays import Array


class Stateful:
    """A part whose memory is the attributes named in `_memory`.

    Each is a number, a flag, an array, another `Stateful`, or None (left out of the state).
    The names are those in checkpoint files, so renaming one needs a migration.
    """

    _memory: ClassVar[tuple[str, ...]] = ()

    def state(self) -> dict[str, Array]:
        """Return a copy of the memory, by dotted name."""
        state = {}
        for attribute in self._memory:
            name, value = attribute.lstrip('_'), getattr(self, attribute)
            if isinstance(value, Stateful):
                state.update({f'{name}.{key}': item for key, item in value.state().items()})
            elif value is not None:
                state[name] = np.array(value)
        return state

    def restore(self, state: Mapping[str, Array]) -> None:
        """Take back what `state` returned, for the same configuration."""
        for attribute in self._memory:
            name, value = attribute.lstrip('_'), getattr(self, attribute)
            if isinstance(value, Stateful):
                value.restore(branch(state, name))
            elif name in state:
                saved = np.array(state[name])
                setattr(self, attribute, saved.item() if saved.ndim == 0 else saved)
            else:
                setattr(self, attribute, None)


def branch(state: Mapping[str, Array], name: str) -> dict[str, Array]:
    """Return the entries below `name`, without that prefix."""
    start = name + '.'
    return {key[len(start) :]: value for key, value in state.items() if key.startswith(start)}

"""A resolved configuration."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from btmbrl_ros.arrays import Array

if TYPE_CHECKING:
    from btmbrl_ros.models.base import Model


class Config(Mapping[str, Any]):
    """Every parameter by its dotted name, checked and read-only. Lists are tuples; unset is None.

    `model` is the model that the parameters describe. Make one with `load_config`, which also
    takes a Config and overrides, to give a changed copy.
    """

    def __init__(self, values: dict[str, Any], given: dict[str, Any], model: Model) -> None:
        self._values = values
        #: What the preset and the user said, before any default was derived from it.
        self.given = given
        self.model = model

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f'Config({self._values!r})'

    def __reduce__(self) -> tuple[Any, ...]:
        """Send the parameters to a worker process, which builds its own model."""
        from btmbrl_ros.settings.loading import load_config

        return load_config, (self.given,)

    def array(self, name: str) -> Array:
        """Return a list parameter as a new array."""
        return np.array(self[name], dtype=float)

    def effort(self) -> Array:
        """Return the torque limits, infinite where unset."""
        if self['limits.effort'] is None:
            return np.full(self.model.inputs, np.inf)
        return self.array('limits.effort')

    def matrix(self, name: str, size: int) -> Array:
        """Return a matrix parameter that is given by its diagonal or row by row."""
        values = self.array(name)
        return np.diag(values) if values.size == size else values.reshape(size, size)

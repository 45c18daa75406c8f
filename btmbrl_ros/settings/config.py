"""A resolved configuration: parameters by name, and the typed values that the parts take."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.models.base import Model
from btmbrl_ros.models.urdf.model import UrdfArm
from btmbrl_ros.problem.bounds import Limits, Prior
from btmbrl_ros.problem.cost import CostWeights
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.problem.workspace import Workspace
from btmbrl_ros.support.arrays import Array

Group = TypeVar('Group', bound=NamedTuple)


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

    @property
    def limits(self) -> Limits:
        rates = (self.per_joint(f'limits.{name}', np.inf) for name in Limits._fields[2:])
        return Limits(self.array('limits.lower'), self.array('limits.upper'), *rates)

    @property
    def prior(self) -> Prior:
        return Prior(*(self.array(f'theta.{name}') for name in Prior._fields))

    @property
    def sampling(self) -> Sampling:
        noise, of_velocity = self['noise_bound'], self['velocity_noise_bound']
        bounds = noise, noise if of_velocity is None else of_velocity
        return Sampling(self['rate'], self['max_delay'], self['guard.lost_samples'], *bounds)

    @cached_property
    def workspace(self) -> Workspace | None:
        planes, links = self.optional('workspace.planes'), self['workspace.links']
        if planes is None:
            return None
        if not isinstance(self.model, UrdfArm):
            raise InputError(
                f"workspace.planes: the model '{self['model']}' has no description, and so no "
                "links; use the preset 'arm', and set urdf"
            )
        return Workspace(self.model.chain, self.limits, planes, links, self['workspace.clearance'])

    @property
    def task(self) -> Task:
        model = self.model
        q, r = self.matrix('cost.q', model.states), self.matrix('cost.r', model.inputs)
        bound = self.optional('limits.effort') if self['cost.bounded_torque'] else None
        original = self['cost.coordinates'] == 'original'
        weights = CostWeights(q, r, original, bound, self.optional('cost.periods'))
        workspace = self.workspace if self.workspace and self.workspace.pairs.size else None
        return Task(model, self.limits, self.prior, weights, self.optional('goal'), workspace)

    def group(self, prefix: str, kind: type[Group]) -> Group:
        """Return a named tuple in which each field is the parameter `prefix.field`."""
        return kind._make(self[f'{prefix}.{name}'] for name in kind._fields)

    def array(self, name: str) -> Array:
        """Return a list parameter as a new array."""
        return np.array(self[name], dtype=float)

    def optional(self, name: str) -> Array | None:
        """Return a list parameter as a new array, or None if it is unset."""
        return None if self[name] is None else self.array(name)

    def effort(self) -> Array:
        """Return the torque limits, infinite where unset."""
        return self.per_joint('limits.effort', np.inf)

    def per_joint(self, name: str, unset: float) -> Array:
        """Return a parameter that has a value for each input, or `unset` for each."""
        return np.full(self.model.inputs, unset) if self[name] is None else self.array(name)

    def matrix(self, name: str, size: int) -> Array:
        """Return a matrix parameter that is given by its diagonal or row by row."""
        values = self.array(name)
        return np.diag(values) if values.size == size else values.reshape(size, size)

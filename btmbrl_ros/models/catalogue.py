"""From the `model` parameter to a model."""

import importlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from btmbrl_ros.errors import InputError, suggestion
from btmbrl_ros.models import model_file
from btmbrl_ros.models.base import Model
from btmbrl_ros.models.two_link import TwoLink
from btmbrl_ros.models.two_state import TwoState

BUILT_IN = ('two_link', 'two_state', 'urdf')
_URDF_ONLY = (
    'xacro_args',
    'drive.rotor_inertia',
    'drive.rotor_per_effort',
    'drive.friction_compensation',
    'plant.rotor_inertia',
    'plant.link_masses',
)


def build_model(values: Mapping[str, Any]) -> Model:
    """Return the model that the parameters name."""
    name = values['model'] or ''
    if 0 in (values['drive.torque_scale'] or ()):
        raise InputError('drive.torque_scale: a scale of zero would give no torque')
    if name == 'urdf':
        return importlib.import_module('btmbrl_ros.models.urdf').build(values)
    if values['urdf'] is not None:
        raise InputError(f"urdf: the model '{name}' reads no description; use the preset 'arm'")
    for option in ('plant.payload', 'plant.payload_centre', 'plant.friction'):
        if values[option] is not None:
            raise InputError(f"{option}: only for a URDF; for the model '{name}', set plant.theta")
    for option in _URDF_ONLY:
        if values[option]:
            raise InputError(f"{option}: only for a URDF, and the model is '{name}'")
    if name == 'two_link':
        return TwoLink(values['joints'])
    if values['joints'] is not None:
        raise InputError(f"joints: the model '{name}' is not an arm; its states are x1, x2, …")
    if name == 'two_state':
        return TwoState()
    in_file = model_file.is_named(name)
    if not (in_file or model_file.IMPORTED.fullmatch(name)):
        hint = suggestion(name, (*BUILT_IN, 'file.py:factory', 'package.module:factory'))
        raise InputError(f"model: '{name:.60}' is not known{hint}")
    module, _, factory = name.partition(':')
    try:
        if in_file:
            return _tried(model_file.factory(name)())
        return _tried(getattr(importlib.import_module(module), factory)())
    except Exception as error:  # The user's code may raise anything.
        reason = ' '.join(f'{type(error).__name__}: {error}'.split())
        if isinstance(error, ModuleNotFoundError) and error.name == module:
            reason += f'; to load it from a file, give its path, as in {module}.py:{factory}'
        raise InputError(f"model: '{name}' cannot be used: {reason}") from error


def _tried(model: object) -> Model:
    if not isinstance(model, Model):
        raise TypeError(f'the factory returned {type(model).__name__}, not a btmbrl_ros.Model')
    n, m, p = model.states, model.inputs, model.parameters
    if min(n, m, p) < 1:
        raise ValueError(
            'states, inputs and parameters must be at least 1; for a known parameter, make '
            'theta.lower and theta.upper equal'
        )
    batch = n + m + p  # Unlike every size, so that swapped axes show.
    shapes = tuple(np.shape(term) for term in model.terms(np.full((batch, n), 0.1)))
    for kind, size in (('state', n), ('input', m), ('parameter', p)):
        if len(getattr(model, f'{kind}_units')) != size:
            raise ValueError(f'{kind}_units must have {size} elements')
    wanted = ((batch, n), (batch, n, p), (batch, n, m))
    if shapes != wanted:
        raise ValueError(f'for {batch} states, terms() must give shapes {wanted}, not {shapes}')
    uncertain = model.gain_terms(np.full((batch, n), 0.1))
    if uncertain is not None and (shape := np.shape(uncertain)) != (batch, n, m, p):
        raise ValueError(f'gain_terms() must give the shape {(batch, n, m, p)}, not {shape}')
    return model

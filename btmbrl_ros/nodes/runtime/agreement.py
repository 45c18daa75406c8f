"""The parameters on which the nodes must agree. The plant's values stand."""

import json
from typing import Any

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.models.model_file import without_folder
from btmbrl_ros.settings.config import Config

_SHARED = (
    'model',
    'joints',
    'limits.lower',
    'limits.upper',
    'limits.effort',
    'workspace.planes',
    'workspace.links',
    'workspace.clearance',
    'rate',
    'torque_source',
    'compensate_gravity',
    'drive.rotor_inertia',
    'theta.lower',
    'theta.upper',
    'cost.q',
    'cost.r',
    'cost.coordinates',
)
#: These matter where the plant node acts on the learner's weights.
_POLICY = ('seed', 'learner.features', 'cost.bounded_torque')


def statement(config: Config) -> str:
    """Return the text of the `configuration` topic."""
    return json.dumps(_shared_values(config))


def check(config: Config, text: str) -> None:
    """Raise `InputError` with the first difference from the plant's `statement`."""
    try:
        theirs = dict(json.loads(text))
    except (TypeError, ValueError):
        return
    for name, value in json.loads(statement(config)).items():
        if name in theirs and not _same(value, theirs[name]):
            said = 'describes another robot than in the plant node'
            if name != 'dynamics':
                said = f'{value!s:.80} here, but {theirs[name]!s:.80} in the plant node'
            name = ('urdf' if config['urdf'] else 'model') if name == 'dynamics' else name
            raise InputError(f'{name}: {said}; give all nodes the same configuration')


def _shared_values(config: Config) -> dict[str, Any]:
    # A description has other paths on other machines, so the dynamics stand in for it.
    model, limits = config.model, config.limits
    x = limits.lower + np.linspace(0.3, 0.6, model.states) * limits.width
    theta = model.physical(config.prior.middle)
    dynamics = model.rate(x, np.ones(model.inputs), theta).tolist()
    names = _SHARED + _POLICY * (config['torque_source'] == 'plant')
    values = {name: config[name] for name in names}
    return values | {'model': without_folder(config['model'], model), 'dynamics': dynamics}


def _same(ours: Any, theirs: Any) -> bool:
    try:
        a, b = np.array(ours, dtype=float), np.array(theirs, dtype=float)
    except (TypeError, ValueError):
        return ours == theirs
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-6, atol=1e-9, equal_nan=True)

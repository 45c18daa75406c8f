"""Whether a saved estimator or learner fits a configuration, and putting it back to work."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from btmbrl_ros.assembly.parts import build_estimator, build_learner
from btmbrl_ros.checkpoints.archive import VERSION, Part
from btmbrl_ros.checkpoints.migration import (
    from_version_1,
    under_prior,
    with_filters,
    with_velocity_lag,
)
from btmbrl_ros.checkpoints.schema import dump, restore
from btmbrl_ros.compiling.compiled import without_tapes
from btmbrl_ros.errors import InputError
from btmbrl_ros.estimation.estimator import Estimator
from btmbrl_ros.learning.learner import Learner
from btmbrl_ros.models.model_file import without_folder
from btmbrl_ros.problem.bounds import Prior
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.settings.config import Config
from btmbrl_ros.support.arrays import Array, finite

Learned = Estimator | Learner
#: The weights still work as a start when these change, but no longer mean quite the same.
_TUNED_FOR = ('limits.lower', 'limits.upper', 'limits.effort', 'cost.q', 'cost.r')
#: A round of learning that was under way. Catching up with it would hold up the first torques.
_UNFINISHED = 'law.job.'


def metadata(config: Config, owner: Learned) -> dict[str, Any]:
    """Describe what an estimator or a learner is learning."""
    model = config.model
    must_match = {
        'model': without_folder(config['model'], model),
        'joints': list(config['joints'] or ()),
        'states': list(model.state_names),
        'inputs': list(model.input_names),
        'parameters': list(model.parameter_names),
    }
    if isinstance(owner, Learner):
        must_match |= {'learner.law': config['learner.law'], 'basis': list(owner.law.critic_labels)}
        if config['learner.law'] == 'rollouts':  # The seed draws its features.
            must_match['seed'] = config['seed']
    else:
        must_match['estimator.law'] = config['estimator.law']
    # Two descriptions can share every name, so the dynamics are compared at one state.
    x = config.limits.lower + config.limits.width * np.linspace(0.57, 0.83, model.states)
    theta = config.prior.initial
    probe = {'x': x.tolist(), 'theta': theta.tolist(), 'rate': _rate(config, x, theta).tolist()}
    tuned_for = {name: list(config[name] or ()) for name in _TUNED_FOR}
    scale = config.task.unknowns.deviation.tolist()  # The unit of the default estimator's Y_f.
    return {'must_match': must_match, 'probe': probe, 'tuned_for': tuned_for, 'scale': scale}


def check_metadata(config: Config, owner: Learned, part: Part) -> None:
    """Raise `InputError` with the first difference in model, law or basis."""
    try:
        for name, ours in metadata(config, owner)['must_match'].items():
            theirs = part.metadata['must_match'][name]
            if theirs != ours:
                raise InputError(_difference(name, theirs, ours))
        x, theta, rate = (np.array(part.metadata['probe'][key]) for key in ('x', 'theta', 'rate'))
        if not np.allclose(_rate(config, x, theta), rate, rtol=1e-6, atol=1e-9):
            raise InputError(
                'it was made for other dynamics: the names are the same, but the description, '
                "the model's code or compensate_gravity differs"
            )
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f'its header is damaged ({error!r:.60})') from None


def check_state(name: str, state: Mapping[str, Array], fresh: Mapping[str, Array]) -> None:
    """Raise `InputError` unless a state has the entries and shapes of a new one, and is finite."""
    for key, new in fresh.items():
        if key not in state:
            raise InputError(f'{name}.{key} is missing')
        # A sum may start as a scalar and a queue as empty; only a trial can judge those.
        if new.ndim and new.size and state[key].shape != new.shape:
            raise InputError(f'{name}.{key} has shape {state[key].shape}, not {new.shape}')
        if (state[key].dtype.kind == 'U') != (new.dtype.kind == 'U'):
            raise InputError(f'{name}.{key} has the type {state[key].dtype}, not {new.dtype}')
    for key, array in state.items():
        if array.dtype.kind == 'f' and not finite(array):
            unbounded = key in fresh and not finite(fresh[key])
            if not unbounded or np.isnan(array).any():
                raise InputError(f'{name}.{key} is not finite')


def fitted_parts(config: Config, parts: Mapping[str, Part]) -> dict[str, Part]:
    """Return the parts, with the estimator and the learner as this release and prior need them.

    Raise `InputError` unless those fit, and can take two samples.
    """
    with without_tapes():
        estimator, learner = build_estimator(config), build_learner(config)
    owners: dict[str, Learned] = {'estimator': estimator, 'learner': learner}
    saved = [name for name in owners if name in parts]
    if not saved:
        raise InputError('it holds neither an estimator nor a learner')
    x, held, parts = Problem(config.task).barrier.centre, np.zeros(config.model.inputs), dict(parts)
    try:
        for name in saved:
            check_metadata(config, owners[name], parts[name])
            parts[name] = _converted(config, name, owners[name], parts[name])
            warm_start(owners[name], parts[name])
        for t in (0.0, 1 / config['rate']):
            learner.act(t, estimator.update(t, x, held))
            learner.learn()
        estimator.report(), learner.report()
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f'its content is damaged ({error!r:.80})') from None
    return parts


def _converted(config: Config, name: str, owner: Learned, part: Part) -> Part:
    state, fresh, prior = part.state, dump(owner), config.task.unknowns
    old = part.metadata['version'] == 1
    state = from_version_1(state, fresh) if old else state
    state = with_filters(state, fresh)
    state = with_velocity_lag(state, fresh)
    check_state(name, state, fresh)
    if 'law.belief.y_f' in state:
        if old:
            said = (np.array(part.metadata['must_match'][f'theta.{end}']) for end in Prior._fields)
            before = np.append(Prior(*said).deviation, prior.deviation[config.model.parameters :])
        else:
            before = np.array(part.metadata['scale'])
        if not np.array_equal(before, prior.deviation):
            state = under_prior(state, before, prior)
            state['law.theta'] = config.model.physical(state['law.theta'])
    return Part({**part.metadata, 'version': VERSION, 'scale': prior.deviation.tolist()}, state)


def warm_start(owner: Learned, part: Part) -> None:
    """Give a new owner what was learned, but neither the last sample nor the goal of that run."""
    kept = {key: value for key, value in part.state.items() if not key.startswith(_UNFINISHED)}
    idle = {key: value for key, value in dump(owner).items() if key.startswith(_UNFINISHED)}
    restore(owner, kept | idle)
    owner.restart()
    if isinstance(owner, Estimator):
        owner.goal = None


def note_changes(config: Config, part: Part, warn: Callable[[str], None]) -> None:
    """Warn if the weights were learned for other limits or another cost."""
    saved = part.metadata.get('tuned_for')
    if isinstance(saved, dict):
        changed = [name for name in _TUNED_FOR if saved.get(name) != list(config[name] or ())]
        if changed:
            warn(f'the weights were learned with other values of {", ".join(changed)}')


def _rate(config: Config, x: Array, theta: Array) -> Array:
    """Return ẋ without the extras, which are learned."""
    model = config.model
    theta = np.pad(model.physical(theta), (0, len(model.extra_names)))
    return model.rate(x, np.linspace(0.3, 0.7, model.inputs), theta)


def _difference(name: str, theirs: Any, ours: Any) -> str:
    if isinstance(ours, list) and len(theirs) != len(ours):
        return f'{name}: it has {len(theirs)} entries, and this configuration {len(ours)}'
    if isinstance(ours, list):
        at = next(i for i in range(len(ours)) if theirs[i] != ours[i])
        name, theirs, ours = f'{name}, entry {at + 1}', theirs[at], ours[at]
    return f'{name}: it has {theirs!r:.60}, and this configuration {ours!r:.60}'

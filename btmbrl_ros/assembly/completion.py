"""The defaults and the checks that need the model or more than one parameter."""

from typing import Any

import numpy as np

from btmbrl_ros.assembly.default_cost import scaled_cost
from btmbrl_ros.assembly.saved import saved_law
from btmbrl_ros.errors import InputError
from btmbrl_ros.learning.bellman_extrapolation.basis import ExtrapolationPoints, Monomials
from btmbrl_ros.models.arm import Arm, has_stiction
from btmbrl_ros.problem.transformed import Problem
from btmbrl_ros.settings.config import Config
from btmbrl_ros.settings.declared import PARAMETERS

_REQUIRED = ('limits.lower', 'limits.upper', 'theta.lower', 'theta.upper')
_PAPERS_LAWS = ('printed', 'authors', 'paper')
_ARM_ONLY = (
    'limits.acceleration',
    'velocity_noise_bound',
    'plant.velocity_noise',
    'plant.position_step',
    'plant.velocity_step',
)


def complete(config: Config, values: dict[str, Any]) -> None:
    """Fill the unset `values` of a new configuration, and refuse what does not fit together."""
    _fill(values, config.model.defaults(values))
    for name in _REQUIRED:
        if values[name] is None:
            raise InputError(f"{name}: must be given for the model '{values['model']}'")
    check_lengths(config, values)
    _check_order(config, 'limits', config.model.state_names, strict=True)
    _check_order(config, 'theta', config.model.parameter_names, strict=False)
    _fill(values, _general_defaults(config))
    _check_first_guess(config)
    _check_arm_only(config)
    _check_cost(config)
    _complete_workspace(config, values)
    if values['goal'] is not None:
        config.task.check_goal(values['goal'])
    _check_laws(config)


def _fill(values: dict[str, Any], defaults: dict[str, Any]) -> None:
    for name, default in defaults.items():
        if values[name] is None:
            values[name] = PARAMETERS[name].convert(default)


def _general_defaults(config: Config) -> dict[str, Any]:
    model, limits, middle = config.model, config.limits, config.prior.middle
    q, r = np.ones(model.states), np.ones(model.inputs)
    if has_stiction(model):
        q, r = scaled_cost(model, limits, config.prior, config['cost.coordinates'] == 'original')
    return {
        'goal': None if model.holds_first_pose else np.zeros(len(model.goal_names)),
        'theta.initial': middle,
        'learner.law': config['learner.law'] or _default_law(config),
        'cost.q': q,
        'cost.r': r,
        'plant.x0': np.where((limits.lower < 0) & (limits.upper > 0), 0.0, limits.middle),
        'plant.theta': config['theta.initial'] or middle,
    }


def _default_law(config: Config) -> str:
    """A checkpoint keeps the law that it was learned with, where that once was the default."""
    saved = saved_law(config['checkpoint.load'] or config['checkpoint.save'])
    return 'rollouts' if isinstance(config.model, Arm) or saved == 'rollouts' else 'trajectories'


def check_lengths(config: Config, values: dict[str, Any]) -> None:
    """Repeat a number that stands for all joints, and refuse a list that does not fit the model."""
    model = config.model
    sizes = {'states': model.states, 'inputs': model.inputs, 'parameters': model.parameters}
    sizes['joints'] = model.inputs
    for name, parameter in PARAMETERS.items():
        length, value = parameter.length, values[name]
        wanted = sizes.get(length) if isinstance(length, str) else length
        if length == 'joints' and value is not None and len(value) == 1:
            values[name] = value * model.inputs
        elif wanted is not None and value is not None and len(value) != wanted:
            raise InputError(f'{name}: expected {wanted} values, got {len(value)}')


def _check_order(config: Config, group: str, names: tuple[str, ...], strict: bool) -> None:
    for name, low, high in zip(
        names, config[f'{group}.lower'], config[f'{group}.upper'], strict=True
    ):
        if low > high or (strict and low == high):
            raise InputError(
                f'{group}.lower: {low:g} for {name} is not below {group}.upper {high:g}'
            )


def _check_first_guess(config: Config) -> None:
    columns = (config[f'theta.{side}'] for side in ('lower', 'initial', 'upper'))
    for name, low, guess, high in zip(config.model.parameter_names, *columns, strict=True):
        if not low <= guess <= high:
            raise InputError(
                f'theta.initial: {guess:g} for {name} is outside [{low:g}, {high:g}], '
                'the range of theta.lower and theta.upper'
            )


def _check_arm_only(config: Config) -> None:
    for name in () if isinstance(config.model, Arm) else _ARM_ONLY:
        if config[name]:
            raise InputError(f"{name}: only for an arm, which the model '{config['model']}' is not")
    if config['hardware.interface'] == 'trajectory':
        if not isinstance(config.model, Arm):
            raise InputError("hardware.interface: 'trajectory' is only for an arm")
        if min(config['drive.torque_scale'] or [1]) <= 0:
            raise InputError(
                "drive.torque_scale: must be positive with hardware.interface 'trajectory', whose "
                'controller would push the joint away from its pose'
            )


def _complete_workspace(config: Config, values: dict[str, Any]) -> None:
    if config.workspace is not None:
        _fill(values, {'workspace.links': config.workspace.links})
        if config.task.workspace is not None:
            config.workspace.check_room()
    elif values['workspace.links'] is not None:
        raise InputError('workspace.links: has no effect without workspace.planes')


def _check_cost(config: Config) -> None:
    for name, size in (('cost.q', config.model.states), ('cost.r', config.model.inputs)):
        if len(config[name]) not in (size, size * size):
            raise InputError(
                f'{name}: expected {size} values (the diagonal) or {size * size}, '
                f'got {len(config[name])}'
            )
        matrix = config.matrix(name, size)
        if not np.allclose(matrix, matrix.T, atol=0) or np.linalg.eigvalsh(matrix)[0] <= 0:
            raise InputError(f'{name}: the matrix is not symmetric positive definite')
    needed = config['cost.coordinates'] == 'original' and config['learner.law'] == 'trajectories'
    if any(config['cost.periods'] or ()) and not needed:
        raise InputError(
            "cost.periods: needs cost.coordinates 'original' and learner.law 'trajectories'"
        )
    bounded = config['cost.bounded_torque'] and config['limits.effort'] is not None
    if bounded and np.count_nonzero(matrix) > size:
        raise InputError('cost.r: must be diagonal, unless cost.bounded_torque is false')


def _check_laws(config: Config) -> None:
    model = config.model
    if config['learner.law'] == 'trajectories' and isinstance(model, Arm):
        raise InputError("learner.law: 'trajectories' is not for an arm; use 'rollouts'")
    if config['torque_source'] == 'plant' and config['learner.law'] != 'rollouts':
        raise InputError(
            f"torque_source: 'plant' needs learner.law 'rollouts', not '{config['learner.law']}'"
        )
    for name in ('estimator.law', 'learner.law'):
        if config[name] in _PAPERS_LAWS and not model.known_gain:
            general = _default_law(config) if name == 'learner.law' else 'least_squares'
            cause = 'a payload' if isinstance(model, Arm) else 'θ'
            raise InputError(
                f"{name}: '{config[name]}' needs a known g(x), which {cause} changes; "
                f"use '{general}'"
            )
    if config['learner.law'] != 'paper':
        for name in ('learner.basis', 'learner.weights'):
            if config[name] is not None:
                raise InputError(f"{name}: has an effect only with learner.law 'paper'")
        return
    size = Monomials(config['learner.basis'], model.states).size
    weights = config['learner.weights']
    if weights is not None and len(weights) != size:
        raise InputError(f'learner.weights: expected {size} values, got {len(weights)}')
    config.group('learner', ExtrapolationPoints).place(Problem(config.task).barrier, size)

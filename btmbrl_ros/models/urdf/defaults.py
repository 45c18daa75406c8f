"""The parameters that follow from a description. A limit is never made up."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.models.urdf.bodies import possible
from btmbrl_ros.models.urdf.chain import GRIPPER_WORDS, Chain
from btmbrl_ros.models.urdf.prior import PayloadPrior, ball, friction_range
from btmbrl_ros.support.arrays import Array

#: A simulated joint starts at zero if that is this share of its range from both limits. A choice.
_START_MARGIN = 0.15


def derive(chain: Chain, payload: PayloadPrior, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the limits, the prior and the simulated plant, given what `values` already sets."""
    n = len(chain.joints)
    found = {name: _limit(chain, values, name) for name in _described(chain)}
    lower, upper, effort = found.values()
    speed = np.maximum(np.maximum(-lower[n:], upper[n:]), 1e-9)
    found.update(_prior(chain, payload, values, effort, speed))
    margin = _START_MARGIN * (upper - lower)
    margin[n:] = 0
    found['plant.x0'] = np.where((lower + margin < 0) & (upper > margin), 0, (lower + upper) / 2)
    found['plant.theta'] = _true_theta(found['theta.initial'], payload, values)
    return found


def _prior(
    chain: Chain, payload: PayloadPrior, values: Mapping[str, Any], effort: Array, speed: Array
) -> dict[str, Array]:
    """Return `theta.lower`, `theta.upper` and `theta.initial`, for these torques and speeds."""
    described = np.array([[j.damping, j.friction] for j in chain.joints]).T.ravel()
    friction = friction_range(described, effort, speed)
    ranges = zip(friction, payload.range(values['max_payload']), strict=True)
    lower, upper = (
        _given(values, f'theta.{side}', np.concatenate(bounds))
        for side, bounds in zip(('lower', 'upper'), ranges, strict=True)
    )
    guess = np.clip(np.concatenate([described, np.zeros(10)]), lower, upper)
    initial = _given(values, 'theta.initial', guess)
    return {'theta.lower': lower, 'theta.upper': upper, 'theta.initial': initial}


def loose_prior(
    chain: Chain, payload: PayloadPrior, values: Mapping[str, Any], effort: Array, speed: Array
) -> dict[str, Array]:
    """Return the prior for a fit: `effort` and `speed` stand in for limits that nothing gives."""
    lower, upper, limit = (_given(values, *item) for item in _described(chain).items())
    fastest = np.maximum(-lower, upper)[len(chain.joints) :]
    effort, speed = np.where(limit > 0, limit, effort), np.where(fastest > 0, fastest, speed)
    return _prior(chain, payload, values, effort, speed)


def notes(chain: Chain, values: Mapping[str, Any]) -> tuple[str, ...]:
    """Return what a user should know of how the description was read."""
    found = []
    if chain.locked:
        locked = ', '.join(f"'{name}' at {at:g}" for name, at in chain.locked.items())
        why = 'not in joints' if values['joints'] else "taken for a gripper's fingers"
        found.append(f'{why}, so not controlled and modelled as locked: {locked}')
    if values['joints'] is None and GRIPPER_WORDS.search(chain.last.name):
        found.append(
            f"'{chain.last.name}' is controlled and carries the payload; if it is a gripper, "
            'leave it out of joints'
        )
    endless = [f"'{joint.name}'" for joint in chain.joints if joint.kind == 'continuous']
    if endless and None in (values['limits.lower'], values['limits.upper']):
        found.append(f'continuous, but kept within the range of <limit>: {", ".join(endless)}')
    for name, described in _described(chain).items():
        excess = (_given(values, name, described) - described) * (-1 if 'lower' in name else 1)
        if (excess > 1e-9).any():
            joint = chain.joints[int((excess > 1e-9).argmax()) % len(chain.joints)]
            found.append(f"{name} allows '{joint.name}' more than the description does")
    return tuple(found)


def _described(chain: Chain) -> dict[str, Array]:
    lower, upper, speed, effort = np.array(
        [[j.lower, j.upper, j.velocity, j.effort] for j in chain.joints]
    ).T
    return {
        'limits.lower': np.concatenate([lower, -speed]),
        'limits.upper': np.concatenate([upper, speed]),
        'limits.effort': effort,
    }


def _given(values: Mapping[str, Any], name: str, default: Array) -> Array:
    return default if values[name] is None else np.array(values[name])


def _limit(chain: Chain, values: Mapping[str, Any], name: str) -> Array:
    limit, n = _given(values, name, _described(chain)[name]), len(chain.joints)
    for index in (i for i, value in enumerate(limit) if math.isnan(value)):
        joint = chain.joints[index % n]
        remedy = f'limits.lower and limits.upper ({n} positions, then {n} velocities)'
        if name == 'limits.effort':
            what, remedy = 'effort limit', f'limits.effort ({n} torques)'
        else:
            what = 'velocity limit' if index >= n else 'position range'
        raise InputError(
            f"{name}: the description gives the {joint.kind} joint '{joint.name}' no {what}; "
            f'add it to its <limit>, or set {remedy}'
        )
    return limit


def _true_theta(initial: Array, payload: PayloadPrior, values: Mapping[str, Any]) -> Array:
    theta, n = initial.copy(), (len(initial) - 10) // 2
    scale, mass = values['plant.friction'], values['plant.payload']
    if scale is not None:
        theta[: 2 * n] *= scale
    if mass is not None:
        theta[2 * n :] = ball(mass, _given(values, 'plant.payload_centre', payload.tool))
    elif values['plant.payload_centre'] is not None:
        raise InputError('plant.payload_centre: has no effect without plant.payload')
    if values['plant.theta'] is None:
        return theta
    given = np.array(values['plant.theta'])
    for name, part in (('plant.friction', slice(2 * n)), ('plant.payload', slice(2 * n, None))):
        if values[name] is not None and not np.allclose(given[part], theta[part]):
            raise InputError(f'{name}: plant.theta says otherwise; give only one of them')
    if given[: 2 * n].min() < 0:
        raise InputError('plant.theta: a friction is negative')
    if not np.allclose(possible(given[2 * n :], payload.reach), given[2 * n :], atol=1e-6):
        raise InputError(
            'plant.theta: no body has these ten payload parameters; plant.payload and '
            'plant.payload_centre make one'
        )
    return given

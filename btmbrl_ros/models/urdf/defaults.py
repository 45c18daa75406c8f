"""The parameters that follow from a description."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.models.urdf import inertias, limits
from btmbrl_ros.models.urdf.bodies import possible
from btmbrl_ros.models.urdf.chain import GRIPPER_WORDS, Chain
from btmbrl_ros.models.urdf.prior import PayloadPrior, ball, friction_range
from btmbrl_ros.models.urdf.source import is_plain_file
from btmbrl_ros.support.arrays import Array

#: A simulated joint starts at zero if that is this share of its range from both limits. A choice.
_START_MARGIN = 0.15


def derive(chain: Chain, payload: PayloadPrior, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the limits, the prior and the simulated plant, given what `values` already sets."""
    n = len(chain.joints)
    found = limits.required(chain, values)
    lower, upper, effort = found.values()
    speed = np.maximum(np.maximum(-lower[n:], upper[n:]), 1e-9)
    found.update(prior(chain, payload, values, effort, speed))
    margin = _START_MARGIN * (upper - lower)
    margin[n:] = 0
    found['plant.x0'] = np.where((lower + margin < 0) & (upper > margin), 0, (lower + upper) / 2)
    found['plant.theta'] = _true_theta(found['theta.initial'], payload, values)
    return {**found, 'drive.rotor_inertia': rotors(chain, values)}


def rotors(chain: Chain, values: Mapping[str, Any]) -> tuple[float, ...] | None:
    """Return `drive.rotor_inertia`, or what `drive.rotor_per_effort` makes of it.

    That takes the description's torque limits: they tell a motor's size, and the user's do not.
    """
    seconds = values['drive.rotor_per_effort']
    if values['drive.rotor_inertia'] is not None or seconds is None:
        return values['drive.rotor_inertia']
    _, efforts = limits.believable(chain, dict.fromkeys(values))
    guesses = []
    for joint, effort in zip(chain.joints, efforts.tolist(), strict=True):
        guesses.append(joint.rotor or float(f'{seconds * effort:.6g}'))
        if np.isnan(guesses[-1]):
            raise InputError(
                f"drive.rotor_inertia: must be given, since the description gives '{joint.name}' "
                'no real torque limit to scale drive.rotor_per_effort by'
            )
    return tuple(guesses)


def prior(
    chain: Chain, payload: PayloadPrior, values: Mapping[str, Any], effort: Array, speed: Array
) -> dict[str, Array]:
    """Return `theta.lower`, `theta.upper` and `theta.initial`, for these torques and speeds."""
    described = np.array([[j.damping, j.friction] for j in chain.joints]).T.ravel()
    compensation = values['drive.friction_compensation']
    friction = friction_range(described, effort, speed, compensation > 0)
    held = possible(chain.payload(), payload.reach)
    least, most = payload.range(values['max_payload'])
    loads = least + np.minimum(held, 0), most + np.maximum(held, 0)
    ranges = zip(friction, loads, strict=True)
    lower, upper = (
        _given(values, f'theta.{side}', np.concatenate(bounds))
        for side, bounds in zip(('lower', 'upper'), ranges, strict=True)
    )
    guess = np.clip(np.concatenate([(1 - compensation) * described, held]), lower, upper)
    initial = _given(values, 'theta.initial', guess)
    return {'theta.lower': lower, 'theta.upper': upper, 'theta.initial': initial}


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
    for name, body in chain.description.payloads.items():
        if body.mass and name != chain.last.child:
            found.append(f"the <payload> of '{name}' is not read, since that is not the last link")
    if values['xacro_args'] and is_plain_file(values['urdf']):
        found.append('xacro_args has no effect, since the description is not a xacro file')
    return (*found, *inertias.check(chain), *limits.notes(chain, values))


def simulated_payload(mass: float, payload: PayloadPrior, values: Mapping[str, Any]) -> Array:
    """Return the ten parameters of a `plant.payload`."""
    return ball(mass, _given(values, 'plant.payload_centre', payload.tool))


def _given(values: Mapping[str, Any], name: str, default: Array) -> Array:
    return default if values[name] is None else np.array(values[name])


def _true_theta(initial: Array, payload: PayloadPrior, values: Mapping[str, Any]) -> Array:
    theta, n = initial.copy(), (len(initial) - 10) // 2
    scale, mass = values['plant.friction'], values['plant.payload']
    if scale is not None:
        theta[: 2 * n] *= scale
    if mass is not None:
        theta[2 * n :] = simulated_payload(mass, payload, values)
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

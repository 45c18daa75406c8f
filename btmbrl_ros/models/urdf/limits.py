"""The limits that a description gives, and those that it lacks. A limit is never made up."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.models.urdf.chain import Chain
from btmbrl_ros.support.arrays import Array

#: The default cost scales with the speed limit. Simulated two-joint arms begin to miss their goals
#: at the first of these, rad/s or m/s. Published descriptions go up to the second; more is refused.
_DOUBTFUL_SPEED, _HIGHEST_SPEED = 100.0, 1e4
#: A range or an effort from here on limits nothing, rad or m and N·m or N, unless the joint moves
#: over 1 kg for each so many N·m. The real limits in example-robot-data stay below.
_DOUBTFUL_SIZE = 1000.0
_WORDS = {
    'lower': 'position range',
    'upper': 'position range',
    'velocity': 'velocity limit',
    'effort': 'effort limit',
}
#: A message names at most so many joints.
_MOST_NAMED = 8


def described(chain: Chain) -> dict[str, Array]:
    """Return the three lists of limits, with NaN where the description has none that is usable."""
    lower, upper, speed, effort = _table(chain)
    speed = np.where(speed > _HIGHEST_SPEED, np.nan, speed)
    return {
        'limits.lower': np.concatenate([lower, -speed]),
        'limits.upper': np.concatenate([upper, speed]),
        'limits.effort': effort,
    }


def required(chain: Chain, values: Mapping[str, Any]) -> dict[str, Array]:
    """Return the three lists in force, or refuse with the joints whose limits are lacking."""
    lists = _in_force(chain, values)
    lacking = np.isnan(_by_kind(lists))
    if not lacking.any():
        return lists
    doubtful, causes = _placeholders(chain, lists), []
    for index in map(int, np.flatnonzero(lacking.any(axis=0))[:_MOST_NAMED]):
        joint = chain.joints[index]
        faults = (
            _placeholder(chain, index, kind) if doubtful[row, index] else f'no {word}'
            for row, (kind, word) in enumerate(_WORDS.items())
            if lacking[row, index] or doubtful[row, index]
        )
        causes.append(
            f"the {joint.kind} joint '{joint.name}' {', '.join(dict.fromkeys(faults))}; mend its "
            f'<limit>, or set {_names(joint.name, (lacking | doubtful)[:, index])}'
        )
    raise InputError(f'limits: the description gives {". It gives ".join(causes)}')


def believable(chain: Chain, values: Mapping[str, Any]) -> tuple[Array, Array]:
    """Return the speed and the effort limits, with NaN for a missing one or a placeholder."""
    lists = _in_force(chain, values)
    _, _, speed, effort = np.where(_placeholders(chain, lists), np.nan, _by_kind(lists))
    return speed, effort


def notes(chain: Chain, values: Mapping[str, Any]) -> list[str]:
    """Return what a user should know of the limits in force."""
    lists, found = _in_force(chain, values), []
    doubtful = _placeholders(chain, lists)
    for index in map(int, np.flatnonzero(doubtful.any(axis=0))):
        name, rows = chain.joints[index].name, zip(_WORDS, doubtful[:, index], strict=True)
        faults = dict.fromkeys(_placeholder(chain, index, kind) for kind, bad in rows if bad)
        harm = ' and the arm may miss its goal' if doubtful[2, index] else ''
        found.append(
            f"the description gives '{name}' {', '.join(faults)}, so the guard does not protect "
            f'it{harm}; set {_names(name, doubtful[:, index])}'
        )
    kept = (_by_kind(lists) == _table(chain))[:2].any(axis=0)
    endless = [f"'{j.name}'" for j in np.array(chain.joints)[kept] if j.kind == 'continuous']
    if endless:
        found.append(f'continuous, but kept within the range of <limit>: {", ".join(endless)}')
    for name, limit in described(chain).items():
        wider = (lists[name] - limit) * (-1 if 'lower' in name else 1) > 1e-9
        if wider.any():
            joint = chain.joints[int(wider.argmax()) % len(chain.joints)]
            found.append(f"{name} allows '{joint.name}' more than the description does")
    return found


def _table(chain: Chain) -> Array:
    """Return the description's limits as written, with a row for each kind."""
    return np.array([[getattr(joint, kind) for joint in chain.joints] for kind in _WORDS])


def _in_force(chain: Chain, values: Mapping[str, Any]) -> dict[str, Array]:
    return {
        name: limit if values[name] is None else np.array(values[name])
        for name, limit in described(chain).items()
    }


def _by_kind(lists: Mapping[str, Array]) -> Array:
    (lower, backward), (upper, forward) = (
        lists[name].reshape(2, -1) for name in ('limits.lower', 'limits.upper')
    )
    return np.array([lower, upper, np.maximum(-backward, forward), lists['limits.effort']])


def _placeholders(chain: Chain, lists: Mapping[str, Array]) -> Array:
    """Tell, by kind and joint, which of the description's limits stand for 'none', and are kept."""
    table, in_force = _table(chain), _by_kind(lists)
    least = np.full(table.shape, _DOUBTFUL_SIZE)
    least[2] = _DOUBTFUL_SPEED
    least[3] *= [max(chain.description.moved_mass(joint), 1) for joint in chain.joints]
    return (np.abs(table) >= least) & ((in_force == table) | np.isnan(in_force))


def _placeholder(chain: Chain, index: int, kind: str) -> str:
    joint = chain.joints[index]
    ends = (joint.lower, joint.upper) if kind in ('lower', 'upper') else (getattr(joint, kind),)
    return f'a placeholder {_WORDS[kind]} of {" to ".join(f"{end:g}" for end in ends)}'


def _names(joint: str, kinds: Array) -> str:
    return ', '.join(f'limits.{joint}.{kind}' for kind in np.array(list(_WORDS))[kinds])

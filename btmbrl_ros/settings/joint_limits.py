"""`limits.JOINT.lower`, `.upper`, `.velocity` and `.effort`: one joint's entries of the lists.

They are folded into `limits.lower`, `limits.upper` and `limits.effort` when a configuration is
loaded, so the nodes, the bags and the checkpoints know the lists alone.
"""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

from btmbrl_ros.errors import InputError, suggestion
from btmbrl_ros.settings.declared import PARAMETERS
from btmbrl_ros.settings.parameter import Parameter

#: The lists of which each kind of limit is a part.
LISTS = {
    'lower': ('limits.lower',),
    'upper': ('limits.upper',),
    'velocity': ('limits.upper', 'limits.lower'),
    'effort': ('limits.effort',),
}
_NAME = re.compile(rf'limits\.(?P<joint>.+)\.(?P<kind>{"|".join(LISTS)})')


def declaration(name: str) -> Parameter | None:
    """Return the declaration of any parameter, a joint's limit included, or None if it has none."""
    if name in PARAMETERS or not (match := _NAME.fullmatch(name)):
        return PARAMETERS.get(name)
    magnitude = match['kind'] == 'velocity'
    model = PARAMETERS['limits.effort' if magnitude else LISTS[match['kind']][0]]
    return dataclasses.replace(model, name=name, length=None)


def overridden(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters of two sources. A later list replaces earlier limits of its joints."""
    merged = {**earlier, **later}
    for name, _, kind in _given(earlier):
        lists = [whole for whole in LISTS[kind] if later.get(whole) is not None]
        if name in later or not lists:
            continue
        if len(lists) < len(LISTS[kind]):
            raise InputError(
                f'{lists[0]}: replaces only one side of {name}; give both limits.lower and '
                'limits.upper, or change the limits by joint'
            )
        del merged[name]
    return merged


def folded(
    given: Mapping[str, Any], joints: Sequence[str], lists: Mapping[str, Sequence[float]]
) -> dict[str, tuple[float, ...]]:
    """Return those of the three `lists` that the limits of single joints change."""
    changed: dict[str, list[float]] = {}
    for name, joint, kind in _given(given):
        if joint not in joints:
            hint = suggestion(joint, joints) if joints else '; the model is not an arm'
            raise InputError(f"{name:.100}: '{joint:.60}' is not a controlled joint{hint}")
        index = joints.index(joint) + len(joints) * (kind == 'velocity')
        for whole, sign in zip(LISTS[kind], (1, -1), strict=False):
            if whole not in lists:
                raise InputError(f'{name}: the other joints have no such limit; set {whole}')
            changed.setdefault(whole, list(lists[whole]))[index] = sign * given[name]
    for name, joint, kind in _given(given):
        sides = [{**lists, **changed}.get(f'limits.{side}') for side in ('lower', 'upper')]
        if kind in ('lower', 'upper') and all(sides):
            low, high = (side[joints.index(joint)] for side in sides if side)
            if low >= high:
                raise InputError(f"{name}: leaves '{joint}' no range, from {low:g} to {high:g}")
    return {whole: tuple(values) for whole, values in changed.items()}


def _given(values: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """Return the name, the joint and the kind of each limit of one joint that is set."""
    matches = (_NAME.fullmatch(name) for name, value in values.items() if value is not None)
    return [(match[0], match['joint'], match['kind']) for match in matches if match]

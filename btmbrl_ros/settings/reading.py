"""From a ROS 2 parameter file, a mapping or a command line to typed values by dotted name."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from btmbrl_ros.errors import InputError, suggestion
from btmbrl_ros.settings.declared import PARAMETERS
from btmbrl_ros.settings.joint_limits import LISTS, declaration
from btmbrl_ros.settings.sections import our_sections
from btmbrl_ros.settings.yaml_text import MAX_DEPTH, parse_yaml
from btmbrl_ros.support.text import read_text

MAX_BYTES = 4 << 20
OTHER_NAMES = {'robot_description': 'urdf'}
#: Parameters that ROS 2 itself declares on every node. They may stand in a file.
_ROS_NAMES = re.compile(
    r'start_type_description_service'
    r'|qos_overrides\./[\w/]+\.(publisher|subscription)\w*\.\w+'
)


def read_parameters(path: Path) -> dict[str, Any]:
    """Return the parameters of all our sections of a file, each checked by itself.

    One that the file states as `null` is None.
    """
    merged: dict[str, Any] = {}
    for section in our_sections(parse_yaml(read_text(path, MAX_BYTES))):
        _refuse_empty(section, '')
        flat = flatten(section)
        nulls = {name: None for name, value in flat.items() if value is None and declaration(name)}
        stated = convert({name: value for name, value in flat.items() if name not in nulls})
        for name, value in (stated | nulls).items():
            if merged.setdefault(name, value) != value:
                raise InputError(f'{name}: given twice, in two sections; the nodes share one value')
    return merged


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `name=value` words of a command line. Values are written as in a file."""
    values: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition('='))
        if not equals or not text:
            raise InputError(f"'{assignment:.60}': expected name=value")
        if name in values:
            raise InputError(f'{name}: given twice')
        try:
            values[name] = parse_yaml(text) if text[0] in '["\'' else text
        except InputError as error:
            raise InputError(f'{name}: {error}') from None
    return values


def convert(tree: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values of dotted or nested names in their declared types."""
    converted = {}
    for spelling, value in flatten(tree).items():
        name = OTHER_NAMES.get(spelling, spelling)
        if name in converted:
            raise InputError(f"{name}: given twice, once as 'robot_description'")
        if parameter := declaration(name):
            converted[name] = parameter.convert(value)
        elif not _ROS_NAMES.fullmatch(name):
            raise _unknown(name)
    return converted


def flatten(tree: Mapping[str, Any], prefix: str = '') -> dict[str, Any]:
    """Turn nested names into dotted ones."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        name = f'{prefix}{key}'
        if name.count('.') > MAX_DEPTH:
            raise InputError(f'{name:.60}: nested more than {MAX_DEPTH} deep')
        branch = flatten(value, name + '.') if isinstance(value, Mapping) else {name: value}
        for twice in branch.keys() & flat.keys():
            raise InputError(f'{twice}: given twice')
        flat.update(branch)
    return flat


def _unknown(name: str) -> InputError:
    members = [known for known in PARAMETERS if known.startswith(f'{name}.')]
    if members:
        return InputError(
            f"{name}: expected names under it, such as '{members[0]}'; "
            'check the indentation, and the space after each colon'
        )
    for known in PARAMETERS:
        if name.endswith(f'.{known}') or name.startswith(f'{known}.'):
            return InputError(f"{name:.100}: unknown parameter; check the indentation at '{known}'")
    group, _, leaf = name.rpartition('.')
    if group.startswith('limits.'):
        hint = suggestion(leaf.removeprefix('max_'), LISTS)
        return InputError(f"{name:.100}: '{leaf:.60}' is not a limit of a joint{hint}")
    by_joint = f' (one joint has limits.JOINT.{", .".join(LISTS)})' if group == 'limits' else ''
    return InputError(f'{name:.100}: unknown parameter{by_joint}{suggestion(name, PARAMETERS)}')


def _refuse_empty(tree: dict[str, Any], prefix: str) -> None:
    """Taken as unset, an empty value would lift a limit, or leave the default one in force."""
    for key, value in tree.items():
        name = f'{prefix}{key}'
        if value in ({}, '') or (value is None and name not in PARAMETERS):
            if name not in OTHER_NAMES and not declaration(name):
                raise _unknown(name)
            raise no_value(name)
        if isinstance(value, dict):
            _refuse_empty(value, f'{name}.')


def no_value(name: str) -> InputError:
    """Return the error for a parameter that is named, and not set."""
    return InputError(f'{name}: has no value; give one, or leave the name out')

"""From a ROS 2 parameter file, a mapping or a command line to typed values by dotted name."""

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from btmbrl_ros.errors import InputError, suggestion
from btmbrl_ros.settings.declared import PARAMETERS
from btmbrl_ros.settings.joint_limits import LISTS, declaration
from btmbrl_ros.settings.yaml_text import MAX_DEPTH, parse_yaml
from btmbrl_ros.support.text import read_text

NODES = ('plant', 'estimator', 'learner', 'recorder')
MAX_BYTES = 4 << 20
_MARKER = 'ros__parameters'
_OTHER_NAMES = {'robot_description': 'urdf'}
#: Parameters that ROS 2 itself declares on every node. They may stand in a file.
_ROS_NAMES = re.compile(
    r'start_type_description_service'
    r'|qos_overrides\./[\w/]+\.(publisher|subscription)\w*\.\w+'
)


def read_parameters(path: Path) -> dict[str, Any]:
    """Return the parameters of all sections of a file, each checked by itself."""
    tree = parse_yaml(read_text(path, MAX_BYTES))
    if not isinstance(tree, dict) or not tree:
        raise InputError(f"expected a parameter file: '/**:', and '{_MARKER}:' under it")
    sections = list(_sections(tree, ''))
    _check_one_robot([node for node, _ in sections])
    merged: dict[str, Any] = {}
    for _, section in sections:
        _refuse_empty(section, '')
        for name, value in convert(section).items():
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
        name = _OTHER_NAMES.get(spelling, spelling)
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
        if value in (None, {}, ''):
            if name not in _OTHER_NAMES and not declaration(name):
                raise _unknown(name)
            raise InputError(f'{name}: has no value; give one, or leave the name out')
        if isinstance(value, dict):
            _refuse_empty(value, f'{name}.')


def _sections(tree: dict[str, Any], path: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each node's name with its `ros__parameters`, and refuse what rcl would ignore."""
    for key, value in tree.items():
        if key == _MARKER:
            _check_node(path)
            if not isinstance(value, dict):
                raise InputError(f'{_MARKER} of {path} holds no parameters; check the indentation')
            yield path, value
        elif isinstance(value, dict) and _holds_marker(value):
            yield from _sections(value, f'{path}/{key}' if path else key)
        elif path and _MARKER in tree:
            raise InputError(f"'{key}' must stand under '{_MARKER}'; check the indentation")
        elif path and not _is_parameter_or_group(path):
            # Under a namespace and a node, the misspelt word is further down.
            if _is_node(key) and isinstance(value, dict) and value:
                yield from _sections(value, f'{path}/{key}')
            raise InputError(f"'{key}' under '{path}': expected '{_MARKER}'")
        elif not path and isinstance(value, dict) and value:
            yield from _sections(value, key)
        else:
            raise InputError(f"'{path or key}' must stand under '/**:' and '{_MARKER}:'")


def _holds_marker(tree: dict[str, Any]) -> bool:
    return _MARKER in tree or any(isinstance(v, dict) and _holds_marker(v) for v in tree.values())


def _is_node(path: str) -> bool:
    return path.rpartition('/')[2] in (*NODES, '*', '**')


def _is_parameter_or_group(name: str) -> bool:
    return not _is_node(name) and any(name == known.partition('.')[0] for known in PARAMETERS)


def _check_node(path: str) -> None:
    if not path:
        raise InputError(f"'{_MARKER}' must stand under '/**:' or the name of a node")
    if not _is_node(path):
        hint = suggestion(path.rpartition('/')[2], (*NODES, '/**'))
        raise InputError(f"section '{path}': no such node{hint}")


def _check_one_robot(nodes: list[str]) -> None:
    """All sections are merged, so those of two robots would lend each other their limits."""
    spaces = ([part for part in node.split('/')[:-1] if part.strip('*')] for node in nodes)
    named = sorted({'/' + '/'.join(parts) for parts in spaces if parts})
    if len(named) > 1:
        raise InputError(
            f"sections for two namespaces, '{named[0]}' and '{named[1]}'; "
            'give each robot a file of its own'
        )

"""Which sections of a parameter file are for our nodes. The file may serve other nodes too."""

import difflib
import re
from collections.abc import Iterator
from typing import Any

from btmbrl_ros.errors import InputError, suggestion
from btmbrl_ros.settings.declared import PARAMETERS
from btmbrl_ros.settings.joint_limits import declaration

NODES = ('plant', 'estimator', 'learner', 'recorder')
_MARKER = 'ros__parameters'
_GROUPS = {name.partition('.')[0] for name in PARAMETERS}
#: Other nodes have parameters of these names too.
_COMMON, _LESS_COMMON = {'joints', 'robot_description', 'rate'}, {'autostart', 'seed', 'model'}
#: From these likenesses on, a word is one of our names misspelt, and is like one. 'lerner' has
#: 0.92, and 'planner' 0.71. Choices.
_MISSPELT, _ALIKE = 0.8, 0.6


def our_sections(tree: Any) -> list[dict[str, Any]]:
    """Return the parameters for our nodes, and refuse what was meant for them but would be lost.

    What `btmbrl check` prints has no section. It is known by its `preset`.
    """
    if not isinstance(tree, dict) or not tree:
        raise InputError(f"expected a parameter file: '/**:', and '{_MARKER}:' under it")
    if 'preset' in tree and not _holds_marker(tree):
        return [tree]
    every = list(_sections(tree, ''))
    ours = [(node, section) for node, section in every if _is_node(node)]
    for node, section in every:
        if not _is_node(node) and (not ours or _seems_ours(node, section)):
            hint = suggestion(node.rpartition('/')[2], (*NODES, '/**'))
            raise InputError(f"section '{node}': no such node{hint}")
    for node, section in ours:
        if not isinstance(section, dict):
            raise InputError(f'{_MARKER} of {node} holds no parameters; check the indentation')
    _check_one_robot([node for node, _ in ours])
    return [section for _, section in ours]


def _sections(tree: dict[str, Any], path: str) -> Iterator[tuple[str, Any]]:
    """Yield each node's name with its `ros__parameters`, and refuse what rcl would ignore."""
    for key, value in tree.items():
        if key == _MARKER:
            if not path:
                raise InputError(f"'{_MARKER}' must stand under '/**:' or the name of a node")
            yield path, value
        elif isinstance(value, dict) and _holds_marker(value):
            yield from _sections(value, f'{path}/{key}' if path else key)
        elif path and _MARKER in tree:
            raise InputError(f"'{key}' must stand under '{_MARKER}'; check the indentation")
        elif path and (_is_node(path) or path not in _GROUPS):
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


def _seems_ours(path: str, section: Any) -> bool:
    """Tell a near miss of our nodes' names, or a section of our parameters, from another node's."""
    words = set(re.findall(r'[^\W\d_]+', path.rpartition('/')[2].lower())) - {'node', 'ros'}
    likeness = {
        word: max(difflib.SequenceMatcher(None, word, node).ratio() for node in (*NODES, 'btmbrl'))
        for word in words
    }
    if min(likeness.values(), default=1) >= _MISSPELT:
        return True
    names = set(_names(section)) - {'use_sim_time'}
    known = {name for name in names if declaration(name)}
    if words & {'plant', 'learner', 'btmbrl'} and known:
        return True
    common = _COMMON if max(likeness.values()) >= _ALIKE else _COMMON | _LESS_COMMON
    return 2 * len(known - common) > len(names - common)


def _names(tree: Any, prefix: str = '') -> Iterator[str]:
    for key, value in tree.items() if isinstance(tree, dict) else ():
        yield from _names(value, f'{prefix}{key}.') if isinstance(value, dict) else [prefix + key]


def _check_one_robot(nodes: list[str]) -> None:
    """All sections are merged, so those of two robots would lend each other their limits."""
    spaces = ([part for part in node.split('/')[:-1] if part.strip('*')] for node in nodes)
    named = sorted({'/' + '/'.join(parts) for parts in spaces if parts})
    if len(named) > 1:
        raise InputError(
            f"sections for two namespaces, '{named[0]}' and '{named[1]}'; "
            'give each robot a file of its own'
        )

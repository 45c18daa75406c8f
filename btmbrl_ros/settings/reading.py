"""ROS 2 parameter files, as people save and type them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from btmbrl_ros.errors import InputError, suggestion
from btmbrl_ros.text import read_text

NODES = ('plant', 'estimator', 'learner')
MAX_BYTES = 4 << 20
MAX_DEPTH = 16
MAX_VALUES = 50_000
_MARKER = 'ros__parameters'
_WORDS = {
    **dict.fromkeys(('true', 'yes', 'on'), True),
    **dict.fromkeys(('false', 'no', 'off'), False),
}


class Scalar(str):
    """An unquoted YAML value. Only its parameter's declaration says what type it has.

    YAML 1.1 would read 010 as eight, 1:30 as ninety, a joint called `on` as true, and 1e-3 as text.
    """

    def typed(self, kind: type) -> Any:
        """Return the value for a parameter of type `kind`."""
        if kind is bool:
            return _WORDS.get(self.lower(), str(self))
        if kind is not str:
            return re.sub(r'^([-+]?)\.(nan|inf)$', r'\1\2', self.lower())
        return str(self)


def read_parameters(path: Path) -> dict[str, Any]:
    """Return the parameters of all sections of a file by their dotted names."""
    tree = parse_yaml(read_text(path, MAX_BYTES))
    if not isinstance(tree, dict) or not tree:
        raise InputError(f"expected a parameter file: '/**:', and '{_MARKER}:' under it")
    merged: dict[str, Any] = {}
    for section in _sections(tree, ''):
        for name, value in flatten(section).items():
            if merged.setdefault(name, value) != value:
                raise InputError(f'{name}: given twice, in two sections; the nodes share one value')
    return merged


def flatten(tree: Mapping[str, Any], prefix: str = '') -> dict[str, Any]:
    """Turn nested names into dotted ones."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        name = f'{prefix}{key}'
        branch = flatten(value, name + '.') if isinstance(value, Mapping) else {name: value}
        for twice in branch.keys() & flat.keys():
            raise InputError(f'{twice}: given twice')
        flat.update(branch)
    return flat


def parse_yaml(text: str) -> Any:
    """Return dicts, lists, quoted text and `Scalar`s, within the limits on depth and size."""
    try:
        return _Builder(text).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else '?'
        raise InputError(f'line {line}: not valid YAML: {error.problem}') from None
    except yaml.YAMLError as error:
        raise InputError(f'not valid YAML: {str(error).splitlines()[0]}') from None


def _sections(tree: dict[str, Any], path: str) -> list[dict[str, Any]]:
    """Collect the contents of each `ros__parameters`, and refuse what rcl would ignore."""
    found = []
    for key, value in tree.items():
        if key == _MARKER:
            _check_node(path)
            if not isinstance(value, dict):
                raise InputError(f'{_MARKER} of {path} holds no parameters; check the indentation')
            found.append(value)
        elif isinstance(value, dict) and _holds_marker(value):
            found += _sections(value, f'{path}/{key}' if path else key)
        elif path:
            raise InputError(f"'{key}' under '{path}': expected '{_MARKER}'")
        elif isinstance(value, dict) and value:
            found += _sections(value, key)
        else:
            raise InputError(f"'{key}' must stand under '/**:' and '{_MARKER}:'")
    return found


def _holds_marker(tree: dict[str, Any]) -> bool:
    return _MARKER in tree or any(isinstance(v, dict) and _holds_marker(v) for v in tree.values())


def _check_node(path: str) -> None:
    node = path.rsplit('/', 1)[-1]
    if not path:
        raise InputError(f"'{_MARKER}' must stand under '/**:' or the name of a node")
    if node not in (*NODES, '*', '**'):
        raise InputError(f"section '{path}': no such node{suggestion(node, (*NODES, '/**'))}")


class _Builder:
    """Builds plain values from parser events, so that limits apply before any work is done."""

    def __init__(self, text: str) -> None:
        self._events = yaml.parse(text, getattr(yaml, 'CSafeLoader', yaml.SafeLoader))
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._count = 0
        self._deepest = 0

    def document(self) -> Any:
        starts = (event for event in self._events if isinstance(event, yaml.DocumentStartEvent))
        documents = [self._value(next(self._events), 0) for _ in starts]
        documents = [document for document in documents if document is not None]
        if len(documents) > 1:
            raise InputError("more than one YAML document; remove the '---' between them")
        return documents[0] if documents else None

    def _value(self, event: Any, depth: int) -> Any:
        line = f'line {event.start_mark.line + 1}'
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"{line}: alias '{event.anchor}' has no anchor before it")
            value, size, height = self._anchors[str(event.anchor)]
            self._spend(size, depth + height, line)
            return value
        if event.tag not in (None, '!') and not re.search(r':(str|int|float|bool)$', event.tag):
            raise InputError(f"{line}: the YAML tag '{event.tag:.60}' is not allowed")
        before, outer = self._count, self._deepest
        self._deepest = 0
        self._spend(1, depth, line)
        value = self._content(event, depth)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before, self._deepest - depth
        self._deepest = max(self._deepest, outer)
        return value

    def _content(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.ScalarEvent):
            if event.style:
                return event.value
            return None if event.value in ('', '~', 'null') else Scalar(event.value)
        items = []
        while not isinstance(inner := next(self._events), yaml.CollectionEndEvent):
            items.append((self._value(inner, depth + 1), inner.start_mark.line + 1))
        if isinstance(event, yaml.SequenceStartEvent):
            return [item for item, _ in items]
        mapping: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for (key, line), (value, _) in zip(items[::2], items[1::2], strict=True):
            if not isinstance(key, str):
                raise InputError(f'line {line}: a name must be text')
            if key in mapping:
                raise InputError(f"line {line}: '{key:.60}' is given twice")
            if key == '<<' and isinstance(value, dict):
                inherited.update(value)
            else:
                mapping[str(key)] = value
        return {**inherited, **mapping}

    def _spend(self, size: int, depth: int, line: str) -> None:
        self._count += size
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise InputError(f'{line}: nested more than {MAX_DEPTH} deep')
        if self._count > MAX_VALUES:
            raise InputError(f'{line}: more than {MAX_VALUES} values, aliases expanded')

"""YAML as people type it, within limits on depth and size."""

import re
from typing import Any

import yaml

from btmbrl_ros.errors import InputError

MAX_DEPTH = 16
MAX_VALUES = 50_000
MAX_NAME = 200
#: Long text counts as one value for each so many characters, or its aliases could fill the memory.
_CHARACTERS_A_VALUE = 256
#: These are ignored. launch_ros tags each list in the files that it writes as a tuple.
_HARMLESS_TAGS = re.compile(r'tag:yaml\.org,2002:(str|int|float|bool|seq|map|python/tuple)')
#: Text copied from a web page has no-break spaces where YAML needs plain ones.
_PASTED_SPACES = re.compile(r'(?m)(?:^|(?<=[:,-]))[ \xa0]+')


def parse_yaml(text: str) -> Any:
    """Return dicts, lists, text, and None for `null`. A name without a value has empty text.

    Only a parameter's declaration says what type a value has. YAML 1.1 would read 010 as eight,
    1:30 as ninety, a joint called `on` as true, and 1e-3 as text.
    """
    if '\xa0' in text:
        text = _PASTED_SPACES.sub(lambda spaces: ' ' * len(spaces[0]), text)
    try:
        return _Builder(text).document()
    except yaml.MarkedYAMLError as error:
        raise InputError(_explain(error, text)) from None
    except yaml.YAMLError as error:
        raise InputError(f'not valid YAML: {str(error).splitlines()[0]}') from None
    except UnicodeError:
        raise InputError('not valid Unicode text') from None


def _explain(error: yaml.MarkedYAMLError, text: str) -> str:
    lines = text.split('\n')
    number = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    line = lines[number]
    if re.match(r' *\t', line):
        cause = 'indented with a tab; YAML needs spaces'
    elif line.startswith('```'):
        cause = 'a Markdown fence; remove the lines of ```'
    elif 'mapping values' in str(error.problem):
        cause = 'check the indentation, and the colon and space after the name on the line before'
    else:
        cause = str(error.problem)
    return f"line {number + 1}, '{line.strip():.40}': not valid YAML: {cause}"


def _line(event: Any) -> str:
    return f'line {event.start_mark.line + 1}'


def _has_decimal_commas(events: list[Any]) -> bool:
    """Whether a list is typed as [4,5, 6,0], which YAML reads as four whole numbers."""
    if not all(isinstance(event, yaml.ScalarEvent) and not event.style for event in events):
        return False
    groups: list[list[str]] = []
    end = None
    for event in events:
        if event.start_mark.index - 1 != end:
            groups.append([event.value])
        elif re.fullmatch(r'\d+([eE][-+]?\d+)?', event.value):
            groups[-1].append(event.value)
        else:
            return False
        end = event.end_mark.index
    pairs = [group for group in groups if len(group) > 1]
    whole = all(len(pair) == 2 and re.fullmatch(r'[-+]?\d+', pair[0]) for pair in pairs)
    return len(groups) > 1 and bool(pairs) and whole


class _Builder:
    """Builds plain values from parser events, so that limits apply before any work is done."""

    def __init__(self, text: str) -> None:
        self._events = yaml.parse(text, getattr(yaml, 'CSafeLoader', yaml.SafeLoader))
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._count = 0
        self._deepest = 0

    def document(self) -> Any:
        starts = (event for event in self._events if isinstance(event, yaml.DocumentStartEvent))
        documents = [self._value(next(self._events), 0, 'the list') for _ in starts]
        documents = [document for document in documents if document is not None]
        if len(documents) > 1:
            raise InputError("more than one YAML document; remove the '---' between them")
        return documents[0] if documents else None

    def _value(self, event: Any, depth: int, name: str) -> Any:
        line = _line(event)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"{line}: alias '{event.anchor:.60}' has no anchor before it")
            value, size, height = self._anchors[str(event.anchor)]
            self._spend(size, depth + height, line)
            return value
        if event.tag not in (None, '!') and not _HARMLESS_TAGS.fullmatch(event.tag):
            raise InputError(f"{line}: the YAML tag '{event.tag:.60}' is not allowed")
        before, outer = self._count, self._deepest
        self._deepest = 0
        self._spend(1 + len(getattr(event, 'value', '')) // _CHARACTERS_A_VALUE, depth, line)
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event, name)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._list(depth + 1, name)
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before, self._deepest - depth
        self._deepest = max(self._deepest, outer)
        return value

    @staticmethod
    def _scalar(event: Any, name: str) -> str | None:
        if event.style:
            return event.value
        # A line such as `effort:[1, 2]` is text to YAML, and joins the value on the line before.
        if event.end_mark.line > event.start_mark.line and ':' in event.value:
            raise InputError(
                f'{_line(event)}: the value of {name} runs on into the next line; '
                'check the indentation, and the space after each colon'
            )
        return None if event.value in ('', '~', 'null', 'Null', 'NULL') else event.value

    def _list(self, depth: int, name: str) -> list[Any]:
        events, items = [], []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            events.append(event)
            items.append(self._value(event, depth, name))
        if _has_decimal_commas(events):
            raise InputError(
                f'{_line(event)}: {name} seems to have decimal commas; '
                'write 4.5 for 4,5, and put a space after every comma between values'
            )
        return items

    def _mapping(self, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key = self._value(event, depth, 'a name')
            if not isinstance(key, str) or len(key) > MAX_NAME:
                raise InputError(f'{_line(event)}: a name is text of at most {MAX_NAME} characters')
            key = key.strip()
            if key in mapping:
                raise InputError(f"{_line(event)}: '{key}' is given twice")
            value = self._value(event := next(self._events), depth, f"'{key}'")
            mapping[key] = '' if getattr(event, 'value', None) == '' else value
        if not isinstance(mapping.get('<<'), dict):
            return mapping
        inherited = mapping.pop('<<')
        for key, value in inherited.items():
            if key in mapping and isinstance(value, dict):
                raise InputError(f"'{key}' is given twice: it would replace the group from '<<'")
        return {**inherited, **mapping}

    def _spend(self, size: int, depth: int, line: str) -> None:
        self._count += size
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise InputError(f'{line}: nested more than {MAX_DEPTH} deep')
        if self._count > MAX_VALUES:
            raise InputError(f'{line}: more than {MAX_VALUES} values, aliases expanded')

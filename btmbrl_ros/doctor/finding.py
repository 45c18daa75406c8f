"""One thing that the doctor has to say."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

#: An error means that the robot is not ready.
OK, WARNING, ERROR = 'ok', 'warning', 'error'
_MOST_LISTED = 20


class Finding(NamedTuple):
    """`message` says what was found and what to mend. `settings` go into a written file."""

    level: str
    subject: str
    message: str
    settings: Mapping[str, Any] = MappingProxyType({})


def listed(items: Iterable[Any]) -> str:
    """Return names or numbers between commas. Other nodes chose them, so they are cut short."""
    words = [f'{item + 0:g}' if isinstance(item, float) else f'{item!s:.80}' for item in items]
    return ', '.join(words[:_MOST_LISTED]) + (', …' if words[_MOST_LISTED:] else '')

"""The error that users are meant to read, and help in wording it."""

import difflib
import importlib
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Bad input. The message is one line that names the cause."""

    def __str__(self) -> str:
        # It quotes the input, which may hold line ends and terminal escapes.
        return ''.join(c if c.isprintable() else ' ' for c in super().__str__())


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return the end of a message: the nearest known name or, where few, all of them."""
    known = list(known)
    by_case = {candidate.lower(): candidate for candidate in known}
    by_leaf = [candidate for candidate in known if candidate.endswith('.' + name.lower())]
    close = difflib.get_close_matches(name.lower()[:200], by_case, n=1)
    if by_leaf or close:
        return f"; did you mean '{by_leaf[0] if by_leaf else by_case[close[0]]}'?"
    return f'; choose from {", ".join(known)}' if len(known) <= 12 else ''


def require(module: str, extra: str) -> Any:
    """Import an optional dependency, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise missing(module, extra, error) from error


def missing(module: str, extra: str, cause: object = 'it is not installed') -> InputError:
    """Return the error for a module that an extra supplies."""
    from btmbrl_ros.extras import remedy  # It is slow to import.

    return InputError(f'this needs {module}, of btmbrl_ros[{extra}] ({cause}); {remedy(extra)}')

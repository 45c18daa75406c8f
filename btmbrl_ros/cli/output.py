"""What the verbs print."""

import json
import math
import sys
import time
from typing import Any


def print_json(value: Any) -> None:
    """Print strict JSON: a number that is not finite becomes null."""
    print(json.dumps(_strict(value), allow_nan=False))


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def warn(message: str) -> None:
    """Print a warning on standard error."""
    print(f'btmbrl: warning: {message}', file=sys.stderr)


class Progress:
    """Shows on a terminal's standard error how far a simulation has come."""

    def __init__(self) -> None:
        self._due = time.monotonic() + 0.5 if sys.stderr.isatty() else math.inf

    def __call__(self, t: float) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + 0.2
            print(f'simulated {t:.1f} s', end='\r', file=sys.stderr)

"""What a node says about itself on /diagnostics and in its log."""

from __future__ import annotations

import time
from collections.abc import Iterable
from typing import Any, NamedTuple

OK, WARN, ERROR, STALE = range(4)


class Status(NamedTuple):
    """One row of /diagnostics."""

    name: str
    level: int
    message: str
    values: dict[str, Any]

    @classmethod
    def worst(
        cls, name: str, findings: Iterable[tuple[int, str]], fine: str, values: dict[str, Any]
    ) -> Status:
        """Return the row for some (level, message) findings, or `fine` where there are none."""
        ordered = sorted(findings, key=lambda finding: -finding[0])
        if not ordered:
            return cls(name, OK, fine, values)
        return cls(name, ordered[0][0], '; '.join(text for _, text in ordered), values)


class Notices:
    """Things that go wrong in passing. Each kind stays on show for a while after it last did."""

    _SHOWN = 2.0

    def __init__(self) -> None:
        self._notices: dict[str, tuple[float, int, str]] = {}

    def note(self, kind: str, message: str, level: int = WARN) -> None:
        """Note one occurrence."""
        self._notices[kind] = time.monotonic(), level, message

    def findings(self) -> list[tuple[int, str]]:
        """Return the level and message of each recent kind."""
        since = time.monotonic() - self._SHOWN
        return [(level, text) for when, level, text in self._notices.values() if when > since]

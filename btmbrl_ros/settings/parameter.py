"""The declaration of one parameter, and the check of a value against it."""

import math
import numbers
import os
import re
import reprlib
from dataclasses import dataclass
from typing import Any

from btmbrl_ros.errors import InputError, suggestion

MAX_LIST = 10_000
_WORDS = {bool: 'true or false', int: 'a whole number', float: 'a number', str: 'text'}
_TRUTH = {
    **dict.fromkeys(('true', 'yes', 'y', 'on'), True),
    **dict.fromkeys(('false', 'no', 'n', 'off'), False),
}


@dataclass(frozen=True)
class Parameter:
    """A parameter, from which validation, ROS descriptors and the reference page all come.

    `kind` is the type of the value, or of each element where `length` is set. `length` is a
    count, the name of a size of the model ('states', 'inputs', 'parameters'), 'any', or 'joints':
    one value for each input, for which a single number may stand.
    A `default` of None means unset, or supplied by the model. `low` and `high` are inclusive.
    """

    name: str
    kind: type
    default: Any
    help: str
    unit: str = ''
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    length: int | str | None = None

    def convert(self, value: Any) -> Any:
        """Return `value`, or the text of it, in the declared type. None means unset."""
        if hasattr(value, 'tolist'):
            value = value.tolist()
        if self.length is None:
            return None if value is None and self.default is None else self._element(value)
        if value is None:
            return self.default
        items = value if isinstance(value, (list, tuple)) else [value]
        if len(items) > MAX_LIST:
            raise InputError(f'{self.name}: more than {MAX_LIST} values')
        if not items:
            raise InputError(f'{self.name}: the list is empty; give values or leave the name out')
        return tuple(self._element(item) for item in items)

    def _element(self, value: Any) -> Any:
        if isinstance(value, os.PathLike):
            value = os.fspath(value)
        if self.kind in (int, float):
            return self._number(value)
        if self.kind is bool and isinstance(value, str):
            value = _TRUTH.get(value.lower(), value)
        if not isinstance(value, self.kind) or '\0' in str(value):
            raise self._wrong_type(value)
        if self.choices and value not in self.choices:
            hint = suggestion(str(value), self.choices)
            raise InputError(f'{self.name}: {value!r:.60} is not known{hint}')
        return value

    def _number(self, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, (numbers.Real, str)):
            raise self._wrong_type(value)
        try:
            number = float(_plain(value) if isinstance(value, str) else value)
        except (ValueError, OverflowError):
            raise self._wrong_type(value) from None
        if not math.isfinite(number):
            raise InputError(f'{self.name}: {number} is not a finite number')
        if not self.low <= number <= self.high:
            raise InputError(f'{self.name}: {number:g} is outside [{self.low:g}, {self.high:g}]')
        if self.kind is int and not number.is_integer():
            raise self._wrong_type(value)
        return self.kind(number)

    def _wrong_type(self, value: Any) -> InputError:
        shown = 'nothing' if value is None else reprlib.repr(value)
        hint = ''
        if self.kind in (int, float) and isinstance(value, str) and ',' in value:
            hint = '; write decimals as 4.5' + (', and lists as [1, 2]' if self.length else '')
        return InputError(f'{self.name}: expected {_WORDS[self.kind]}, got {shown}{hint}')


def _plain(number: str) -> str:
    """Spell a typeset minus sign, and YAML's .nan and .inf, as Python does."""
    return re.sub(r'^([-+]?)\.(nan|inf)$', r'\1\2', number.lower().replace('−', '-'))

"""Which column of a CSV file holds what, and in which unit."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from btmbrl_ros.errors import InputError, suggestion

_WORDS = {
    'time': ('time', 't', 'timestamp', 'stamp'),
    'pos': ('pos', 'position', 'q', 'angle'),
    'vel': ('vel', 'velocity', 'v', 'dq', 'qd', 'qdot', 'speed'),
    'acc': ('acc', 'accel', 'acceleration', 'a', 'ddq', 'qdd'),
    'tau': ('tau', 'torque', 'effort', 'force', 'u'),
    'x': ('x',),
    'u': ('u', 'tau', 'effort'),
}
_SECONDS = {'s': 1.0, 'sec': 1.0, 'seconds': 1.0, 'ms': 1e-3, 'us': 1e-6, 'μs': 1e-6, 'ns': 1e-9}
_DEGREE = math.pi / 180
_LENGTHS = {'rad': 1.0, 'deg': _DEGREE, '°': _DEGREE, 'm': 1.0, 'mm': 1e-3}
_UNITS = {
    'time': _SECONDS,
    'pos': _LENGTHS,
    'vel': {**{f'{unit}/s': size for unit, size in _LENGTHS.items()}, 'rpm': 6 * _DEGREE},
    'tau': {'nm': 1.0, 'n': 1.0},
}
_BRACKETED = re.compile(r'(.*)[\[(]([^\d\[\]()]*)[\])]')


class Quantity(NamedTuple):
    """Something that a table must hold: `pos` of joint 2, say, which users call `pos2`."""

    kind: str
    number: int = 0
    joint: str = ''

    @property
    def name(self) -> str:
        """The name that `--column` takes."""
        return f'{self.kind}{self.number or ""}'


class Column(NamedTuple):
    """A place in a row, and the factor that makes its values SI."""

    place: int
    factor: float


class Columns:
    """Finds the time in a header, and then each kind in `groups` for each of its joints.

    `mapped` gives the heading of some quantities, where the command has `--column`. With `bare`,
    a joint's name by itself is its position.
    """

    def __init__(
        self,
        groups: Mapping[str, Sequence[str]],
        mapped: Mapping[str, str] | None = None,
        bare: bool = False,
    ) -> None:
        self.quantities = [Quantity('time')]
        for kind, joints in groups.items():
            self.quantities += [Quantity(kind, i + 1, joint) for i, joint in enumerate(joints)]
        names = [quantity.name for quantity in self.quantities]
        self._mapped, self._mappable = mapped or {}, mapped is not None
        self._bare = groups['pos'] if bare else ()
        for name in self._mapped.keys() - set(names):
            raise InputError(f"--column: '{name:.60}' is not known{suggestion(name, names)}")

    def count(self, header: Sequence[str]) -> int:
        """Return how many of the quantities a line names."""
        return sum(map(bool, self._places(header)))

    def find(self, header: Sequence[str], units: Sequence[str] = ()) -> list[Column | None]:
        """Return each quantity's column. Velocities are None where the table has none at all."""
        found = list(zip(self.quantities, self._places(header), strict=True))
        speeds = any(q.kind == 'vel' and (places or q.name in self._mapped) for q, places in found)
        columns: list[Column | None] = []
        for quantity, places in found:
            if not places and quantity.kind == 'vel' and not speeds:
                columns.append(None)
                continue
            if len(places) != 1:
                raise InputError(self._complaint(quantity, places, header))
            place = places[0]
            if any(column and column.place == place for column in columns):
                raise InputError(f"the column '{header[place]:.60}' is taken for two quantities")
            unit = self._split(header[place])[1] or ''.join(units[place : place + 1])
            columns.append(Column(place, _factor(quantity, header[place], unit)))
        return columns

    def spare(self, header: Sequence[str]) -> bool:
        """Tell whether the numbered columns go on beyond the model's last joint."""
        last = self.quantities[-1]
        places, more = self._places(header), Quantity(last.kind, last.number + 1)
        keys = [_key(_split(heading)[0]) for heading in header]
        beyond = {keys.index(key) for key in _keys(more, _first_number(keys)) if key in keys}
        return not self._mapped and bool(beyond - set(places[-1]))

    def others(self, header: Sequence[str]) -> list[str]:
        """Return the headings that name no quantity."""
        taken = {place for places in self._places(header) for place in places}
        return [heading for i, heading in enumerate(header) if heading and i not in taken]

    def _split(self, heading: str) -> tuple[str, str]:
        return (heading, '') if heading in self._bare else _split(heading)  # As 'slide_m' may be.

    def _places(self, header: Sequence[str]) -> list[list[int]]:
        keys = [_key(self._split(heading)[0]) for heading in header]
        first, found = _first_number(keys), []
        for quantity in self.quantities:
            heading = self._mapped.get(quantity.name)
            wanted = _keys(quantity, first) if heading is None else [_key(_split(heading)[0])]
            if self._bare and quantity.kind == 'pos':
                wanted.append(_key(quantity.joint))
            exact = [i for i, text in enumerate(header) if text.strip() == heading]
            found.append(exact or [i for i, key in enumerate(keys) if key in wanted])
        return found

    def _complaint(self, quantity: Quantity, places: list[int], header: Sequence[str]) -> str:
        name, headings = quantity.name, [heading.strip() for heading in header]
        if places:
            one, other = (headings[place] for place in places[:2])
            choice = f', or choose with --column {name}=HEADING' if self._mappable else ''
            return f"both '{one:.60}' and '{other:.60}' could be {name}; rename one{choice}"
        if name in self._mapped:
            heading = self._mapped[name]
            return f"there is no column '{heading:.60}'{suggestion(heading, headings):.300}"
        owner = f" of '{quantity.joint}'" if quantity.joint else ''
        remedy = f'; name it with --column {name}=HEADING' if self._mappable else ''
        return f'there is no column {name}{owner} among {", ".join(headings):.300}{remedy}'


def is_unit(text: str) -> bool:
    """Tell whether a cell holds the name of a unit."""
    return any(_unit(text) in units for units in _UNITS.values())


def _split(heading: str) -> tuple[str, str]:
    """Split 'time [ms]' and 'time_ms' into the name and the unit."""
    heading = heading.strip()[:200]
    if match := _BRACKETED.fullmatch(heading):
        return match[1], match[2]
    for match in re.finditer(r'[_ /]', heading):
        unit = heading[match.end() :].replace('_', '/')
        if match.start() and is_unit(unit):
            return heading[: match.start()], unit
    return heading, ''


def _key(name: str) -> str:
    return re.sub(r'[\W_]+', '', name.casefold())


def _unit(text: str) -> str:
    return re.sub(r'[\s.·*\[\]()]+', '', text.casefold())


def _first_number(keys: Sequence[str]) -> int:
    return 0 if any(f'{word}0' in keys for word in (*_WORDS['pos'], 'x')) else 1


def _keys(quantity: Quantity, first: int) -> list[str]:
    words, joint = _WORDS[quantity.kind], _key(quantity.joint)
    if not quantity.number:
        return list(words)
    keys = [f'{word}{quantity.number - 1 + first}' for word in words]
    if joint:
        keys += [key for word in words for key in (word + joint, joint + word)]
    return [*keys, 'u'] if quantity == Quantity('u', 1) else keys


def _factor(quantity: Quantity, heading: str, unit: str) -> float:
    known = _UNITS.get(quantity.kind)
    if known is None or not _unit(unit):
        return 1.0
    if _unit(unit) not in known:
        raise InputError(
            f"the unit '{unit:.20}' of the column '{heading.strip():.60}' is not known; "
            f'use one of {", ".join(known)}'
        )
    return known[_unit(unit)]

"""Which column of a CSV file holds what, and in which unit."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from btmbrl_ros.errors import InputError, suggestion
from btmbrl_ros.support.csv_headings import (
    AMPERES,
    UNITS,
    Doubt,
    Heading,
    Vocabulary,
    key,
    plain,
    split_unit,
)
from btmbrl_ros.support.csv_ranking import Quantity, Ranking

_RANGE = re.compile(r'(\d{1,6})\s*(?:-|–|:|\.\.)\s*(\d{1,6})')
_WHOLE_SECONDS = re.compile(r'(.*?)(s|secs?|seconds)')


class Column(NamedTuple):
    """A place in a row, the unit if one is stated, and the factor that makes its values SI."""

    place: int
    unit: str
    factor: float


class Choices(NamedTuple):
    """What the user has settled."""

    #: `--column`: for a quantity or a whole kind, the headings or the columns' numbers.
    columns: Mapping[str, str]
    #: `--unit`, by kind.
    units: Mapping[str, str]
    #: Whether the efforts have a scale, and so are currents where the log has those.
    scaled: bool = False


class Columns:
    """Finds the time in a header, and then each kind in `groups` for each of its joints.

    `choices` is None for a command that has no options for them. With `bare`, a joint's name by
    itself is its position.
    """

    def __init__(
        self,
        groups: Mapping[str, Sequence[str]],
        choices: Choices | None = None,
        bare: bool = False,
    ) -> None:
        self.quantities = [Quantity('time')]
        for kind, joints in groups.items():
            self.quantities += [Quantity(kind, i + 1, joint) for i, joint in enumerate(joints)]
        self._groups, self._mappable = groups, choices is not None
        self._mapped, self._units, scaled = choices or Choices({}, {})
        self.ranking = Ranking(groups, strict=choices is None, scaled=scaled)
        #: Reads one heading.
        self.read = lru_cache(4096)(Vocabulary(groups, groups.get('pos', ()), bare).read)
        names = [*groups, *(quantity.name for quantity in self.quantities), 'nanosec', 'joint']
        kinds = [kind for kind in ('time', *groups) if kind in UNITS]
        for option, given, known in (('column', self._mapped, names), ('unit', self._units, kinds)):
            for name in given.keys() - set(known):
                raise InputError(f"--{option}: '{name:.60}' is not known{suggestion(name, known)}")

    def likeness(self, cells: Sequence[str]) -> tuple[int, int]:
        """Return how many quantities the cells of a line name, and how many cells name some."""
        given = {key(split_unit(heading)[0]) for heading in self._mapped.values()}
        texts = [cell for cell in cells if re.search(r'[^\W\d_]', cell)]
        said = sum(key(split_unit(text)[0]) in given for text in texts)
        meanings = [meaning for meaning in map(self.read, texts) if meaning.kind]
        return said + sum(bool(self.ranking.best(q, meanings)) for q in self.quantities), len(
            meanings
        )

    def find(self, header: Sequence[str], units: Sequence[str] = ()) -> list[Column | None]:
        """Return each quantity's column. Velocities are None where the table has none at all."""
        found = list(zip(self.quantities, self._places(header), strict=True))
        speeds = any(q.kind == 'vel' and places for q, places in found)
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
            unit = self.read(header[place]).unit or ''.join(units[place : place + 1])
            unit = self._units.get(quantity.kind, unit)
            columns.append(Column(place, unit, _factor(quantity, header[place], unit)))
        return columns

    def fraction(self, header: Sequence[str], time: int) -> Column | None:
        """Return the nanoseconds or microseconds that may go with whole seconds at `time`."""
        if 'nanosec' in self._mapped:
            places = named(self._mapped['nanosec'], header)
        elif match := _WHOLE_SECONDS.fullmatch(key(header[time])):
            partners = [f'{match[1]}{part}{match[2]}' for part in ('nano', 'n', 'micro', 'u')]
            places = [i for i, heading in enumerate(header) if key(heading) in partners]
        else:
            places = []
        for place in places:
            unit = 'us' if re.search(r'(u|micro)s(ecs?|econds)?$', key(header[place])) else 'ns'
            return Column(place, unit, UNITS['time'][unit])
        return None

    def rivals(self, header: Sequence[str]) -> dict[str, tuple[str, str]]:
        """Return by kind a heading that was taken, and another that fits nearly as well."""
        said = list(map(self.read, header))
        found: dict[str, tuple[str, str]] = {}
        for wanted in self.quantities[1:]:
            groups = self.ranking.ranked(wanted, said)
            if len(groups) > 1 and not self._mapped.keys() & {wanted.kind, wanted.name}:
                (taken, *_), (rival, *_) = groups[:2]
                if said[rival].doubt <= Doubt.QUALIFIED:
                    found.setdefault(wanted.kind, (header[taken], header[rival]))
        return found

    def spare(self, header: Sequence[str]) -> bool:
        """Tell whether the numbered columns go on beyond the model's last joint."""
        last, meanings = self.quantities[-1], list(map(self.read, header))
        taken = meanings[self._places(header)[-1][0]]
        beyond = taken._replace(number=(taken.number or 0) + 1)
        return not self._mapped.keys() & {last.kind, last.name} and beyond in meanings

    def others(self, header: Sequence[str]) -> list[str]:
        """Return the headings that are taken for no quantity."""
        taken = {place for places in self._places(header) for place in places}
        return [heading for i, heading in enumerate(header) if heading and i not in taken]

    def _places(self, header: Sequence[str]) -> list[list[int]]:
        meanings = list(map(self.read, header))
        found = [self._chosen(quantity, header, meanings) for quantity in self.quantities]
        fractions = {part.place for time in found[0] if (part := self.fraction(header, time))}
        found[0] = [place for place in found[0] if place not in fractions]
        return found

    def _chosen(self, wanted: Quantity, header: Sequence[str], said: list[Heading]) -> list[int]:
        if wanted.name in self._mapped:
            return named(self._mapped[wanted.name], header)
        if wanted.kind not in self._mapped:
            return self.ranking.best(wanted, said)
        text, size = self._mapped[wanted.kind], len(self._groups[wanted.kind])
        stem = key(split_unit(text)[0])
        if re.search(r'[^\W\d_]', text) and ',' not in text:
            # The part that the headings share, such as 'actual_q', or a topic's name.
            shared = [m.stem == stem for m in said]
            if not any(shared):
                shared = [m.kind == wanted.kind and stem in m.stem for m in said]
            sure = [
                m._replace(kind=wanted.kind * fits, doubt=Doubt.PLAIN)
                for m, fits in zip(said, shared, strict=True)
            ]
            if any(shared):
                return self.ranking.best(wanted, sure)
        places = [place for part in text.split(',') for place in named(part.strip(), header)]
        if len(places) != size:
            raise InputError(
                f"--column {wanted.kind}: '{text:.60}' gives {len(places)} columns, and the model "
                f'needs {size}'
            )
        return [places[wanted.number - 1]]

    def _complaint(self, quantity: Quantity, places: list[int], header: Sequence[str]) -> str:
        name, kind = quantity.name, quantity.kind
        if places:
            one, other = (header[place] for place in places[:2])
            choice = f', or choose with --column {name}=HEADING' if self._mappable else ''
            if self._mappable and quantity.number:
                choice += f', or for all joints with --column {kind}=SHARED_PART'
            return f"both '{one:.60}' and '{other:.60}' could be {name}; rename one{choice}"
        owner = f" of '{quantity.joint}'" if quantity.joint else ''
        remedy = f'; name it with --column {name}=HEADING' if self._mappable else ''
        if self._mappable and quantity.number:
            remedy += f', or give the numbers of all with --column {kind}=FIRST-LAST'
            remedy += '; if each row is of one joint, add --column joint=HEADING'
        return f'there is no column {name}{owner} among {", ".join(header):.300}{remedy}'


def named(text: str, header: Sequence[str]) -> list[int]:
    """Return the places of a heading, of a column's number from 1, or of a range of those."""
    found = [i for i, heading in enumerate(header) if heading == text]
    span = _RANGE.fullmatch(f'{text}-{text}' if text.isdecimal() else text)
    if span and not found:
        first, last = int(span[1]), int(span[2])
        if not 1 <= first <= last <= len(header):
            raise InputError(f'there is no column {text}; they count from 1 to {len(header)}')
        return list(range(first - 1, last))
    wanted = key(split_unit(text)[0])
    found = found or [i for i, name in enumerate(header) if key(split_unit(name)[0]) == wanted]
    if not found:
        raise InputError(f"there is no column '{text:.60}'{suggestion(text, header):.300}")
    return found


def _factor(quantity: Quantity, heading: str, unit: str) -> float:
    known = UNITS.get(quantity.kind)
    if known is None or not plain(unit) or (quantity.kind == 'tau' and plain(unit) in AMPERES):
        return 1.0
    if plain(unit) not in known:
        raise InputError(
            f"the unit '{unit:.20}' of the column '{heading:.60}' is not known; "
            f'use one of {", ".join(known)}'
        )
    return known[plain(unit)]

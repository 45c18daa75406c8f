"""Which of the headings of a CSV file fit a quantity, and which of those fit it best."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from btmbrl_ros.support.csv_headings import Doubt, Heading


class Quantity(NamedTuple):
    """Something that a table must hold: `pos` of joint 2, say, which users call `pos2`."""

    kind: str
    number: int = 0
    joint: str = ''

    @property
    def name(self) -> str:
        """The name that `--column` takes."""
        return f'{self.kind}{self.number or ""}'


class Ranking:
    """Judges headings for each kind in `groups`, and each of its joints.

    A `strict` one takes only plain headings. With `scaled` efforts, a current beats a command.
    """

    def __init__(self, groups: Mapping[str, Sequence[str]], strict: bool, scaled: bool) -> None:
        self._groups, self._strict, self._scaled = groups, strict, scaled

    def ranked(self, wanted: Quantity, said: list[Heading]) -> list[list[int]]:
        """Return the places of the headings that fit, in groups, from the least doubtful on."""
        order = list(Doubt)
        if self._scaled:
            order[-2:] = Doubt.CURRENT, Doubt.COMMANDED
        ours = {i: m for i, m in enumerate(said) if m.kind == wanted.kind}
        numbered = self._numbered(wanted, said) if wanted.number else []
        ranks = {}
        for i, m in ours.items():
            alone = m.number is None and len(self._groups.get(wanted.kind, ())) <= 1
            fits = m.joint == wanted.joint if m.joint else alone or i in numbered
            if wanted.kind == 'time' and m.number is not None:
                fits, m = not m.joint, m._replace(doubt=max(m.doubt, Doubt.UNKNOWN_WORDS))
            if fits and m.doubt in self._allowed(wanted.kind, said):
                ranks[i] = order.index(m.doubt), not m.joint, alone  # A name beats a number.
        return [[i for i in ranks if ranks[i] == rank] for rank in sorted(set(ranks.values()))]

    def best(self, wanted: Quantity, said: list[Heading]) -> list[int]:
        """Return the first group of `ranked`."""
        return next(iter(self.ranked(wanted, said)), [])

    def _allowed(self, kind: str, said: list[Heading]) -> list[Doubt]:
        """Return how doubtful a heading may be, and still be taken without a word from the user."""
        if self._strict:  # Nothing prints what was taken, and a robot may move by it.
            return [Doubt.PLAIN]
        sure = [Doubt.PLAIN, Doubt.QUALIFIED]
        if kind == 'vel' and any(m.kind == 'pos' and m.doubt in sure for m in said):
            return sure  # A log can do without, so 'fan_speed_1' is left alone.
        # Where the arm was told to be is not where it was.
        return [*sure, Doubt.UNKNOWN_WORDS] if kind in ('pos', 'vel', 'x') else list(Doubt)

    def _numbered(self, wanted: Quantity, said: list[Heading]) -> list[int]:
        """Return the places of the headings whose number stands for a joint."""
        joints, first = self._groups[wanted.kind], next(iter(self._groups))
        ours = {i: m for i, m in enumerate(said) if m.kind == wanted.kind and m.number is not None}
        positions = {m.number for m in said if m.kind == first and m.doubt <= Doubt.QUALIFIED}
        # The joints' names may have numbers that are not their places, as 'joint2' and 'joint4'.
        own = [int(n) for joint in joints for n in re.findall(r'\d{1,6}', joint)[-1:]]
        odd = len(set(own)) == len(joints) and own not in (
            [*range(k, k + len(own))] for k in (0, 1)
        )
        named, found = any(m.kind == wanted.kind and m.joint for m in said), []
        for i, m in ours.items():
            numbers = {other.number for other in ours.values() if other.stem == m.stem}
            from_one = 1 in positions and 0 not in positions and numbers != {*range(len(joints))}
            # Beside named joints, 'finger_joint1' is another joint, and not the first.
            unsure = (named and m.doubt == Doubt.UNKNOWN_WORDS) or (odd and m.doubt)
            if (m.number or 0) + (0 in numbers and not from_one) == wanted.number and not unsure:
                found.append(i)
        return found

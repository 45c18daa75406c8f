"""What one heading of a CSV file says: a quantity, a joint and a unit.

A heading is cut into words, so `/joint_states/elbow/position`, `Joint 3 Angle (deg)` and
`actual_q_2` are read by one rule. The words that are left over say how sure that reading is.
"""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

_WORDS = {
    'time': 'time t timestamp stamp',
    'pos': 'pos position q angle',
    'vel': 'vel velocity v dq qd qdot speed',
    'acc': 'acc accel acceleration a ddq qdd',
    'tau': 'tau torque effort force u',
    'x': 'x',
    'u': 'u tau effort',
}
#: These give way to the words above, as a Franka's motor angle `theta` does to its `q`.
_RARER_WORDS = {
    'time': 'times tv sec secs seconds elapsed millis micros',
    'pos': 'positions angles qpos theta',
    'vel': 'velocities speeds qvel omega dtheta thetadot',
    'acc': 'accelerations qacc qddot',
    'tau': 'torques efforts moment trq eff',
    'x': 'state',
    'u': 'input torque force',
}
# fmt: off
_CURRENT = {'current', 'currents', 'cur', 'curr', 'amps', 'i'}
_NEUTRAL = _CURRENT | {
    'joint', 'joints', 'j', 'jnt', 'axis', 'a', 'motor', 'm', 'dof', 'actual', 'act', 'measured',
    'meas', 'feedback', 'fb', 'state', 'states', 'field', 'data', 'header', 'sec', 'secs',
    'angular', 'as', 'of', 'value',
}
_COMMANDED = {
    'target', 'desired', 'des', 'd', 'cmd', 'command', 'commands', 'commanded', 'ref', 'reference',
    'setpoint', 'goal',
}
#: A heading with one of these holds something else than a joint's own motion or torque.
_FOREIGN = {
    'tcp', 'tool', 'ee', 'cartesian', 'wrench', 'twist', 'pose', 'ext', 'external', 'error', 'err',
    'limit', 'min', 'max', 'gravity', 'friction', 'offset', 'window', 'dot', 'ddot',
}
# fmt: on
_DEGREE = math.pi / 180
_LENGTHS = {
    **dict.fromkeys(('rad', 'radians', 'm'), 1.0),
    **dict.fromkeys(('deg', 'degrees', '°'), _DEGREE),
    'mm': 1e-3,
}
#: The size in SI of each unit that a quantity may have.
UNITS = {
    'time': {
        **dict.fromkeys(('s', 'sec', 'seconds'), 1.0),
        **dict.fromkeys(('ms', 'msec', 'millis', 'milliseconds'), 1e-3),
        **dict.fromkeys(('us', 'μs', 'usec', 'micros', 'microseconds'), 1e-6),
        **dict.fromkeys(('ns', 'nsec', 'nanosec', 'nanoseconds'), 1e-9),
    },
    'pos': _LENGTHS,
    'vel': {
        **{f'{unit}/{s}': size for unit, size in _LENGTHS.items() for s in ('s', 'sec')},
        'rpm': 6 * _DEGREE,
    },
    'tau': {'nm': 1.0, 'n': 1.0, 'ncm': 1e-2, 'mnm': 1e-3},
}
#: Efforts in these stay as they are, for `drive.torque_scale`.
AMPERES = ('a', 'ma')
_BRACKETED = re.compile(r'(.*)[\[(]([^\d\[\]()]*)[\])]')
_WORD_START = re.compile(r'(?<=[a-z])(?=[A-Z])|(?<=^joint)(?=[a-rt-z]|s[a-z])|(?<=^motor)(?=[a-z])')
#: A longer heading is a sentence. A choice.
_MOST_WORDS = 24


class Doubt(IntEnum):
    """How far a heading is from a plain one. Of several columns, the least doubtful is taken."""

    PLAIN = 0
    QUALIFIED = 1
    UNKNOWN_WORDS = 2
    COMMANDED = 3
    CURRENT = 4


class Heading(NamedTuple):
    """A heading's meaning. `kind` is '' where it names no quantity."""

    kind: str
    doubt: Doubt
    #: The joint, by its name or else by a number.
    joint: str
    number: int | None
    #: The words without the joint, which the columns of one quantity have in common.
    stem: str
    unit: str


class Vocabulary:
    """Reads headings for some kinds and joints. With `bare`, a joint's name is its position."""

    def __init__(self, kinds: Collection[str], joints: Sequence[str], bare: bool = False) -> None:
        self._kinds = {
            word: (kind, doubt)
            for words, doubt in ((_RARER_WORDS, Doubt.QUALIFIED), (_WORDS, Doubt.PLAIN))
            for kind in ('time', *kinds)
            for word in words[kind].split()
        }
        self._currents = 'tau' in kinds
        self._names = {key(joint): joint for joint in joints if key(joint)}
        self._bare = dict(self._names) if bare else {}
        short = [''.join(word for word in _words(joint) if word != 'joint') for joint in joints]
        for name, joint in zip(short, joints, strict=True):
            if short.count(name) == 1 and re.search(r'[^\W\d]{3}', name):
                self._names.setdefault(name, joint)

    def read(self, heading: str) -> Heading:
        """Return what a heading says."""
        text, unit = split_unit(heading)
        if unit and self._ends_in_name(heading) and not self._ends_in_name(text):
            text, unit = heading, ''
        if joint := self._bare.get(key(text)):
            return Heading('pos', Doubt.PLAIN, joint, None, '', unit)
        # What a topic is called, as in '/position_controller/elbow/effort', is no quantity.
        topic, *ending = text.rsplit('/', 2) if text.count('/') > 2 else ('', text)
        words = [f'{w}~' if w in self._kinds or w in _FOREIGN else w for w in _words(topic)]
        words = self._unglued(words + _words('/'.join(ending)))[:_MOST_WORDS]
        name, rest = _without_longest(words, self._names)
        named = self._meaning(rest, self._names.get(name, ''), None, unit)
        if name and named.kind:
            return named
        last = max((i for i, word in enumerate(words) if word.isdecimal()), default=None)
        if last is None:
            return named if name else self._meaning(words, '', None, unit)
        numbered = self._meaning(words[:last] + words[last + 1 :], '', int(words[last]), unit)
        return named if name and not numbered.kind else numbered

    def _ends_in_name(self, heading: str) -> bool:
        """Tell whether what looks like a unit may be the end of a name, as in 'pos_slide_m'."""
        words = _words(heading)[-_MOST_WORDS:]
        return any(''.join(words[i:]) in self._names for i in range(len(words)))

    def _unglued(self, words: list[str]) -> list[str]:
        """Part 'elbowpos'."""
        whole = ''.join(words)
        for word in self._kinds:
            for name in (whole.removeprefix(word), whole.removesuffix(word)):
                if name != whole and name in self._names:
                    return [word, name]
        return words

    def _meaning(self, words: list[str], joint: str, number: int | None, unit: str) -> Heading:
        word, rest = _without_longest(words, self._kinds)
        kind, doubt = self._kinds.get(word, ('', Doubt.PLAIN))
        units = {key(name): name for name in UNITS.get(kind, ()) if len(key(name)) > 1}
        inside, rest = _without_longest(rest, units)  # As in 'pos_deg_1'.
        unit = unit or units.get(inside, '')
        current = plain(unit) in AMPERES if kind == 'tau' else not kind and _CURRENT & set(rest)
        if _FOREIGN.intersection(rest):
            kind = ''
        elif _COMMANDED.intersection(rest):
            doubt = Doubt.COMMANDED
        elif current and self._currents:
            kind, doubt = 'tau', Doubt.CURRENT
        elif (word == 'qd' and word not in words) or (word == 'v' and rest):
            # A Franka's 'q_d' is the desired position, and 'motor_v' may be in volts.
            doubt = Doubt.UNKNOWN_WORDS
        elif rest:
            doubt = Doubt.QUALIFIED if _NEUTRAL.issuperset(rest) else Doubt.UNKNOWN_WORDS
        return Heading(kind, doubt, joint, number, key(''.join(words)), unit)


def is_unit(text: str) -> bool:
    """Tell whether a cell holds the name of a unit."""
    return any(plain(text) in units for units in UNITS.values())


def split_unit(heading: str) -> tuple[str, str]:
    """Split 'time [ms]' and 'time_ms' into the name and the unit."""
    heading = heading.strip()[:200]
    if match := _BRACKETED.fullmatch(heading):
        return match[1], match[2]
    for match in re.finditer(r'[_ /]', heading):
        unit = heading[match.end() :].replace('_', '/')
        if match.start() and is_unit(unit):
            return heading[: match.start()], unit
    return heading, ''


def key(name: str) -> str:
    """Return a name without its case, spaces and punctuation."""
    return re.sub(r'[\W_]+', '', name.casefold())


def plain(unit: str) -> str:
    """Return a unit as `UNITS` spells it."""
    return re.sub(r'[\s.·*\[\]()-]+', '', unit.casefold())


def _words(text: str) -> list[str]:
    return re.findall(r'[^\W\d_]+|\d+', _WORD_START.sub(' ', text).casefold())


def _without_longest(words: list[str], known: Mapping[str, object]) -> tuple[str, list[str]]:
    """Return the longest known name that neighbouring words spell, and the other words."""
    runs = ((i, j) for i in range(len(words)) for j in range(i + 1, len(words) + 1))
    found = [(name, i, j) for i, j in runs if (name := ''.join(words[i:j])) in known]
    name, i, j = max(found, key=lambda run: (len(run[0]), run[1]), default=('', 0, 0))
    return name, words[:i] + words[j:]

"""The command that a user meant, for the words that people try first.

Nothing is run on a guess, since a wrong one could move a robot. The error names the command.
"""

import os
import re
from collections.abc import Collection, Sequence

from btmbrl_ros.assembly.loading import DESCRIPTIONS
from btmbrl_ros.settings.joint_limits import declaration
from btmbrl_ros.settings.reading import OTHER_NAMES

_NUMBER = re.compile(r'[-+]?[\d.]+(e[-+]?\d+)?,?')


def corrected(words: Sequence[str], flags: Collection[str], valued: Collection[str]) -> list[str]:
    """Return a verb's words with each parameter behind `--set`, and CONFIG where it belongs.

    `flags` are the verb's options, and `valued` those of them that take a value.
    """
    places: list[str] = []
    options: list[str] = []
    rest, config = _rejoined(words), None
    while rest:
        word = rest.pop(0)
        name, equals, value = word.partition('=')
        name = name.lstrip('-').rstrip(':')
        flag, parameter = f'--{name}', _parameter(name)
        if word.partition('=')[0] in flags:
            takes = word in valued and rest and not rest[0].startswith('--')
            options += [word, rest.pop(0)] if takes else [word]
        elif os.path.lexists(word) or not (equals or word.startswith('--')):
            places.append(word)
        elif name in ('config', 'preset', 'params-file') and (equals or rest):
            config = value if equals else rest.pop(0)
        elif flag in flags:  # As a launch file takes it.
            off = value.lower() in ('false', '0')
            options += [flag, value] if flag in valued else [flag] * (not off)
        elif parameter and (equals or rest):
            values = [value if equals else rest.pop(0)]
            while rest and _NUMBER.fullmatch(rest[0]):
                values.append(rest.pop(0))
            options += ['--set', f'{parameter}={_value(parameter, values)}']
        else:
            options.append(word)
    described = any(word.startswith('urdf=') for word in options)
    if '--config' not in flags:
        if not config and described and not places:
            config = 'arm'
        return [*places, *([config] if config else []), *options]
    if config is None and len(places) == 2:
        config_first = places[0].endswith((*DESCRIPTIONS, '.yaml', '.yml'))
        config = places.pop(0 if config_first else 1)
    if config is None and described and '--config' not in options:
        config = 'arm'
    return [*places, *(['--config', config] if config else []), *options]


def _parameter(name: str) -> str | None:
    spellings = (OTHER_NAMES.get(each, each) for each in (name, name.replace('-', '_')))
    return next((each for each in spellings if declaration(each)), None)


def _rejoined(words: Sequence[str]) -> list[str]:
    """Join what a shell has split, as in goal=[1, 2] without quotes."""
    joined: list[str] = []
    for word in words:
        if joined and joined[-1].count('[') > joined[-1].count(']') and not word.startswith('--'):
            joined[-1] += f' {word}'
        else:
            joined.append(word)
    return joined


def _value(name: str, values: list[str]) -> str:
    text, parameter = ','.join(value.rstrip(',') for value in values), declaration(name)
    listed = parameter is not None and parameter.length is not None and ',' in text
    return f'[{text}]' if listed and not text.startswith('[') else text

"""The command line of a node that is started alone.

Parameters are taken out of `--ros-args` and read by `load_config`: rcl rejects files that people
type, such as one with `[100, 30.5]`, and passes over a misspelt name or section in silence.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from btmbrl_ros.assembly.loading import PRESETS, read_file
from btmbrl_ros.errors import InputError
from btmbrl_ros.nodes.runtime.description import load_with_description
from btmbrl_ros.settings.config import Config
from btmbrl_ros.settings.joint_limits import overridden
from btmbrl_ros.settings.reading import parse_assignments


class Words(NamedTuple):
    """A command line: the program's own part, what is left for rcl, and the parameter sources."""

    own: list[str]
    ros: list[str]
    #: Each `--params-file` as a path and each `-p` as its text, in their order.
    sources: list[Path | str]


def split(argv: Sequence[str]) -> Words:
    """Sort the words of a command line."""
    words, for_ros = Words([], ['--ros-args'], []), False
    rest = iter(argv)
    for word in rest:
        if word == '--ros-args' or (for_ros and word == '--'):
            for_ros = word == '--ros-args'
        elif not for_ros:
            words.own.append(word)
        elif word in ('-p', '--param', '--params-file'):
            value = next(rest, None)
            if value is None:
                raise InputError(f'{word}: expected a value after it')
            words.sources.append(Path(value) if word == '--params-file' else value)
        else:
            words.ros.append(word)
    return words


def configuration(words: Words) -> Config:
    """Return the configuration. As in ROS 2, a later source overrides an earlier one."""
    if not words.sources:
        raise InputError(
            'no configuration: add --ros-args --params-file FILE, or --ros-args -p preset:=NAME '
            f'with one of {", ".join(PRESETS)}'
        )
    given: dict[str, Any] = {}
    files: dict[str, Path] = {}
    for source in words.sources:
        values = read_file(source) if isinstance(source, Path) else _assignment(source)
        given = overridden(given, values)
        for name in values:
            files.pop(name, None)
            if isinstance(source, Path):
                files[name] = source
    try:
        return load_with_description(given)
    except InputError as error:
        path = files.get(str(error).partition(':')[0])
        raise error if path is None else InputError(f'{path}: {error}') from None


def _assignment(text: str) -> dict[str, Any]:
    name, separator, value = text.partition(':=')
    if not separator:
        raise InputError(f"-p '{text:.60}': expected name:=value")
    node, _, name = name.rpartition(':')
    if node not in ('', 'plant', 'estimator', 'learner'):
        raise InputError(f"-p '{text:.60}': there is no node '{node:.60}'")
    return parse_assignments([f'{"urdf" if name == "robot_description" else name}={value}'])

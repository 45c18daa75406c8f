"""`btmbrl doctor`."""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from btmbrl_ros.assembly.loading import load_config
from btmbrl_ros.cli import options
from btmbrl_ros.cli.output import print_json
from btmbrl_ros.doctor import files
from btmbrl_ros.doctor.examination import Examination, examine, question
from btmbrl_ros.doctor.finding import ERROR, WARNING, Finding
from btmbrl_ros.doctor.heard import Question
from btmbrl_ros.doctor.streams import streams
from btmbrl_ros.errors import InputError
from btmbrl_ros.nodes.listener import listen
from btmbrl_ros.nodes.runtime import graph
from btmbrl_ros.nodes.runtime.description import load_with_description
from btmbrl_ros.settings.config import Config
from btmbrl_ros.settings.reading import parse_assignments

#: Seconds to listen for: less shows no rate, and every message is kept.
_SHORTEST, _LONGEST = 0.2, 120.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_json(parser)
    add = parser.add_argument
    add('--duration', type=options.seconds, default=3.0, metavar='S', help='3 by default')
    add('--namespace', default=graph.NAMESPACE, help='that of the run, for relative topic names')
    add('--remap', action='append', default=[], metavar='FROM:=TO', help='rename one topic')
    add('--network', action='store_true', help='listen to other hosts too')
    add('--write-config', metavar='FILE', help='write CONFIG with what was measured to a new file')
    add('--write-controllers', metavar='FILE', help='write the matching ros2_controllers.yaml')


def run(arguments: argparse.Namespace) -> int:
    if not _SHORTEST <= arguments.duration <= _LONGEST:
        raise InputError(f'--duration: must be from {_SHORTEST:g} to {_LONGEST:g} seconds')
    parameters, controllers = _targets(arguments)
    changes, added = (
        parse_assignments(arguments.set),
        graph.discovery(os.environ, arguments.network),
    )
    config = load_with_description(arguments.config, changes, added)
    config = load_config(config, {'plant.backend': 'hardware'})
    graph.check_run(config, None)
    given, topics = files.users_own(arguments.config, changes), _topics(config, arguments)
    states, commands = topics.values()
    asked = question(config, states, commands, arguments.duration)
    if controllers:
        files.controller_node(config, asked.commands)

    environment = {**os.environ, **added}
    result = examine(config, asked, listen(asked, environment), environment)
    result.findings.extend(_discovery(config, asked, result, environment, arguments.network))

    texts = {}
    if parameters:
        remapped = {name: topic for name, topic in topics.items() if topic != config[name]}
        settings = {**(remapped if arguments.remap else {}), **result.settings}
        config = load_config(config, settings)
        texts[parameters] = files.parameter_text({**given, **settings}, config)
    if controllers:
        texts[controllers] = files.controllers_text(config, asked.commands)
    for path, text in texts.items():
        files.write(path, text)
    (_print_json if arguments.json else _print_text)(result, list(map(str, texts)))
    return 0 if result.ready else 1


def _targets(arguments: argparse.Namespace) -> tuple[Path | None, Path | None]:
    names = arguments.write_config, arguments.write_controllers
    first, second = (None if name is None else files.check_new(name) for name in names)
    if first and second and first.resolve() == second.resolve():
        raise InputError('--write-config and --write-controllers name the same file')
    return first, second


def _topics(config: Config, arguments: argparse.Namespace) -> dict[str, str]:
    """Return the absolute names of the states and the commands, by their parameters."""
    names = 'hardware.state_topic', f'hardware.{config["hardware.interface"]}_topic'
    return {
        name: graph.resolved(topic.name, arguments.namespace, arguments.remap)
        for name, topic in zip(names, graph.robot_topics(config), strict=True)
    }


def _discovery(
    config: Config, asked: Question, result: Examination, environment: dict[str, str], network: bool
) -> Iterator[Finding]:
    """Without `network`, the shell's own settings differ from ours only by leaving this host."""
    yield from (Finding(WARNING, 'discovery', note) for note in graph.discovery_notes(environment))
    if result.topics or not network or environment == dict(os.environ):
        return
    if found := streams(listen(asked, os.environ), config.model.input_names):
        yield Finding(
            ERROR,
            'discovery',
            f"{', '.join(found)} is heard with this shell's own settings, which --network changes; "
            'leave it out, or open discovery for the driver too',
        )


def _print_json(result: Examination, written: list[str]) -> None:
    topics: dict[str, Any] = {
        topic: {'joints': list(stream.tracks), **stream.timing._asdict()}
        for topic, stream in result.topics.items()
    }
    findings = [dict(zip(Finding._fields[:3], row, strict=False)) for row in result.findings]
    report = {'ready': result.ready, 'topics': topics, 'findings': findings}
    print_json({**report, 'settings': result.settings, 'written': written})


def _print_text(result: Examination, written: list[str]) -> None:
    lines = [f'{"heard":<9}{topic}: {stream.describe()}' for topic, stream in result.topics.items()]
    lines += [f'{level:<9}{subject}: {message}' for level, subject, message, _ in result.findings]
    lines += [f'{"wrote":<9}{path}' for path in written]
    for line in lines:  # Other nodes chose some of the words.
        print(''.join(letter if letter.isprintable() else ' ' for letter in line))
    print('ready' if result.ready else 'not ready')

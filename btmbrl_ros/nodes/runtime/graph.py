"""The node graph, described once for `btmbrl run` and the launch files. It does not import ROS."""

import json
import os
import re
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from btmbrl_ros import topics
from btmbrl_ros.assembly.loading import load_config
from btmbrl_ros.assembly.path_file import at_path_start, path_duration
from btmbrl_ros.bags import writer
from btmbrl_ros.checkpoints import checkpointer
from btmbrl_ros.errors import InputError
from btmbrl_ros.nodes.runtime import run_folder
from btmbrl_ros.nodes.runtime.view_options import ViewOptions
from btmbrl_ros.settings.config import Config
from btmbrl_ros.summary import describe

NAMESPACE = '/btmbrl'
#: Seconds before a node that has died is started again, where the user has asked for that.
RESPAWN_DELAY = 1.0
_RANGE, _ONLY = 'ROS_AUTOMATIC_DISCOVERY_RANGE', 'ROS_LOCALHOST_ONLY'
_NAME = r'[A-Za-z_][A-Za-z0-9_]*'
_TOPIC = rf'/?{_NAME}(/{_NAME})*'


class Program(NamedTuple):
    """One process. It is the node `name`, and the executable `<name>_node`."""

    name: str
    #: Everything after the executable, the namespace and the remappings included.
    arguments: tuple[str, ...]
    #: When it ends, all end.
    essential: bool = False
    respawn: bool = False
    #: It only watches, so its end is no failure of the run.
    optional: bool = False

    def command(self) -> list[str]:
        """Return the command line: the installed executable, or else its module."""
        for neighbour in (sys.argv[0], sys.executable):
            script = Path(neighbour).absolute().parent / f'{self.name}_node'
            if script.is_file():
                return [sys.executable, str(script), *self.arguments]
        module = self.name if self.name == 'viewer' else f'nodes.{self.name}'
        return [sys.executable, '-m', f'btmbrl_ros.{module}', *self.arguments]


class Graph:
    """The programs of one run, in the order in which to stop them. Call `close` after it.

    Start each with `environment` added to your own. When an essential one has ended, send SIGINT
    or SIGTERM to the rest, and allow `exit_timeout` seconds before killing any. When all have
    ended, show `describe()`. `hardware` sets `plant.backend`, `network` opens discovery to the
    subnet, `respawn` restarts an estimator or learner that dies, and a remap is `from:=to`.
    `view` adds the page. A simulator waits for the nodes named in `awaited` to listen.
    """

    def __init__(
        self,
        config: Config,
        *,
        namespace: str = NAMESPACE,
        duration: float | None = None,
        record: str | os.PathLike[str] | None = None,
        hardware: bool = False,
        respawn: bool = False,
        network: bool = False,
        remaps: Sequence[str] = (),
        view: ViewOptions | None = None,
        awaited: Sequence[str] = (),
    ) -> None:
        if hardware:
            config = load_config(config, {'plant.backend': 'hardware'})
        check_run(config, duration)
        config = at_path_start(config)
        # A real arm is never let go unasked, and one that waits for `start` may begin at any time.
        if duration is None and config['plant.backend'] != 'hardware' and config['autostart']:
            duration = path_duration(config)
        checkpointer.check(config)
        if view is not None:
            view.check(config['plant.backend'] == 'hardware')
        record = record or config['record.directory']
        bag = None if record is None else writer.check_target(record)
        self.config, self.namespace, self.remaps = config, check_namespace(namespace), remaps
        self.environment = {'PYTHONUNBUFFERED': '1', **discovery(os.environ, network)}
        if sys.path[0] in ('', os.getcwd()):  # As after `python -m`: import what this process does.
            paths = os.getcwd(), os.environ.get('PYTHONPATH')
            self.environment['PYTHONPATH'] = os.pathsep.join(filter(None, paths))
        self.exit_timeout = config['hardware.brake_timeout'] + 10.0
        ros = ['--ros-args', '-r', f'__ns:={self.namespace}']
        for remap in remaps:
            ros += ['-r', _remap(remap)]

        self._folder = tempfile.TemporaryDirectory(prefix='btmbrl_')
        self.folder = Path(self._folder.name)
        run_folder.write_config(self.folder, config)
        shared = ('--run', self._folder.name, '--parent', str(os.getpid()), *ros)
        plant = [] if duration is None else ['--duration', repr(duration)]
        plant += [] if bag is None else ['--awaited', 'recorder']
        plant += [f'--awaited={name}' for name in (*awaited, *['viewer'] * (view is not None))]
        # A simulator in lockstep would wait for ever for a node that is gone.
        needed = config['plant.lockstep'] and not respawn
        self.programs = [
            Program('plant', (*plant, *shared), essential=True),
            Program('estimator', shared, needed, respawn),
            Program('learner', shared, needed, respawn),
        ]
        if bag is not None:
            self.programs.append(Program('recorder', ('--record', str(bag), *shared)))
        if view is not None:
            options = f'--address={view.address}', *['--control'] * view.control
            self.programs.append(Program('viewer', (*options, *shared), optional=True))

    def summary(self) -> dict[str, Any] | None:
        """Return what the nodes reported as they ended, or None if the plant reported nothing."""
        summary = {}
        for program in reversed(self.programs):
            summary.update(run_folder.read_report(self.folder, program.name))
        return summary if 'inside' in summary else None

    def describe(self, verbose: bool = False) -> str:
        """Return the summary in words."""
        summary = self.summary()
        return describe(summary, verbose) if summary else 'the plant node ended without a summary'

    def close(self) -> None:
        """Remove the files through which the nodes got their configuration."""
        self._folder.cleanup()


def discovery(environment: Mapping[str, str], network: bool = False) -> dict[str, str]:
    """Return the variables that keep discovery on this host, unless the user asked otherwise.

    Sourcing ROS 2 sets the range to SUBNET, so that value alone is not taken as a request. Sourcing
    Humble likewise sets its variable to 0. But that stands, since nodes that differ in it may not
    find each other, and the driver has the user's value.
    """
    humble = environment.get('ROS_DISTRO') == 'humble'  # It knows only the older variable.
    if network:
        return {_ONLY: '0'} if humble else {_RANGE: 'SUBNET'}
    if humble:
        return {_ONLY: environment.get(_ONLY) or '1'}
    chosen = environment.get(_RANGE, '')
    by_default = not chosen or (chosen == 'SUBNET' and 'ROS_DISTRO' in environment)
    return {_RANGE: 'LOCALHOST' if by_default else chosen}


def discovery_notes(environment: Mapping[str, str], hardware: bool = True) -> list[str]:
    """Return warnings for a node's environment, in which `discovery` has been applied."""
    if 'zenoh' in environment.get('RMW_IMPLEMENTATION', ''):
        return [
            f'rmw_zenoh ignores {_RANGE} and --network, and by default its router accepts every '
            'host; to stay on this one, set listen/endpoints to tcp/localhost:7447 in the '
            "router's configuration"
        ]
    if environment.get('ROS_DISTRO') != 'humble':
        return []
    if environment.get(_ONLY) != '1':
        return [
            'discovery is open: every host of the subnet can reach these nodes; to stay on this '
            f'one, export {_ONLY}=1 for them and for the driver'
        ]
    hidden = (
        f'{_ONLY}=1 can hide a driver that was started without it, and lets a hung subscriber '
        'block the plant node through shared memory; give the driver the same value'
    )
    return [hidden] if hardware else []


def check_run(config: Config, duration: float | None) -> None:
    """Refuse a bad duration, and a configuration that must not drive a real robot."""
    if duration is not None and not 0 < duration < 1e9:
        raise InputError(f'duration: must be a positive number of seconds, not {duration}')
    if config['plant.backend'] != 'hardware':
        return
    if not config['guard.enabled']:
        raise InputError('guard.enabled: must be true on hardware')
    if config['limits.effort'] is None:
        raise InputError('limits.effort: must be given on hardware')
    if config['plant.lockstep']:
        raise InputError('plant.lockstep: a real robot does not wait; it must be false on hardware')
    robot_topics(config)
    safe = config['hardware.safe_command']
    if safe is not None and (abs(config.array('hardware.safe_command')) > config.effort()).any():
        raise InputError(f'hardware.safe_command: {json.dumps(safe)} is beyond limits.effort')


def robot_topics(config: Config) -> tuple[topics.Topic, topics.Topic]:
    """Return the topics of a real robot's states and commands, or raise `InputError`."""
    interface = config['hardware.interface']
    commands = topics.TRAJECTORY if interface == 'trajectory' else topics.COMMANDS

    def named(topic: topics.Topic, parameter: str) -> topics.Topic:
        name = config[parameter]
        if not re.fullmatch(_TOPIC, name):
            raise InputError(f"{parameter}: '{name:.80}' is not the name of a topic")
        return topic._replace(name=name)

    states = named(topics.JOINT_STATES, 'hardware.state_topic')
    return states, named(commands, f'hardware.{interface}_topic')


def resolved(name: str, namespace: str, remaps: Sequence[str]) -> str:
    """Return the absolute name that a node in `namespace` uses for a topic."""
    prefix = check_namespace(namespace).rstrip('/')

    def absolute(topic: str) -> str:
        return topic if topic.startswith('/') else f'{prefix}/{topic}'

    rules = [[absolute(side) for side in _remap(remap).split(':=')] for remap in remaps]
    return next((new for old, new in rules if old == absolute(name)), absolute(name))


def check_namespace(text: str) -> str:
    """Return a namespace in its absolute form, or raise `InputError`."""
    parts = [part for part in text.split('/') if part]
    if not all(re.fullmatch(_NAME, part) for part in parts):
        raise InputError(
            f"namespace: '{text:.60}' is not a ROS name: letters, digits and _, with no digit first"
        )
    return '/' + '/'.join(parts)


def _remap(text: str) -> str:
    if not re.fullmatch(f'{_TOPIC}:={_TOPIC}', text) or text.startswith('__'):
        raise InputError(f"remap: '{text:.80}' is not of the form /joint_states:=/arm/joint_states")
    return text

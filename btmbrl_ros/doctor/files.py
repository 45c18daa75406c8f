"""The parameter file, and the ros2_controllers.yaml that goes with it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from btmbrl_ros.assembly.loading import PRESETS, anchored, read_file
from btmbrl_ros.assembly.parts import impedance
from btmbrl_ros.doctor import controllers
from btmbrl_ros.errors import InputError
from btmbrl_ros.settings.config import Config
from btmbrl_ros.settings.declared import PARAMETERS
from btmbrl_ros.settings.joint_limits import overridden
from btmbrl_ros.settings.reading import convert

#: The type of each interface's controller, and the last part of its topic.
_CONTROLLERS = {
    'effort': ('forward_command_controller/ForwardCommandController', 'commands'),
    'trajectory': ('joint_trajectory_controller/JointTrajectoryController', 'joint_trajectory'),
}


def check_new(name: str) -> Path:
    """Return the path of a file that can be made, and is not there yet."""
    path = Path(os.path.expanduser(name))
    if os.path.lexists(path):
        raise InputError(f"'{name}' exists, and is never overwritten; name a new file")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"'{name}': '{path.parent}' is not a folder that can be written to")
    return path


def write(path: Path, text: str) -> None:
    """Make a file, or raise `OSError` if it has appeared since `check_new`."""
    with path.open('x', encoding='utf-8') as file:
        file.write(text)


def users_own(source: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a file and `--set` say, without what a preset adds, as from any folder."""
    given = {'preset': source} if source in PRESETS else read_file(Path(source).expanduser())
    return anchored(overridden(given, convert(changes)), Path())


def parameter_text(given: Mapping[str, Any], config: Config) -> str:
    """Return the file of `config`, which `given` makes. It states the gains, since those that are
    proposed change with other parameters, and the controller's do not."""
    values = dict(given)
    if gains := impedance(config):
        values['hardware.stiffness'] = gains.stiffness.tolist()
        values['hardware.damping'] = gains.damping.tolist()
    rank = {name: index for index, name in enumerate(PARAMETERS)}
    stated = sorted(
        (name for name in values if values[name] is not None),
        key=lambda name: rank.get(name, len(rank)),
    )
    tree = {'/**': {'ros__parameters': {name: values[name] for name in stated}}}
    return '# Your parameters, and what btmbrl doctor measured.\n' + _dump(tree)


def controller_node(config: Config, topic: str) -> tuple[str, str]:
    """Return the namespace and the name of the controller that listens on an absolute `topic`."""
    interface = config['hardware.interface']
    node, _, leaf = topic.rpartition('/')
    if not node or leaf != _CONTROLLERS[interface][1]:
        raise InputError(
            f"hardware.{interface}_topic: no controller listens on '{topic}' unless it is "
            f'remapped; for --write-controllers, give /NAME/{_CONTROLLERS[interface][1]}'
        )
    namespace, _, name = node.rpartition('/')
    return namespace, name


def controllers_text(config: Config, topic: str) -> str:
    """Return ros2_control's side of `config`, whose commands go to `topic`."""
    namespace, name = controller_node(config, topic)
    kind = {'type': _CONTROLLERS[config['hardware.interface']][0]}
    manager = {
        'update_rate': round(config['rate']),
        **({controllers.ENFORCE: False} if controllers.clamped(config) else {}),
        'joint_state_broadcaster': {'type': 'joint_state_broadcaster/JointStateBroadcaster'},
        name: kind,
    }
    own: dict[str, Any] = dict(kind)  # The spawner reads it here.
    for key, value in controllers.wanted(config).items():
        if key.startswith('gains.'):
            joint, _, gain = key.removeprefix('gains.').rpartition('.')
            own.setdefault('gains', {}).setdefault(joint, {})[gain] = value
        else:
            own[key] = value
    sections = {'controller_manager': manager, name: own}
    prefix = namespace and f'{namespace}/'
    tree = {prefix + node: {'ros__parameters': values} for node, values in sections.items()}
    return (
        '# Written by btmbrl doctor. Start the controller manager with it, or add the controller\n'
        f'# to one that runs: ros2 run controller_manager spawner {name} -p FILE --inactive\n'
    ) + _dump(tree)


class _Dumper(yaml.SafeDumper):
    """Lists on one line, and no aliases, which ROS 2 does not read."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_sequence(self, tag: str, sequence: Any, flow_style: Any = None) -> Any:
        return super().represent_sequence(tag, sequence, flow_style=True)


def _dump(tree: dict[str, Any]) -> str:
    return yaml.dump(tree, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)

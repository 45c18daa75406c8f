"""From the text of launch arguments to a node graph. It does not import ROS."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from btmbrl_ros.assembly.loading import PRESETS, read_file
from btmbrl_ros.errors import InputError, suggestion
from btmbrl_ros.nodes.runtime.description import load_with_description
from btmbrl_ros.nodes.runtime.graph import NAMESPACE, Graph, discovery
from btmbrl_ros.nodes.runtime.view_options import DEFAULT, RQT_NODE, ViewOptions
from btmbrl_ros.settings.joint_limits import declaration
from btmbrl_ros.settings.parameter import Parameter
from btmbrl_ros.settings.reading import parse_assignments

#: Name: default and description. An empty default means not given.
COMMON = {
    'config': ('', 'A parameter file, or a preset. By default, the preset of this launch file.'),
    'set': ('', 'Changes to parameters, such as "rate=500 limits.effort=[80, 25]".'),
    'namespace': (NAMESPACE, 'Namespace of the nodes and their topics.'),
    'duration': ('', 'Seconds to run. By default, until Ctrl-C.'),
    'hardware': ('false', 'Drive a real robot through ros2_control.'),
    'record': ('', 'The bag to record, which must not exist.'),
    'rqt': ('false', 'Show the weights, the estimate, the state and the diagnostics in rqt.'),
    'view': ('false', 'Serve a page with the robot in 3-D.'),
    'view_address': ('', f'Where to serve it: PORT or HOST:PORT. By default, {DEFAULT}.'),
    'view_control': ('false', 'Let the page command a real robot.'),
    'rviz': ('false', 'Show the arm in RViz, with a robot_state_publisher of its own.'),
    'remap': ('', 'Remappings, such as "/joint_states:=/arm/joint_states", between spaces.'),
    'respawn': ('false', 'Restart an estimator or learner that dies.'),
    'verbose': ('false', 'Add all of the estimate, the weights and the ranks to the summary.'),
    'network': ('false', 'Let nodes on other hosts of the subnet find these.'),
}
#: Arguments of the arm, each of which sets the parameter of its name.
ARM = {
    'urdf': ('', 'The description: the path of a URDF or xacro file, its text, or topic://NAME.'),
    'goal': ('', 'Joint positions to reach, such as "[0.3, -0.5]". By default, the first pose.'),
}
#: Arguments that `launch` itself reads.
_OF_LAUNCH = (
    'launch-prefix',
    'launch-prefix-filter',
    'emulate_tty',
    'sigterm_timeout',
    'sigkill_timeout',
)
#: A space before `name=`, unless it is inside a list such as `xacro_args=[a:=1, b:=2]`.
_BETWEEN_ASSIGNMENTS = re.compile(r'[\s;]+(?=\w[\w./-]*\s*:?=)(?![^\[]*\])')


def build_graph(preset: str, given: Mapping[str, str]) -> Graph:
    """Return the graph that the launch file of `preset` runs for these arguments."""
    duration = Parameter('duration', float, None, '').convert(given['duration'] or None)
    network = flag(given, 'network')
    return Graph(
        load_with_description(*_sources(preset, given), discovery(os.environ, network)),
        namespace=given['namespace'],
        duration=duration,
        record=given['record'] or None,
        hardware=flag(given, 'hardware'),
        respawn=flag(given, 'respawn'),
        network=network,
        remaps=given['remap'].split(),
        view=ViewOptions.of(
            flag(given, 'view'), given['view_address'], flag(given, 'view_control')
        ),
        awaited=[RQT_NODE] * flag(given, 'rqt'),
    )


def flag(given: Mapping[str, str], name: str) -> bool:
    """Read a true or false argument. `launch` also takes 1 and 0."""
    text = {'1': 'true', '0': 'false'}.get(given[name], given[name])
    return Parameter(name, bool, False, '').convert(text)


def changes_of(given: Mapping[str, str]) -> dict[str, Any]:
    """Return the parameters that `set` and the arguments of the arm change."""
    assignments = _BETWEEN_ASSIGNMENTS.split(given['set']) if given['set'] else []
    assignments += [f'{name}={given[name]}' for name in ARM if given.get(name)]
    return parse_assignments(assignments)


def check_command_line(words: Sequence[str], known: Collection[str]) -> None:
    """Refuse the `name:=value` words that `ros2 launch` would drop without a word."""
    names = [word.partition(':=')[0] for word in words]
    for name in names:
        if name in _OF_LAUNCH:
            continue
        if name not in known:
            hint = f'; write set:="{name}=…"' if declaration(name) else suggestion(name, known)
            raise InputError(f"'{name:.60}' is not an argument of this launch file{hint}")
        if names.count(name) > 1:
            hint = '; put all in one, between spaces' if name in ('set', 'remap') else ''
            raise InputError(f'{name}: given twice{hint}')


def _sources(preset: str, given: Mapping[str, str]) -> tuple[str, dict[str, Any]]:
    changes = changes_of(given)
    source = given['config'] or preset
    if source not in PRESETS:
        said = {*read_file(Path(os.path.expanduser(source))), *changes}
        if said.isdisjoint({'preset', 'model', 'urdf'}):
            changes['preset'] = preset
    return source, changes

"""The node graph as actions of `launch`."""

import importlib.util
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ament_index_python import PackageNotFoundError, get_package_prefix
from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnProcessExit, OnProcessStart
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from btmbrl_ros.errors import InputError
from btmbrl_ros.launching import arguments
from btmbrl_ros.nodes.runtime.graph import RESPAWN_DELAY, Graph, Program
from btmbrl_ros.summary import succeeded

PACKAGE = 'btmbrl_ros'


def describe_launch(launch_file: str, preset: str) -> LaunchDescription:
    """Return the description of the launch file that runs `preset` by default."""
    declared = {**arguments.COMMON, **(arguments.ARM if preset == 'arm' else {})}

    def start(context: Any) -> list[Any]:
        # `launch` shows an exception as one line, ends what it has started, and exits with 1.
        if started_directly(launch_file):
            arguments.check_command_line(context.argv, declared)
        given = {name: context.launch_configurations[name].strip() for name in declared}
        rqt, in_rviz, verbose = (arguments.flag(given, name) for name in ('rqt', 'rviz', 'verbose'))
        graph = arguments.build_graph(preset, given)
        views = [view_action(graph.namespace, graph.environment)] if rqt else []
        return [*_Run(graph, verbose).actions, *views, *(_rviz_actions(graph) if in_rviz else ())]

    return LaunchDescription([*declarations(declared), OpaqueFunction(function=start)])


def declarations(declared: Mapping[str, tuple[str, str]]) -> list[DeclareLaunchArgument]:
    """Return the actions that declare arguments, from the default and description of each."""
    return [
        DeclareLaunchArgument(name, default_value=default, description=about)
        for name, (default, about) in declared.items()
    ]


def started_directly(launch_file: str) -> bool:
    """Whether the command line is this file's, and not that of a file which includes it."""
    path, words = Path(launch_file), sys.argv[1:]
    by_package = PACKAGE in words and path.name in words
    return by_package or any(os.path.isfile(word) and path.samefile(word) for word in words)


def view_action(namespace: str, environment: Mapping[str, str]) -> ExecuteProcess:
    """Return the action that opens rqt on the nodes in `namespace`."""
    for package in ('rqt_gui', 'rqt_gui_py', 'rqt_runtime_monitor', 'matplotlib'):
        if importlib.util.find_spec(package) is None:
            raise InputError(f'rqt: the package {package} is not installed; rosdep installs it')
    _check_display('rqt')
    return ExecuteProcess(
        cmd=[sys.executable, '-m', f'{PACKAGE}.launching.rqt', namespace],
        name='rqt',
        additional_env=dict(environment),
        output='screen',
    )


def _rviz_actions(graph: Graph) -> list[Node]:
    from btmbrl_ros.launching import rviz

    description, joint_states, file = rviz.setup(graph)
    for package in ('robot_state_publisher', 'rviz2'):
        if not _is_installed(package, package):
            raise InputError(f'rviz: the package {package} is not installed; rosdep installs it')
    _check_display('rviz')
    common = {'namespace': graph.namespace, 'additional_env': graph.environment}
    text = {'robot_description': ParameterValue(description, value_type=str)}
    return [
        Node(
            package='robot_state_publisher',
            executable='robot_state_publisher',
            parameters=[{**text, 'publish_frequency': 50.0}],
            remappings=[*rviz.OWN_FRAMES, ('joint_states', joint_states)],
            **common,
        ),
        Node(
            package='rviz2',
            executable='rviz2',
            arguments=['-d', str(file)],
            remappings=list(rviz.OWN_FRAMES),
            **common,
        ),
    ]


def _check_display(argument: str) -> None:
    screens = ('DISPLAY', 'WAYLAND_DISPLAY', 'QT_QPA_PLATFORM')
    if sys.platform == 'linux' and not any(map(os.environ.get, screens)):
        raise InputError(f'{argument}: there is no display; view:=true serves a page instead')


class _Run:
    """Ends all nodes when an essential one ends, and reports when the last has gone."""

    def __init__(self, graph: Graph, verbose: bool) -> None:
        self._graph, self._verbose = graph, verbose
        self._programs = {_node(program, graph): program for program in graph.programs}
        self._running: set[Node] = set()
        self._failed = False
        self.actions: list[Any] = []
        for node in self._programs:
            self.actions += [
                RegisterEventHandler(OnProcessStart(target_action=node, on_start=self._started)),
                RegisterEventHandler(OnProcessExit(target_action=node, on_exit=self._ended)),
                node,
            ]

    def _started(self, event: Any, context: Any) -> None:
        self._running.add(event.action)

    def _ended(self, event: Any, context: Any) -> list[Any]:
        self._running.discard(event.action)
        program = self._programs[event.action]
        actions = []
        if not context.is_shutdown or program.essential:
            self._failed |= event.returncode != 0 and not (program.respawn or program.optional)
        if program.essential and not context.is_shutdown:
            actions.append(Shutdown(reason=f'the {program.name} node has ended'))
        if not self._running and (program.essential or context.is_shutdown):
            lines = self._graph.describe(self._verbose).splitlines()
            actions += [*(LogInfo(msg=line) for line in lines), OpaqueFunction(function=self._end)]
        return actions

    def _end(self, context: Any) -> None:
        summary = self._graph.summary()
        self._graph.close()
        if self._failed or summary is None or not succeeded(summary):
            raise RuntimeError('the run failed')


def _node(program: Program, graph: Graph) -> Node:
    name = f'{program.name}_node'
    if _is_installed(PACKAGE, name):
        where = {'package': PACKAGE, 'executable': name, 'arguments': list(program.arguments)}
    else:
        executable, *rest = program.command()
        where = {'executable': executable, 'arguments': rest}
    return Node(
        **where,
        name=program.name,
        namespace=graph.namespace,
        exec_name=program.name,
        additional_env=graph.environment,
        output='screen',
        respawn=program.respawn,
        respawn_delay=RESPAWN_DELAY,
        sigterm_timeout=str(graph.exit_timeout),
    )


def _is_installed(package: str, executable: str) -> bool:
    """Whether launch_ros would find it. It finds what colcon installs, but not what pip does."""
    try:
        return Path(get_package_prefix(package), 'lib', package, executable).is_file()
    except (PackageNotFoundError, OSError):
        return False

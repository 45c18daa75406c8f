"""An estimator and a learner, fed the states of a recording by `ros2 bag play`.

No plant node runs, and no other topic of the bag is played, so nothing reaches a robot.
"""

import atexit
import importlib.util

from btmbrl_ros.records.bag import Bag
from btmbrl_ros.records.live import NAMESPACE, Listeners
from btmbrl_ros.records.source import Source
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from btmbrl_ros.errors import InputError
from btmbrl_ros.launching import arguments
from btmbrl_ros.launching.actions import started_directly, view_action
from btmbrl_ros.settings.parameter import Parameter

ARGUMENTS = {
    'bag': ('', 'The recording to play.'),
    'config': ('', 'A parameter file, or a preset. By default, the parameters in the bag.'),
    'set': arguments.COMMON['set'],
    'topic': ('', 'The topic of the states, where the bag has several.'),
    'namespace': (NAMESPACE, 'Namespace of the nodes. Never that of a running robot.'),
    'speed': ('1.0', 'Speed of the playback; 1 is as recorded.'),
    'delay': ('5.0', 'Seconds that the nodes are given to start.'),
    'rqt': arguments.COMMON['rqt'],
}


def start(context):
    if started_directly(__file__):
        arguments.check_command_line(context.argv, ARGUMENTS)
    given = {name: context.launch_configurations[name].strip() for name in ARGUMENTS}
    if not given['bag']:
        raise InputError('name the recording with bag:=DIR')
    speed, delay = (
        Parameter(name, float, None, '', low=0.001, high=1e4).convert(given[name])
        for name in ('speed', 'delay')
    )
    notes = []
    bag, changes = Bag(given['bag'], notes.append), arguments.changes_of(given)
    source = Source(bag, given['config'] or None, changes, given['topic'] or None)
    listeners = Listeners(source, given['namespace'])
    atexit.register(listeners.close)
    graph, command = listeners.graph, listeners.play_command(speed, delay)
    if importlib.util.find_spec('ros2bag') is None:
        raise InputError('ros2 bag is not installed; btmbrl replay --nodes does without it')
    common = {'additional_env': graph.environment, 'output': 'screen', 'on_exit': Shutdown()}
    actions = [LogInfo(msg=note) for note in notes]
    for program in listeners.programs:
        executable, *words = program.command()
        names = {'name': program.name, 'exec_name': program.name, 'namespace': graph.namespace}
        actions.append(Node(executable=executable, arguments=words, **names, **common))
    actions.append(ExecuteProcess(cmd=command, name='player', **common))
    if arguments.flag(given, 'rqt'):
        actions.append(view_action(graph.namespace, graph.environment))
    return actions


def generate_launch_description():
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=about)
        for name, (default, about) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])

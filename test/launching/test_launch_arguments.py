"""What the launch files make of their arguments, and the rqt perspective. Neither needs ROS."""

import ast

import pytest

from btmbrl_ros import InputError
from btmbrl_ros.launching.arguments import ARM, COMMON, build_graph, check_command_line
from btmbrl_ros.launching.rqt import perspective


def graph_of(preset, **given):
    defaults = {name: default for name, (default, _) in COMMON.items()}
    graph = build_graph(preset, {**defaults, **given})
    graph.close()
    return graph


def test_by_default_discovery_is_local_and_nothing_is_restarted(monkeypatch):
    monkeypatch.delenv('ROS_AUTOMATIC_DISCOVERY_RANGE')
    monkeypatch.delenv('ROS_DISTRO', raising=False)
    graph = graph_of('two_state')
    assert (graph.config['preset'], graph.namespace) == ('two_state', '/btmbrl')
    assert graph.environment['ROS_AUTOMATIC_DISCOVERY_RANGE'] == 'LOCALHOST'
    assert not any(program.respawn for program in graph.programs)


def test_every_argument_has_its_effect(monkeypatch):
    monkeypatch.delenv('ROS_DISTRO', raising=False)
    graph = graph_of(
        'manipulator',
        set='rate=500 limits.effort=[80, 25]; max_delay = 4e-3',
        namespace='left',
        duration='2',
        hardware='True',
        respawn='1',
        network='true',
        remap='/joint_states:=/left/joint_states a:=b',
    )
    names = ('rate', 'limits.effort', 'max_delay', 'plant.backend')
    assert [graph.config[name] for name in names] == [500, (80, 25), 0.004, 'hardware']
    plant, _, learner = graph.programs
    assert {'2.0', '__ns:=/left', '/joint_states:=/left/joint_states'} <= set(plant.arguments)
    assert learner.respawn
    assert graph.environment['ROS_AUTOMATIC_DISCOVERY_RANGE'] == 'SUBNET'


def test_record_adds_the_recorder(tmp_path):
    for module in ('rosbags', 'mcap'):
        pytest.importorskip(module)
    recorder = graph_of('manipulator', record=str(tmp_path / 'bag')).programs[-1]
    assert recorder.name == 'recorder'
    assert str(tmp_path / 'bag') in recorder.arguments


def test_a_file_takes_the_preset_of_the_launch_file_unless_it_names_its_own(tmp_path):
    path = tmp_path / 'robot.yaml'
    path.write_text('/**:\n  ros__parameters:\n    rate: 500\n', encoding='utf-16')
    assert graph_of('two_state', config=str(path)).config['model'] == 'two_state'
    path.write_text('/**:\n  ros__parameters:\n    preset: manipulator\n')
    assert graph_of('two_state', config=str(path)).config['model'] == 'two_link'
    assert graph_of('two_state', config='two_state_paper').config['preset'] == 'two_state_paper'


def test_the_goal_argument_sets_the_parameter():
    assert graph_of('manipulator', goal='[0.3, -0.5]').config['goal'] == (0.3, -0.5)


@pytest.mark.parametrize(
    ('given', 'cause'),
    [
        ({'duration': '5s'}, 'duration: expected a number'),
        ({'duration': '0'}, 'duration: must be a positive'),
        ({'hardware': 'ture'}, 'hardware: expected true or false'),
        ({'set': 'rate 500'}, 'expected name=value'),
        ({'set': 'rate=500 limits.effort:=[80, 25]'}, 'limits.effort'),
        ({'set': 'checkpoint.save=a limits.effort:=[80, 25]'}, 'limits.effort'),
        ({'set': 'goal=[1, 1]', 'goal': '[0, 0]'}, 'goal: given twice'),
        ({'config': 'robot.yml'}, 'neither a preset nor a file'),
    ],
)
def test_a_bad_argument_is_named(given, cause):
    with pytest.raises(InputError, match=cause):
        graph_of('manipulator', **given)


@pytest.mark.parametrize(
    ('words', 'cause'),
    [
        (['confg:=robot.yaml'], "did you mean 'config'"),
        (['limits.effort:=[80, 25]'], 'write set:="limits.effort='),
        (['set:=limits.effort=[80, 25]', 'set:=rate=500'], 'set: given twice'),
    ],
)
def test_words_that_ros2_launch_would_drop_are_refused(words, cause):
    check_command_line(['config:=a', 'launch-prefix:=nice', 'urdf:=b'], {**COMMON, **ARM})
    with pytest.raises(InputError, match=cause):
        check_command_line(words, COMMON)


def test_the_namespace_stays_text_in_the_perspective():
    text = "');exit(#\\"
    (plugin,) = perspective(text)['groups']['pluginmanager']['groups'].values()
    assert ast.literal_eval(plugin['groups']['plugin']['keys']['namespace']['repr']) == text


def test_a_simulator_waits_for_the_views_and_none_of_them_is_needed():
    pytest.importorskip('viser')
    plant, *_, viewer = graph_of('manipulator', rqt='true', view='1', view_address='0').programs
    assert {'--awaited=view', '--awaited=viewer'} <= set(plant.arguments)
    assert viewer.optional and not viewer.essential and '--control' not in viewer.arguments

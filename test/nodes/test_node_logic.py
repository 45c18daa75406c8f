"""The parts of the nodes that need no ROS."""

import subprocess
import sys

import pytest
from messages import JOINTS

from btmbrl_ros import InputError, load_config
from btmbrl_ros.nodes.runtime import agreement, arguments, graph


@pytest.fixture(scope='module')
def config():
    return load_config('manipulator')


@pytest.mark.parametrize(
    ('changes', 'cause'),
    [
        ({'guard.enabled': False}, 'guard.enabled'),
        ({'limits.effort': None}, 'limits.effort'),
        ({'plant.lockstep': True}, 'plant.lockstep'),
        ({'hardware.safe_command': [0, 31]}, 'hardware.safe_command'),
    ],
)
def test_hardware_refuses(changes, cause):
    with pytest.raises(InputError, match=cause):
        graph.Graph(load_config('manipulator', changes), hardware=True)


@pytest.mark.parametrize(
    ('environment', 'network', 'expected'),
    [
        ({}, False, 'LOCALHOST'),
        ({}, True, 'SUBNET'),
        ({'ROS_AUTOMATIC_DISCOVERY_RANGE': 'SUBNET'}, False, 'SUBNET'),
        ({'ROS_AUTOMATIC_DISCOVERY_RANGE': 'SUBNET', 'ROS_DISTRO': 'jazzy'}, False, 'LOCALHOST'),
        ({'ROS_DISTRO': 'humble'}, False, '1'),
        ({'ROS_LOCALHOST_ONLY': '0', 'ROS_DISTRO': 'humble'}, False, '0'),
        ({'ROS_LOCALHOST_ONLY': '1', 'ROS_DISTRO': 'humble'}, False, '1'),
        ({'ROS_LOCALHOST_ONLY': '1', 'ROS_DISTRO': 'humble'}, True, '0'),
    ],
)
def test_discovery_stays_on_the_host_unless_asked(environment, network, expected):
    assert list(graph.discovery(environment, network).values()) == [expected]


@pytest.mark.parametrize(
    ('environment', 'hardware', 'said'),
    [
        ({'ROS_DISTRO': 'jazzy'}, True, None),
        ({'ROS_DISTRO': 'humble', 'ROS_LOCALHOST_ONLY': '0'}, False, 'discovery is open'),
        ({'ROS_DISTRO': 'humble'}, True, 'can hide a driver'),
        ({'ROS_DISTRO': 'humble'}, False, None),
        ({'RMW_IMPLEMENTATION': 'rmw_zenoh_cpp'}, False, 'tcp/localhost:7447'),
    ],
)
def test_discovery_that_is_open_or_hides_a_driver_gets_a_note(environment, hardware, said):
    notes = graph.discovery_notes({**environment, **graph.discovery(environment)}, hardware)
    assert [said in note for note in notes] == [True] * bool(said)


def test_a_topic_is_resolved_as_a_node_would():
    remaps = ['/a:=/b', '/a:=/c', '/left/d:=e']
    names = [graph.resolved(name, 'left', remaps) for name in ('/a', 'a', 'd', '/b')]
    assert names == ['/b', '/left/a', '/left/e', '/b']


def test_a_later_parameter_source_wins_and_remaps_reach_rcl(tmp_path):
    path = tmp_path / 'rate.yaml'
    path.write_text('plant:\n  ros__parameters: {preset: two_state, rate: 100, seed: 4}')
    line = (
        f'--duration 2 --ros-args -p seed:=1 --params-file {path} -r a:=b -p rate:=50 -- --network'
    )
    words = arguments.split(line.split())
    config = arguments.configuration(words)
    assert (config['seed'], config['rate']) == (4, 50.0)
    assert words[:2] == (['--duration', '2', '--network'], ['--ros-args', '-r', 'a:=b'])


def test_nodes_may_differ_in_their_gains_but_not_in_the_problem(config):
    said = agreement.statement(config)
    agreement.check(load_config(config, {'learner.supervised': False, 'seed': 3}), said)
    with pytest.raises(InputError, match=r'^joints: '):
        agreement.check(load_config(config, {'joints': JOINTS[::-1]}), said)


def test_a_log_that_nobody_reads_does_not_block():
    code = """
import ctypes
from btmbrl_ros.nodes.plant.console import unblocked_stderr
with unblocked_stderr():
    for _ in range(1000):
        ctypes.PyDLL(None).write(2, b'x' * 1000, 1000)  # As rclpy logs: without releasing the GIL.
"""
    with subprocess.Popen([sys.executable, '-c', code], stderr=subprocess.PIPE) as process:
        assert process.wait(60) == 0
        assert 0 < len(process.stderr.read()) < 1_000_000

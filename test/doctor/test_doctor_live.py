"""The doctor over DDS, against nodes of the test's own process."""

import json
import random
from pathlib import Path

import pytest
import yaml

pytest.importorskip('rclpy')
pytest.importorskip('pinocchio')
import rclpy
from rig import Rig
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from btmbrl_ros import load_config
from btmbrl_ros.doctor.files import controllers_text
from btmbrl_ros.settings.reading import flatten

TWO = Path(__file__).parents[1] / 'data/cases/two.urdf'
#: So far below the rate of the states that a busy computer keeps it.
SETTINGS = {'urdf': TWO, 'rate': 20, 'guard.lost_samples': 1}


@pytest.fixture
def rig():
    """A rig whose node publishes fresh states on /fast, and every tenth again and again."""
    with Rig() as rig:
        fast, copy = (rig.node.create_publisher(JointState, t, 10) for t in ('/fast', '/copy'))
        noise, sent = random.Random(0), []

        def publish():
            q, v = ([middle + noise.uniform(-1e-4, 1e-4) for _ in 'jj'] for middle in (0.3, 0))
            sent.append(JointState(name=['j2', 'j1'], position=q, velocity=v))
            for publisher, message in ((fast, sent[-1]), (copy, sent[(len(sent) - 1) // 10 * 10])):
                message.header.stamp = rig.node.get_clock().now().to_msg()
                publisher.publish(message)

        rig.node.create_timer(0.005, publish)
        yield rig


def doctor(rig, topic, **changes):
    """Return the exit status and the report, having seen no publisher on `topic` all along."""
    sets = [f'--set={name}={value}' for name, value in {**SETTINGS, **changes}.items()]
    words = ['arm', *sets, '--remap', '/joint_states:=/fast', '--duration', '1.5', '--json']
    process = rig.python('-m', 'btmbrl_ros', 'doctor', *words)
    rig.wait(lambda: rig.node.count_publishers(topic) or process.poll() is not None)
    assert not rig.node.count_publishers(topic)
    return process.returncode, json.loads(process.output())


def test_a_controller_with_the_written_parameters_is_ready(rig):
    topic, changes = '/hold/joint_trajectory', {'hardware.interface': 'trajectory'}
    changes['hardware.trajectory_topic'] = topic
    sections = yaml.safe_load(controllers_text(load_config('arm', SETTINGS | changes), topic))
    controller = rclpy.create_node('hold', context=rig.context)
    controller.declare_parameters('', list(flatten(sections['hold']['ros__parameters']).items()))
    controller.create_subscription(JointTrajectory, topic, print, 1)
    rig.executor.add_node(controller)
    status, report = doctor(rig, topic, **changes)
    found = [(each['level'], each['message']) for each in report['findings']]
    assert status == 0 and ('ok', f'/hold listens on {topic} for j1, j2') in found
    fast, copy = report['topics']['/fast'], report['topics']['/copy']
    assert fast['true_rate'] == fast['rate'] and copy['true_rate'] < copy['rate'] / 5
    assert 1e-4 <= report['settings']['noise_bound'] < 3e-4


def test_a_controller_without_parameters_is_only_a_warning(rig):
    topic = '/effort_controller/commands'
    rig.node.create_subscription(Float64MultiArray, topic, print, 1)
    status, report = doctor(rig, topic)
    (finding,) = (each for each in report['findings'] if each['subject'] == 'controller')
    assert (status, finding['level']) == (0, 'warning')
    assert 'could not be checked' in finding['message']

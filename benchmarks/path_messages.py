"""How long a large path holds up the plant node: python benchmarks/path_messages.py

It sends paths of several sizes to the simulated two-link arm in real time, on the topic and, where
control_msgs is installed, to the action. A gap is the longest time between two samples until the
path is taken or refused. Zero points is the same wait with nothing sent.
"""

import argparse
import importlib.util
import os
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / 'test'))
os.environ.setdefault('ROS_AUTOMATIC_DISCOVERY_RANGE', 'LOCALHOST')

from rclpy.action import ActionClient
from rclpy.serialization import serialize_message
from rig import Rig, nanoseconds
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from btmbrl_ros.paths.points import MOST_POINTS
from btmbrl_ros.topics import tag_of

REST = {name: [0.0, 0.0] for name in ('positions', 'velocities', 'accelerations')}


def trajectory(count):
    """Return a path that stays at zero for half a second."""
    points = [JointTrajectoryPoint(**REST) for _ in range(count)]
    for index, point in enumerate(points):
        point.time_from_start.nanosec = index * 500_000_000 // count
    return JointTrajectory(joint_names=['joint1', 'joint2'], points=points)


def gap(rig, send, message):
    """Return the longest gap, ms, until the wait that `send` returns is over."""
    rig.pause(2.5 * (len(message.points) > MOST_POINTS))  # The last refusal is still on show.
    with rig.listening('/btmbrl/state') as states:
        rig.wait(lambda: states)
        rig.wait(send(message), 120)
        rig.pause(0.3)
    counts = [tag_of(state).sample for state in states]
    return np.diff([nanoseconds(state) for state in states])[np.diff(counts) == 1].max() / 1e6


def by_topic(rig):
    publisher = rig.node.create_publisher(JointTrajectory, '/btmbrl/joint_trajectory', 1)
    rig.wait(publisher.get_subscription_count)

    def send(message):
        data, end, since = serialize_message(message), time.monotonic() + 2, len(rig.history)
        if message.points:
            publisher.publish(data)
        if len(message.points) > MOST_POINTS:
            return lambda: (
                time.monotonic() > end and rig.said('plant: path', 'refused', since=since)
            )
        return lambda: time.monotonic() > end

    return send


def by_action(rig):
    from control_msgs.action import FollowJointTrajectory

    client = ActionClient(rig.node, FollowJointTrajectory, '/btmbrl/follow_joint_trajectory')
    rig.wait(client.server_is_ready)

    def send(message):
        accepted = client.send_goal_async(FollowJointTrajectory.Goal(trajectory=message))
        return rig.wait(accepted.result, 120).get_result_async().done

    return send


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument('--points', type=int, nargs='+', default=[0, 1000, 20_000, 500_000])
    parser.add_argument('--repeats', type=int, default=5)
    arguments = parser.parse_args()
    with Rig() as rig:
        rig.run('manipulator', {'plant.x0': [0, 0, 0, 0]})
        rig.wait_for_mode('running')
        ways = {'topic': by_topic(rig)}
        if importlib.util.find_spec('control_msgs'):
            ways['action'] = by_action(rig)
        for count in arguments.points:
            message = trajectory(count)
            for name, send in ways.items():
                gaps = [gap(rig, send, message) for _ in range(arguments.repeats)]
                median, worst = np.median(gaps), max(gaps)
                print(f'{name:6} {count:7} points: median gap {median:.1f} ms, worst {worst:.1f}')


if __name__ == '__main__':
    main()

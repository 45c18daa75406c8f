"""Paths through the live nodes: from a file, on the topic, and as goals of the action."""

import json
import os
import signal
from pathlib import Path

import pytest

pytest.importorskip('rclpy', reason='the nodes need ROS 2')

from arms import case
from builtin_interfaces.msg import Duration
from rcl_interfaces.srv import GetParameters
from rclpy.action import ActionClient
from rclpy.serialization import serialize_message
from rig import WARN, Rig, children
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

import btmbrl_ros
from btmbrl_ros.cli.main import main
from btmbrl_ros.drivers.trajectories.messages import count_points

ARM = {'rate': 100, 'plant.lockstep': True, 'cost.q': [1e4, 1e3, 100, 10]}
AT_REST = ARM | {'plant.x0': [0, 0, 0, 0], 'theta.initial': [5.3, 1.1, 8.45, 2.35]}
TOPIC = '/btmbrl/joint_trajectory'
SUCCEEDED, CANCELED, ABORTED = 4, 5, 6


def to(joint1, joint2, seconds):
    """Return a path of one point, with the joints in another order and efforts to ignore."""
    due = Duration(sec=seconds)
    point = JointTrajectoryPoint(positions=[joint2, joint1], effort=[9e9], time_from_start=due)
    return JointTrajectory(joint_names=['joint2', 'joint1'], points=[point])


def replays(bag):
    return main(['replay', str(bag), '--tolerance', '1e-300']) == 0


def test_points_are_counted_in_what_rclpy_serialises():
    for count, name in enumerate(['', 'a', 'ab', 'abc', 'abcd']):
        message = JointTrajectory(joint_names=[name] * count, points=to(0.0, 0.0, 1).points * count)
        message.header.frame_id = name
        assert count_points(serialize_message(message)) == count


def test_a_file_in_lockstep_is_the_run_of_simulate_and_replays_without_it(tmp_path):
    pytest.importorskip('mcap')
    file, bag = tmp_path / 'path.csv', tmp_path / 'bag'
    file.write_text('time,joint1,joint2\n0,1,1\n0.5,1.25,0.75')
    config = btmbrl_ros.load_config('manipulator', ARM | {'path.file': file})
    expected = btmbrl_ros.simulate(config, 1.52).summary
    with Rig() as rig:
        run = rig.run('manipulator', ARM, '--path', file, '--record', bag, '--json')
        assert rig.ended(run) == 0
        summary = json.loads(run.output())
    assert {name: summary[name] for name in expected} == expected
    file.unlink()
    assert summary['path_status'] == 'done' and replays(bag)


def test_a_file_that_waits_for_the_measuring_is_the_run_of_simulate_too(tmp_path):
    pytest.importorskip('mcap')
    pytest.importorskip('pinocchio')
    file, bag = tmp_path / 'path.csv', tmp_path / 'bag'
    file.write_text('time,j1,j2\n0,0.5,0.3\n0.5,0.7,0.1')
    settings = {'urdf': str(case('two.urdf')), 'rate': 200, 'plant.x0': [0.5, 0.3, 0, 0]}
    settings |= {'plant.lockstep': True, 'plant.noise': 1e-4}
    config = btmbrl_ros.load_config('arm', settings | {'path.file': file})
    expected = btmbrl_ros.simulate(config, 2.6).summary
    with Rig() as rig:
        run = rig.run('arm', settings, '--path', file, '--duration', 2.6, '--record', bag, '--json')
        assert rig.ended(run) == 0
        summary = json.loads(run.output())
        assert 'the path waits' in run.log()
    assert {name: summary[name] for name in expected} == expected
    assert summary['path_status'] == 'done' and replays(bag)


def test_the_topic(tmp_path):
    pytest.importorskip('mcap')
    with Rig() as rig:
        run = rig.run('manipulator', AT_REST, '--record', tmp_path / 'bag')
        rig.says('plant: path', 'none')
        rig.publish(TOPIC, to(0.0, 9.0, 1), lambda: rig.said('plant: path', 'refused', WARN))
        rig.logs(run, "refused path: point 1 (1 s) gives 'joint2' the position 9")

        rig.publish(TOPIC, to(2.0, -1.0, 600), lambda: rig.plant_shows('goal', '[2.0, -1.0]'))
        row = rig.says('plant: path')
        # A repeat of the message takes over, and counts from the sample before.
        assert row.values['status'] == 'following'
        assert 600 <= float(row.values['duration (s)']) <= 600.01
        request = GetParameters.Request(names=['goal'])
        (goal,) = rig.call('/btmbrl/plant/get_parameters', GetParameters, request).values
        assert list(goal.double_array_value) == [2.0, -1.0]

        def status():
            return rig.rows['/btmbrl/plant: path'].values['status']

        rig.publish(TOPIC, JointTrajectory(), lambda: status() == 'cancelled')

        plant = children(run)['plant']
        (reader,) = Path(f'/proc/{plant}/task/{plant}/children').read_text().split()
        environment = Path(f'/proc/{reader}/environ').read_text().split('\0')
        assert 'ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST' in environment
        os.kill(int(reader), signal.SIGKILL)
        rig.says('plant: path', 'the process that reads paths has ended')
        run.terminate()
        assert rig.ended(run) == 0
    assert replays(tmp_path / 'bag')


def test_the_action():
    action = pytest.importorskip('control_msgs.action', reason='control_msgs has no wheel')
    from control_msgs.msg import JointTolerance

    kind, feedback = action.FollowJointTrajectory, []
    with Rig() as rig:
        run = rig.run('manipulator', AT_REST)
        client = ActionClient(rig.node, kind, '/btmbrl/follow_joint_trajectory')
        rig.wait(client.server_is_ready)
        rig.wait_for_mode('running')

        def send(path, **more):
            goal = kind.Goal(trajectory=path, **more)
            handle = rig.wait(client.send_goal_async(goal, feedback.append).result)
            return handle, handle.get_result_async()

        def running():
            handle, result = send(to(1.0, 1.0, 600))
            rig.wait(lambda: feedback and feedback[-1].goal_id == handle.goal_id)
            return handle, result

        def ended(result):
            answer = rig.wait(result.result)
            return answer.status, answer.result.error_code, answer.result.error_string

        assert ended(send(to(0.5, -0.25, 2))[1])[:2] == (SUCCEEDED, 0)

        first = running()[1]
        seen = feedback[-1].feedback
        assert seen.joint_names == ['joint2', 'joint1']
        assert list(seen.desired.positions) == pytest.approx([-0.25, 0.5], abs=0.01)
        assert seen.error.positions[0] == seen.desired.positions[0] - seen.actual.positions[0]
        status, code, text = ended(send(to(9.0, 0.0, 1))[1])
        assert (status, code) == (ABORTED, -1) and "gives 'joint1' the position 9" in text
        assert not first.done()
        handle, second = running()
        assert ended(first) == (ABORTED, -1, 'a new goal replaced it')
        assert rig.wait(handle.cancel_goal_async().result).goals_canceling
        assert ended(second)[:2] == (CANCELED, 0)

        tight = [JointTolerance(name='joint1', position=1e-7)]
        assert ended(send(to(1.0, 0.0, 1), path_tolerance=tight)[1])[:2] == (ABORTED, -4)

        last = running()[1]
        run.send_signal(signal.SIGINT)
        assert ended(last) == (ABORTED, -1, 'the plant node is exiting')
        assert rig.ended(run) == 0

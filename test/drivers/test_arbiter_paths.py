"""What begins and ends a path in the plant node, without ROS."""

import numpy as np
import pytest
from bench import Loop, upright
from printed import mentions

from btmbrl_ros import InputError, load_config
from btmbrl_ros.paths.admission import admit
from btmbrl_ros.paths.points import Points

END = [1.0, -0.5]
AT_REST = {'plant.x0': [0, 0, 0, 0], 'rate': 100}


def moving():
    """Return an arm that is a third of the way along a path. Its configured goal is zero."""
    loop = Loop(load_config('manipulator', AT_REST))
    loop.run(0.2)
    loop.arbiter.follow(admit(loop.config.task, Points([0, 1.5], [[0, 0], END])))
    loop.run(0.6)
    assert loop.speed > 0.5 and loop.sample.tag.goal == tuple(END)
    return loop


def stop(loop):
    loop.arbiter.request('stopped')
    loop.run(0.4)
    loop.arbiter.request('running')


def alarm(loop):
    loop.arbiter.halt('smoke')
    loop.run(0.4)
    loop.arbiter.request('running')


def outage(loop):
    loop.every = 10**9
    loop.run(0.15)
    loop.every = 1


def reset(loop):
    loop.arbiter.reset()


def leave(loop):
    loop.arbiter.exit()


@pytest.mark.parametrize('event', [stop, alarm, outage, reset, leave])
def test_an_interrupted_arm_makes_neither_for_the_end_nor_for_an_older_goal(event):
    loop = moving()
    event(loop)
    loop.cycle()
    assert loop.arbiter.follower.status == 'dropped' and loop.sample.tag.path is None
    assert loop.sample.tag.goal == pytest.approx(loop.sample.x[:2], abs=0.02)
    assert 0.2 < loop.sample.tag.goal[0] < 0.7


def test_a_good_point_goal_ends_a_path_and_a_bad_one_does_not():
    loop = moving()
    with pytest.raises(InputError):
        loop.arbiter.set_goal([9, 0])
    loop.cycle()
    assert loop.sample.tag.path is not None and loop.arbiter.follower.status == 'following'
    loop.arbiter.set_goal([0.5, 0.5])
    loop.cycle()
    assert (loop.sample.tag.goal, loop.sample.tag.path) == ((0.5, 0.5), None)


def test_after_a_stop_the_end_of_a_finished_path_is_a_plain_goal():
    loop = moving()
    loop.run(1.0)
    stop(loop)
    loop.cycle()
    assert loop.arbiter.follower.status == 'done'
    assert (loop.sample.tag.goal, loop.sample.tag.path) == (tuple(END), None)


def test_only_a_running_plant_that_has_seen_the_arm_takes_a_path():
    loop = Loop(load_config('manipulator', AT_REST))
    curve = admit(loop.config.task, Points([1], [END]))
    with pytest.raises(InputError, match='no state of the arm'):
        loop.arbiter.follow(curve)
    loop.run(0.2)
    loop.arbiter.request('stopped')
    with pytest.raises(InputError, match='stopped; call start first'):
        loop.arbiter.follow(curve)
    assert not loop.arbiter.follower.status


@pytest.fixture
def filed(tmp_path):
    (tmp_path / 'path.csv').write_text('t,joint1,joint2\n0,0,0\n1,0.5,0')
    return AT_REST | {'path.file': tmp_path / 'path.csv'}


def test_a_file_waits_for_start_and_for_the_link_to_settle(filed):
    loop = Loop(load_config('manipulator', filed | {'autostart': False}))
    loop.backend.settled = False
    loop.run(0.3)
    stop(loop)
    loop.run(0.3)
    assert loop.arbiter.follower.status == 'waiting' and loop.speed < 1e-3
    loop.backend.settled = True
    loop.run(1.3)
    assert loop.arbiter.follower.status == 'done'
    assert np.abs(loop.plant.x[:2] - [0.5, 0]).max() < 0.02


def test_a_file_does_not_begin_by_itself_when_a_controller_comes_late(filed):
    loop = Loop(load_config('manipulator', filed))
    loop.arbiter.goal_given = loop.backend.has_listener = False
    loop.run(2.3)
    loop.backend.has_listener = True
    loop.run(0.2)
    assert 'no controller listened' in loop.arbiter.alarm
    assert loop.arbiter.follower.status == 'waiting'


def test_a_file_that_starts_far_from_the_robot_is_refused(filed, caplog):
    loop = Loop(load_config('manipulator', filed | {'plant.x0': [0, 1, 0, 0], 'goal': [0, 1]}))
    loop.run(0.4)
    assert loop.arbiter.report()['path_status'] == 'refused' and loop.speed < 1e-3
    assert mentions(caplog.text, "starts 'joint2' at 0, but it is at 1", abs=0.001)


def test_an_arm_whose_torques_come_40_ms_late_ends_its_path_and_does_not_swing():
    pytest.importorskip('mujoco')
    pytest.importorskip('pinocchio')
    loop = Loop(upright())
    loop.tardy = 10
    loop.measured().run(1.0)
    assert loop.sample.tag.late == pytest.approx(40, abs=3)
    loop.arbiter.follow(admit(loop.config.task, Points([0.3, 1.5], [[0.5, 0.3], [0, 0.8]])))
    loop.run(2.5)
    for _ in range(5):
        loop.run(0.05)
        assert loop.plant.x[:2] == pytest.approx([0, 0.8], abs=0.005)

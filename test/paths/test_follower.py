"""Refusals, take-overs, cancels and waiting, for an arm that is exactly where it is told to be."""

import numpy as np
import pytest

from btmbrl_ros import Controller, InputError, load_config
from btmbrl_ros.assembly.parts import build_follower
from btmbrl_ros.paths.admission import admit
from btmbrl_ros.paths.points import MOST_POINTS, Points

#: Positions within ±2 rad, and velocities within ±3 rad/s.
CONFIG = load_config(
    'manipulator',
    {'limits.lower': [-2, -2, -3, -3], 'limits.upper': [2, 2, 3, 3], 'limits.effort': [60, 20]},
)
DT, NAN = 1 / CONFIG['rate'], np.nan
LINE = [0, 2], [[0, 0], [1.5, -0.75]]


class Arm:
    def __init__(self):
        self.follower, self.x, self.t, self.rows = build_follower(CONFIG), np.zeros(4), 0.0, []

    def follow(self, *points, start=0.0):
        self.follower.follow(admit(CONFIG.task, Points(*points)), self.x, start)

    def run(self, seconds, blocked=False):
        for _ in range(round(seconds / DT)):
            reference = self.follower.advance(self.t, self.x[:2])
            self.x = self.x if blocked else np.concatenate(reference[:2])
            self.rows.append(reference)
            self.t += DT
        return np.array(self.rows).swapaxes(0, 1)


def assert_smooth(q, v, a):
    """The references are each other's derivatives, and the acceleration has no step."""
    assert np.diff(q, axis=0) / DT == pytest.approx((v[1:] + v[:-1]) / 2, abs=0.015)
    assert np.diff(v, axis=0)[1:] / DT == pytest.approx(a[:-2], abs=3)
    assert np.abs(np.diff(v, 2, axis=0)).max() / DT < 3.5


@pytest.mark.parametrize(
    ('points', 'words'),
    [
        (([], []), 'no points'),
        ((np.arange(MOST_POINTS + 1) / 100, None), f'the most is {MOST_POINTS}'),
        (([0, 4000], LINE[1]), r'point 2 \(4000 s\) is not from 0 to 3600'),
        (([-1, 1], LINE[1]), 'point 1'),
        (([0, NAN], LINE[1]), 'point 2'),
        (([0, 1, 1], np.zeros((3, 2))), r'must rise, but point 3 \(1 s\) is not after point 2'),
        (([[0, 1]], LINE[1]), 'one dimension'),
        (([0, 1], [[0, 0], [0]]), 'rows of equal length'),
        (([0, 1], [['a', 0], [0, 0]]), 'must be numbers'),
        (([0, 1], np.zeros((2, 3))), r'shape \(2, 2\), not \(2, 3\)'),
        (([0, 1], [[0, 0], [0, NAN]]), "point 2 .* nan for 'joint2' among its positions"),
        ((*LINE, [[np.inf, 0], [0, 0]]), "point 1 .* inf for 'joint1' among its velocities"),
        (([0, 3, 6], [[0, 0], [0, 2.1], [0, 0]]), "point 2 .* 'joint2' the position 2.1"),
        ((*LINE, [[0, 0], [-3.5, 0]]), "point 2 .* 'joint1' the velocity -3.5"),
        (([0, 0.8], LINE[1]), "the way from point 1 .* 'joint1' the velocity 3"),
        (
            ([0, 2, 4], [[0, 0], [1.9, 0], [1.9, 0]], [[0, 0], [1, 0], [0, 0]]),
            'point 2 .* position',
        ),
        (([0, 2], [[0, 0], [1.95, 0]], [[0, 0], [1.5, 0]]), 'the stop after point 2 .* position'),
        (([0, 2], [[0, 0.2], [1, 1]]), "point 1 .* starts 'joint2' at 0.2, but it is at -"),
        (([10], [[0.1, 0]], [[0.5, 0]]), "'joint1' would swing out by 0.9"),
        (([0.3], [[1, 0]]), "from the arm to point 1 .* 'joint1' the velocity"),
        ((*LINE, None, None, ['joint1', 'joint3']), "'joint3' is not a controlled joint; did you"),
        ((*LINE, None, None, ['joint1', 'joint1']), "'joint1' twice"),
        ((*LINE, None, None, ['joint2']), "leaves out the joint 'joint1'"),
    ],
)
def test_a_bad_path_is_named_and_the_last_one_goes_on(points, words):
    arm, undisturbed = Arm(), Arm()
    for each in (arm, undisturbed):
        each.follow(*LINE)
        each.run(0.02)
    with pytest.raises(InputError, match=f'^path: .*{words}'):
        arm.follow(*points)
    assert arm.run(0.1).tolist() == undisturbed.run(0.1).tolist()


def test_only_an_arm_follows_paths():
    with pytest.raises(InputError, match='only an arm'):
        Controller(load_config('two_state')).follow([0, 1], [[0], [0.1]])


def test_joints_go_by_name_and_the_end_becomes_the_goal():
    arm = Arm()
    arm.follow(LINE[0], np.fliplr(LINE[1]), None, None, ['joint2', 'joint1'])
    q, v, a = arm.run(2.1)
    assert q[round(1 / DT)] == pytest.approx([0.75, -0.375])
    assert q[-1].tolist() == arm.follower.goal.tolist() == LINE[1][1] and not v[-1].any()
    assert arm.follower.status == 'done'
    assert_smooth(q, v, a)


def test_one_later_point_is_reached_from_the_arm_on_time():
    arm = Arm()
    arm.follow([1.5], [[1, 1]])
    q, _, _ = arm.run(1.6)
    assert q[round(0.5 / DT), 0] == pytest.approx(17 / 81)  # The quintic at a third.


def test_a_stamp_in_the_past_joins_the_path_midway_and_one_in_the_future_excuses_no_distance():
    arm = Arm()
    arm.x = np.array([0.75, -0.375, 1.40625, -0.703125])
    arm.follow(*LINE, start=-1.0)
    assert arm.run(1.02)[0][round(0.5 / DT), 0] == pytest.approx(1.5 * 0.896484375)
    for start, words in ((-2.5, 'ended 0.5 s ago'), (5.0, 'start within 0.05')):
        with pytest.raises(InputError, match=words):
            arm.follow(*LINE, start=start)


@pytest.mark.parametrize('seed', range(8))
def test_a_new_path_takes_over_without_a_jump(seed):
    arm, random = Arm(), np.random.default_rng(seed)
    arm.follow([0, 2], [[0, 0], [1, -0.5]])
    arm.run(random.uniform(0.1, 2.1))
    end = random.uniform(-1, 1, 2)
    arm.follow([0, 2.5], [arm.x[:2] + random.uniform(-0.01, 0.01, 2), end])
    q, v, a = arm.run(2.6)
    assert_smooth(q, v, a)
    assert q[-1].tolist() == end.tolist()


def test_a_path_that_ends_in_motion_comes_back_to_its_end():
    arm = Arm()
    arm.follow([0, 1], [[0, 0], [0.5, 0]], [[0, 0], [1, 0]])
    q, v, a = arm.run(2.0)
    assert_smooth(q, v, a)
    assert 0.5 < q.max() < 0.6 and q[-1].tolist() == [0.5, 0] and arm.follower.status == 'done'


@pytest.mark.parametrize('when', [DT, 0.3, 1.0, 1.9])
def test_a_cancel_brakes_along_the_path(when):
    arm = Arm()
    arm.follow(*LINE)
    arm.run(when)
    arm.follower.cancel()
    at = arm.x.copy()
    q, v, a = arm.run(0.8)
    assert_smooth(q, v, a)
    assert q[:, 1] == pytest.approx(-q[:, 0] / 2, abs=1e-9) and (v[:, 0] > -1e-9).all()
    assert arm.follower.status == 'cancelled' and arm.follower.goal.tolist() == q[-1].tolist()
    assert q[-1, 0] - at[0] < 0.02 + 0.2 * at[2]


def test_a_path_waits_for_an_arm_that_is_held_and_then_goes_on():
    arm = Arm()
    arm.follow(*LINE)
    q, v, _ = arm.run(2.0, blocked=True)
    assert q[-1, 0] < 0.2 and abs(v[-1, 0]) < 1e-3 and arm.follower.status == 'following'
    assert_smooth(*arm.run(2.0))
    report = arm.follower.report()
    assert report['path_status'] == 'done' and report['path_error'] == pytest.approx(q.max(), 0.01)
    assert 1.4 < report['path_delay'] < 1.8


def test_a_cancel_leaves_an_arm_that_is_held_where_it_is():
    arm = Arm()
    arm.follow(*LINE)
    arm.run(1.0, blocked=True)
    arm.follower.cancel()
    assert arm.run(0.6, blocked=True)[0][-1].tolist() == [0, 0] == arm.follower.goal.tolist()


@pytest.mark.parametrize('periods', [0.5, 1, 3])
def test_a_stream_loses_no_time_however_the_samples_come(periods):
    arm, step = Arm(), periods * DT
    for _ in range(round(1 / step)):
        arm.follow([0.01], [arm.x[:2] + np.array([0.005, 0])], [[0.5, 0]])
        arm.t += step - DT
        arm.run(DT)
    q, v, _ = arm.run(0)
    assert (
        q[-1] == pytest.approx((v[1:] + v[:-1]).sum(axis=0) * step / 2, abs=0.005)
        and q[-1, 0] > 0.3
    )


def test_an_acceleration_that_no_arm_could_have_is_not_taken_over():
    arm = Arm()
    arm.follow([0, 0.1], [[0, 0], [0.1, 0]], [[0, 0], [0, 0]], [[0, 0], [0, 0]])
    arm.run(0.012)
    arm.follow([0], [arm.x[:2]])
    assert arm.run(1.0)[0].max() < 0.1


@pytest.mark.parametrize('jump', [-5.0, 5.0])
def test_a_jump_of_the_clock_does_not_throw_the_reference(jump):
    arm = Arm()
    arm.follow(*LINE)
    arm.run(0.3)
    arm.t += jump
    assert 0 <= np.diff(arm.run(DT)[0][-2:, 0])[0] < 0.05

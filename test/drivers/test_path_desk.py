"""The topic and the action without ROS: which path is taken, and how each goal ends."""

import itertools
import re

import numpy as np
import pytest
from bench import Loop
from messages import JOINTS, goal, head, trajectory
from printed import mentions

from btmbrl_ros import load_config
from btmbrl_ros.drivers.trajectories.desk import Cancel, Goal, News, PathDesk
from btmbrl_ros.drivers.trajectories.goal import Outcome, read_goal
from btmbrl_ros.drivers.trajectories.messages import Code, attempt, read_trajectory

#: The node's clock at the bench's time zero, s.
EPOCH = 1000
END = [0.5, -0.25]


def move(seconds=1.0, end=END, **more):
    return trajectory([0, seconds], [[0, 0], end], **more)


class Plant(Loop):
    """The bench with a desk. The test is the desk's reader."""

    def __init__(self, config=None):
        known = {'theta.initial': [5.3, 1.1, 8.45, 2.35], 'cost.q': [1e4, 1e3, 100, 10]}
        at_rest = {'plant.x0': [0] * 4, 'rate': 100}
        super().__init__(config or load_config('manipulator', at_rest | known))
        self.refusals, self.letters, self._keys = [], [], itertools.count()
        parts = self.clock, self.letters.append, self.refusals.append
        self.desk = PathDesk(self.arbiter, self.config.sampling, *parts)
        self.follower = self.arbiter.follower
        self.run(0.2)

    def clock(self):
        """The time stands at the last sample."""
        return EPOCH * 10**9 + self.now - self.backend.period

    def cycle(self):
        super().cycle()
        self.desk.watch()

    def publish(self, message):
        self.desk.submit(head(len(message.points)))
        if message.points:
            self.read(message)

    def read(self, message):
        self.desk.receive(attempt(lambda: read_trajectory(message, self.config.task)))

    def send(self, message):
        key = bytes([next(self._keys)])
        self.desk.receive(Goal(key, attempt(lambda: read_goal(message, self.config.task))))
        return key

    def outcome(self, key):
        news = (each.content for each in self.letters if isinstance(each, News) and each.key == key)
        outcomes = [content for content in news if isinstance(content, Outcome)]
        assert len(outcomes) <= 1
        return outcomes[0] if outcomes else None

    def result(self, key, patience=3.0):
        self.run(patience, lambda: self.outcome(key))
        return self.outcome(key)

    @property
    def reference(self):
        return self.sample.tag.reference()


@pytest.fixture
def plant():
    return Plant()


def test_a_goal_in_another_joint_order_succeeds_at_rest_with_feedback_in_that_order(plant):
    began, key = plant.t, plant.send(goal(move(end=END[::-1], joints=JOINTS[::-1])))
    plant.run(0.51)
    plant.desk.give_feedback()
    stamp, joints, time, desired, actual = plant.letters[-1].content
    assert (stamp, joints, time) == (plant.sample.tag.stamp, JOINTS[::-1], pytest.approx(0.5))
    assert desired[0] == pytest.approx([-0.125, 0.25])
    assert actual.tolist() == plant.sample.x.reshape(2, 2)[:, ::-1].tolist()
    assert plant.result(key) == ('succeeded', 0, '')
    assert 1.0 <= plant.t - began < 1.6
    assert (np.abs(plant.sample.x - [*END, 0, 0]) <= [0.01, 0.01, 0.021, 0.021]).all()


def test_a_plan_that_goes_nowhere_succeeds(plant):
    key = plant.send(goal(trajectory([0], [[0, 0]], [[0, 0]]), late=0.05))
    assert plant.result(key).status == 'succeeded'


def test_a_refused_goal_says_why_and_leaves_the_running_one_alone(plant):
    running = plant.send(goal(move()))
    plant.run(0.5)
    both = goal(move())
    both.multi_dof_trajectory = move()
    refused = {
        "'elbow' is not a controlled joint": (-2, goal(move(joints=['joint1', 'elbow']))),
        "leaves out the joint 'joint2'": (-2, goal(trajectory([1], [[0]], joints=['joint1']))),
        r"point 2 \(1 s\) gives 'joint2' the position 9": (-1, goal(move(end=[0, 9]))),
        r"point 2 \(1 s\) has nan for 'joint1'": (-1, goal(move(end=[np.nan, 0]))),
        "point 2 .* 1 positions for 2 joints: none for 'joint2'": (-1, goal(move(end=[0]))),
        "point 2 .* 3 positions .* more after 'joint2'": (-1, goal(move(end=[0, 0, 0]))),
        "point 1 .* 0 velocities .* none for 'joint1'": (-1, goal(move(velocities=[[], [0, 0]]))),
        "point 1 .* starts 'joint1' at 0, but it is at": (-1, goal(move())),
        "starts 'joint1' at 0.4,": (-1, goal(trajectory([0.1], [[0.4, -0.1]]))),
        'times must rise': (-1, goal(move(0))),
        'no points': (-1, goal(trajectory([], []))),
        'ended .* ago': (-3, goal(move(stamp=EPOCH - 5))),
        'stamp is .* ahead': (-1, goal(move(stamp=1.7e9))),
        "goal_tolerance names 'wrist'": (-2, goal(move(), at_end=[('wrist', 1, 1)])),
        "path_tolerance of 'joint1' is -2": (-1, goal(move(), on_way=[('joint1', -2, 0)])),
        'goal_time_tolerance is -0.5': (-1, goal(move(), late=-0.5)),
        'multi_dof_trajectory': (-1, both),
        'cannot be read': (-1, None),
    }
    for text, (code, message) in refused.items():
        outcome = plant.outcome(plant.send(message))
        assert outcome[:2] == ('aborted', code) and re.search(text, outcome.text), text
        assert outcome.text == f'refused {plant.refusals.pop()}'
        if 'it is at' in outcome.text:
            assert mentions(outcome.text, f'it is at {plant.plant.x[0]}', abs=0.02)
    assert plant.result(running).status == 'succeeded'


def test_a_cancel_brakes_along_the_path_and_then_ends_the_goal(plant):
    key = plant.send(goal(move(2.0, [2.0, -1.0])))
    plant.run(0.5)
    plant.desk.receive(Cancel(b'another'))
    assert plant.follower.status == 'following'
    plant.desk.receive(Cancel(key))
    assert plant.outcome(key) is None
    assert plant.result(key)[:2] == ('cancelled', 0)
    q = plant.plant.x[:2]
    assert 0.2 < q[0] < 1 and abs(q[1] + q[0] / 2) < 0.01 and plant.speed < 0.1


def test_a_slow_way_to_a_point_does_not_let_the_last_motion_carry_the_arm_astray(plant):
    plant.publish(move())
    plant.run(0.3)
    plant.publish(trajectory([20], [[0, 0]]))
    plant.run(1.0)
    assert not plant.refusals and plant.follower.status == 'following'
    assert 0 < plant.reference.position[0] < 0.15


def deafen(plant):
    plant.arbiter.receive_torque = lambda *_: None


def silence(plant):
    plant.every = 10**9


ONWARD = trajectory([1], [[0, 0]])


@pytest.mark.parametrize(
    ('event', 'cause', 'status'),
    [
        (lambda p: p.send(goal(ONWARD)), 'a new goal replaced it', 'following'),
        (lambda p: p.publish(ONWARD), 'a path on joint_trajectory replaced it', 'following'),
        (lambda p: p.publish(trajectory([], [])), 'an empty message', 'braking'),
        (lambda p: p.arbiter.set_goal([0, 0]), 'a point goal replaced it', 'dropped'),
        (lambda p: p.arbiter.request('stopped'), 'stop was called', 'dropped'),
        (lambda p: p.arbiter.halt('smoke'), 'an alarm stopped the arm: smoke', 'dropped'),
        (lambda p: p.arbiter.reset(), 'reset was called', 'dropped'),
        (lambda p: p.arbiter.exit(), 'the plant node is exiting', 'dropped'),
        (deafen, "the arm is held: the learner's last torque is stale", 'braking'),
        (silence, 'the joint states have stopped', 'dropped'),
    ],
)
def test_whatever_cuts_a_goal_short_is_named(plant, event, cause, status):
    key = plant.send(goal(move()))
    plant.run(0.2)
    event(plant)
    outcome = plant.result(key, 0.2)
    assert outcome[:2] == ('aborted', Code.INVALID_GOAL) and outcome.text.startswith(cause)
    assert plant.follower.status == status


ANY = [(name, -1, -1) for name in JOINTS]


@pytest.mark.parametrize(
    ('tolerances', 'end', 'code', 'text', 'by'),
    [
        ({}, [2, 0], -4, "off the path .* 'joint1' is off by 0.1.* may be by 0.1", 0.5),
        ({'on_way': [('joint2', 0.02, 0)]}, END, -4, "'joint2' .* rad, and may be by 0.02", 0.4),
        ({'on_way': [('joint1', 0, 0.2)]}, END, -4, "'joint1' is off by .* rad/s", 0.3),
        ({'on_way': ANY}, END, -5, 's of the path are left; .*the path waited', 1.6),
        ({}, [0, 0.03], -5, "'joint2' is off by 0.03 rad, and may be by 0.01", 1.6),
        ({'late': 0.1}, [0, 0.03], -5, 'not at the end 0.1', 1.15),
        ({'at_end': [('joint2', 0.04, 0)]}, [0, 0.03], 0, '', 1.05),
        ({'at_end': ANY}, [0, 0.03], 0, '', 1.05),
        ({'late': -1}, [0, 0.03], None, '', 1.8),
    ],
)
def test_tolerances_on_an_arm_that_does_not_move(plant, tolerances, end, code, text, by):
    plant.braked, plant.backend._monitor.observe = True, lambda *_: None  # No alarm comes first.
    outcome = plant.result(plant.send(goal(move(end=end), **tolerances)), by)
    assert (outcome and outcome.code) == code
    if code:
        assert outcome.status == 'aborted' and re.search(text, outcome.text)
        assert plant.follower.status != 'following'


def test_a_goal_that_the_guard_holds_back_says_so_though_it_succeeds(plant):
    fast = trajectory([0, 0.4], [[0, 0], [0, -1.03]], [[0, 0], [0, 0]])
    outcome = plant.result(plant.send(goal(fast, on_way=ANY, late=2)))
    assert outcome.status == 'succeeded'
    assert re.match(r"the guard held the arm back .*'joint2' was up to 0\.\d+ rad", outcome.text)


@pytest.mark.parametrize('start', [0.3, -0.4])
def test_a_stamp_shifts_the_path_on_the_clock_of_the_node(plant, start):
    path, zero = trajectory([0, 0.4, 1.4], [[0, 0], [0, 0], END]), plant.t + start
    path.header = move(stamp=EPOCH + zero).header
    key = plant.send(goal(path, late=0.3))
    plant.run(zero + 0.91 - plant.t)
    assert plant.reference.position == pytest.approx(np.array(END) / 2, abs=1e-6)
    assert plant.result(key).status == 'succeeded'


def test_a_message_that_was_being_read_does_not_outlive_a_cancel_or_a_stop(plant):
    def stop_and_start():
        plant.arbiter.request('stopped')
        plant.arbiter.request('running')

    for event in (lambda: plant.desk.submit(head(0)), stop_and_start):
        plant.desk.submit(head(2))
        plant.desk.submit(head(3))
        event()
        plant.read(move())
        assert not plant.follower.status and 'before it began' in plant.refusals.pop()
    assert plant.letters == [head(2)] * 2


def test_a_flood_keeps_the_newest_message_and_too_many_points_are_never_read(plant):
    for count in (*range(1, 31), 500_000):
        plant.desk.receive(head(count))
    plant.desk.submit(head(5)[:-1])
    for _ in range(2):
        plant.read(move())
    assert plant.letters == [head(1), head(30)]
    assert plant.refusals == [
        'path: it has 500000 points, and the most is 20000',
        'path: the message is cut short',
    ]


def test_without_its_reader_a_goal_brakes_and_no_path_is_taken(plant):
    plant.send(goal(move()))
    plant.desk.receive(None)
    plant.desk.submit(head(2))
    assert plant.follower.status == 'braking' and 'has ended' in plant.refusals[0]


SPEED = np.array([0.4, -0.3])


def humble(plant, _):
    """One point, a step from the measured pose."""
    return trajectory([0.01], [plant.sample.x[:2] + 0.01 * SPEED], [SPEED])


def absolute(_, t):
    """One point of the commanded motion."""
    return trajectory([0.01], [(t + 0.01) * SPEED], [SPEED])


def current(plant, t):
    """A window of the commanded motion, from 0.1 s ago to 0.09 s ahead, on a clock that jitters."""
    times = np.arange(max(t - 0.1, 0), t + 0.095, 0.01)
    rows = np.outer(np.maximum(times - 0.1, 0), SPEED), list(np.outer(times > 0.105, SPEED))
    stamp = EPOCH + plant.t - t + times[0] + 0.002 * np.sin(200 * t)
    return trajectory(times - times[0], *rows, stamp=stamp)


@pytest.mark.parametrize('servo', [humble, current, absolute])
def test_a_stream_from_servo_is_followed_and_its_silence_stops_the_arm(plant, servo):
    for k in range(80):
        plant.publish(last := servo(plant, k / 100))
        plant.cycle()
    assert not plant.refusals and plant.plant.x[2:] == pytest.approx(SPEED, rel=0.25)
    plant.run(0.8)
    assert plant.plant.x[:2] == pytest.approx(last.points[-1].positions, abs=0.02)
    assert plant.speed < 0.05

"""What a person is told of a run: the summary, and the plant node's lines on goals and paths."""

import shlex
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from arms import load, two_joints
from bench import Loop
from printed import mentions

from btmbrl_ros import load_config, simulate, topics
from btmbrl_ros.cli.main import main
from btmbrl_ros.controller import ControlLoop
from btmbrl_ros.nodes.plant.announcer import Announcer
from btmbrl_ros.paths.admission import admit
from btmbrl_ros.paths.points import Points
from btmbrl_ros.sim.evaluation import policy_cost
from btmbrl_ros.summary import describe

QUICK = {'plant.x0': [0, 0, 0, 0], 'goal': [0.2, 0.1], 'rate': 100, 'cost.q': [20, 2, 0.05, 0.02]}


def last_time_away(t, x, goal):
    return t[np.abs(x[:, :2] - goal).max(axis=1) > 0.01][-1]


def test_the_demo_arrives_at_its_speed_limits_and_learns_its_friction():
    config = load_config('demo')
    run = simulate(config, 11)
    summary, goal = run.summary, config['goal']
    assert summary['arrival_time'] == pytest.approx(last_time_away(run.t, run.x, goal), abs=0.005)
    assert summary['theta'] == pytest.approx(config['plant.theta'], rel=0.02) and run.inside
    assert (run.x[:, 2] > 0.85 * config.limits.upper[2]).mean() > 0.3
    assert summary['guard_interventions'] > len(run.t) / 3
    lines = describe(summary).splitlines()
    assert lines[0].split()[:4] == ['goal', 'reached', 'after', f'{summary["arrival_time"]:.1f}']
    assert 'inside throughout' in lines[1] and 'rad/s (joint1 velocity)' in lines[1]
    assert lines[3].endswith('N·m·s/rad') and len(lines) < 12


def test_weights_do_not_wander_where_every_rollout_runs_into_a_speed_limit():
    config = load_config('demo', {'cost.q': [20, 2, 0.05, 0.02], 'seed': 2})
    assert simulate(config, 8).summary['arrival_time'] < 7.6


def test_passing_through_the_goal_is_no_arrival():
    config = load_config('manipulator', {'plant.x0': [-0.012, 0, 0.5, 0]})
    summary = simulate(config, 0.024).summary
    assert summary['goal_distance'] < 0.01 and summary['arrival_time'] is None


def test_weights_and_ranks_are_for_those_who_ask(capsys):
    texts = []
    for flags in ([], ['--verbose'], ['--json']):
        assert main(['simulate', 'manipulator', '--duration', '0.004', *flags]) == 0
        texts.append(capsys.readouterr().out)
    plain, verbose, data = texts
    assert mentions(plain, 'not reached; joint2 is 5 rad from it', rel=0.01)
    assert 'weights' not in plain and 'rank' not in plain
    assert 'critic weights' in verbose and 'as is usual' in verbose and 'critic_weights' in data


def test_a_joint_that_slides_is_in_metres_and_newtons():
    pytest.importorskip('pinocchio')
    config = load(two_joints(kind='prismatic', axis='1 0 0'), {'goal': [0, 1]})
    text = describe(simulate(config, 0.01).summary, verbose=True)
    said = {line[20:].partition(':')[0]: line for line in text.splitlines()}
    assert mentions(text, 'b is 1 m from it', rel=0.01) and ' N·s/m' in said['b viscous']
    bare = describe(simulate(load(two_joints(), {'max_payload': 0}), 0.01).summary)
    assert 'payload' not in bare
    assert ' kg·m²' in said['a rotor inertia'] and ' kg·m²' not in said['b rotor inertia']


def test_the_time_that_the_papers_move_is_said_to_take_is_that_of_an_integrator():
    config = load_config('manipulator', {'theta.initial': [5.3, 1.1, 8.45, 2.35]})
    loop, start = ControlLoop(config), [-3.0, -4.0, 0, 0]
    loop.step(0.0, start)
    _, t, x = policy_cost(config, loop.policy(), 400, start)
    t, x = np.arange(400), np.array([np.interp(np.arange(400), t, each) for each in x.T]).T
    assert loop.learner.time_to_goal() == pytest.approx(last_time_away(t, x, 0), rel=0.1)


def announced(config, hardware=False):
    """Return a loop, its announcer, the lines of that, and a function that runs both."""
    loop, lines = Loop(config), []
    announcer = Announcer(loop.arbiter, loop.backend.metrics, lines.append, '/left/goal', hardware)
    return loop, announcer, lines, lambda seconds: loop.run(seconds, until=announcer.look)


def test_each_goal_and_path_is_told_once_with_its_arrival():
    loop, announcer, lines, run = announced(load_config('demo', QUICK))
    run(2.5)
    loop.arbiter.set_goal([0.1, 0.1])
    announcer.goal()
    run(0.1)
    for _ in range(3):
        loop.arbiter.follow(admit(loop.config.task, Points([1.0], [[0.3, 0.2]])))
        run(0.05)
    run(3)
    assert [line.split(':')[0].split(' after')[0] for line in lines] == [
        *('goal', 'arrived', 'goal accepted', 'path accepted'),
        *('2 paths accepted; the last', 'arrived'),
    ]


@pytest.mark.parametrize('hardware', [False, True])
def test_the_command_for_an_arm_that_holds_is_a_goal_whatever_its_joints_are_called(hardware):
    pytest.importorskip('pinocchio')
    name = "it's: a $(joint)"
    config = load(two_joints().replace('name="a"', f'name="{name}"'), {'rate': 250})
    loop, _, lines, run = announced(config, hardware)
    run(0.3)
    (line,) = lines
    *command, text = shlex.split(line[line.index('ros2') :])
    assert command == ['ros2', 'topic', 'pub', '--once', '/left/goal', 'sensor_msgs/msg/JointState']
    message = SimpleNamespace(**yaml.safe_load(text))
    goal = config.task.check_goal(topics.Layout(config.model).read_goal(message, loop.arbiter.goal))
    assert message.name == [name, 'b'][hardware:]
    moves = np.abs(goal - loop.arbiter.goal)
    assert moves == pytest.approx([0, 0.08] if hardware else [0.6, 0.6], abs=0.001)


def test_the_command_waits_for_start_and_follows_an_arm_that_was_moved_by_hand():
    pytest.importorskip('pinocchio')
    loop, _, lines, run = announced(load(two_joints(), {'rate': 250, 'autostart': False}), True)
    run(0.2)
    loop.plant.x = np.array([0.9, -0.5, 0, 0])
    run(0.2)
    assert not lines
    loop.arbiter.request('running')
    run(0.2)
    message = yaml.safe_load(shlex.split(lines[-1].partition('ros2')[2])[-1])
    assert message == {'name': ['b'], 'position': pytest.approx([-0.42], abs=0.001)}

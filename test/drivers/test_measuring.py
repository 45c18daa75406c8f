"""The guard's strokes on a robot: only while it is ours to drive, and goals wait for them."""

import numpy as np
import pytest

pytest.importorskip('pinocchio')
pytest.importorskip('mujoco')

from bench import FRICTION, Loop, upright
from messages import goal, trajectory
from test_path_desk import Plant

from btmbrl_ros.drivers.trajectories.desk import Cancel
from btmbrl_ros.guard.arm.constants import MEASURING_TIME, MEASURING_TRAVEL
from btmbrl_ros.paths.admission import admit
from btmbrl_ros.paths.points import Points

START, END, JOINTS = [0.5, 0.3], [0.9, -0.1], ['j1', 'j2']
INTERFACES = pytest.mark.parametrize('interface', ['effort', 'trajectory'])


def poses(loop, seconds, until=lambda: False):
    """Run, and return the pose at each cycle."""
    seen = []
    loop.run(seconds, lambda: seen.append(loop.plant.x[:2].copy()) or until())
    return np.array(seen)


@INTERFACES
@pytest.mark.parametrize('kind', ['goal', 'path'])
def test_a_goal_or_a_path_waits_and_the_log_says_why(kind, interface, caplog):
    loop = Loop(upright(hardware__interface=interface))
    loop.run(0.2)
    if kind == 'goal':
        loop.arbiter.set_goal(END)
    else:
        loop.arbiter.follow(admit(loop.config.task, Points([0, 1], [START, END])))
    waiting = poses(loop, MEASURING_TIME, lambda: not loop.sample.tag.measuring)
    assert len(waiting) > 10 and np.abs(waiting - START).max() < MEASURING_TRAVEL
    loop.run(3.0)
    assert loop.plant.x[:2] == pytest.approx(END, abs=0.01) and not loop.alarms
    (said,) = caplog.messages
    assert f'the {kind} waits' in said and 'measures the arm' in said


def stop(loop):
    loop.arbiter.request('stopped')


def alarm(loop):
    loop.arbiter.halt('smoke')


def leave(loop):
    loop.arbiter.exit()


def lose_the_learner(loop):
    loop.tardy = 10**6


def lose_the_listener(loop):
    loop.backend.has_listener = False


def unsettle(loop):
    loop.backend.settled = False


@INTERFACES
@pytest.mark.parametrize('when', [0.0, 0.4], ids=['at the start', 'during the strokes'])
@pytest.mark.parametrize(
    'event', [stop, alarm, leave, lose_the_learner, lose_the_listener, unsettle]
)
def test_there_are_no_strokes_unless_the_arm_is_driven(event, when, interface):
    loop = Loop(upright(hardware__interface=interface))
    loop.run(when)
    assert not when or loop.speed > 0
    event(loop)
    loop.braked = event is lose_the_listener
    loop.plant.x[2:] *= not loop.braked
    loop.run(0.6)
    began = loop.t
    assert np.ptp(poses(loop, 0.5), axis=0).max() < 1e-3
    commands = [u for t, u in loop.sent if t > began]
    assert not commands or np.ptp(commands, axis=0).max() < 0.1
    assert loop.arbiter.guard.measuring


def test_an_idle_arm_is_measured_only_after_start(caplog):
    loop = Loop(upright(autostart=False, goal=END))
    loop.run(MEASURING_TIME + 0.5)
    assert not loop.sent and not caplog.text
    loop.arbiter.request('running')
    assert np.ptp(poses(loop, 0.5), axis=0).min() > 1e-3 and loop.sample.tag.measuring


def test_the_measuring_goes_on_after_a_stop_and_begins_again_after_a_reset():
    loop = Loop(upright())
    loop.run(0.4)
    stop(loop)
    loop.run(MEASURING_TIME)
    loop.arbiter.request('running')
    loop.measured()
    loop.arbiter.reset()
    assert np.ptp(poses(loop, 0.5), axis=0).min() > 1e-3 and loop.sample.tag.measuring
    assert not loop.measured().alarms


@INTERFACES
def test_strokes_that_act_a_cycle_late_do_not_mislead_the_estimator(interface, caplog):
    loop = Loop(upright(hardware__interface=interface, goal=[-0.8, 1.0])).measured()
    loop.run(2.5)
    report = loop.estimator.estimator.report()
    error = np.abs(np.subtract(report['theta'][:4], FRICTION))
    assert (error < 3 * np.array(report['theta_deviation'][:4])).all()
    assert 'contradict' not in caplog.text


def test_an_action_counts_neither_the_wait_nor_the_strokes():
    plant = Plant(upright())
    path = trajectory([0, 1], [START, END], np.zeros((2, 2)).tolist(), joints=JOINTS)
    slow = [(name, 0, 0.1) for name in JOINTS]  # The strokes are faster.
    key = plant.send(goal(path, on_way=slow, late=0.3))
    plant.measured()
    assert plant.outcome(key) is None
    assert plant.result(key) == ('succeeded', 0, '') and plant.t > 0.99


def test_an_action_that_is_cancelled_while_it_waits_ends_at_once():
    plant = Plant(upright())
    key = plant.send(goal(trajectory([0, 1], [START, END], joints=JOINTS)))
    plant.desk.receive(Cancel(key))
    assert plant.result(key, 0.02).status == 'cancelled'
    assert np.abs(poses(plant, MEASURING_TIME + 0.5) - START).max() < MEASURING_TRAVEL

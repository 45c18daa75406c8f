"""The plant node against robots with a trajectory controller and the habits of real drivers."""

import json
import math
import os
import signal

import pytest

pytest.importorskip('rclpy', reason='the nodes need ROS 2')
pytest.importorskip('pinocchio')

from arms import case
from rig import ERROR, Rig, children

from btmbrl_ros import load_config
from btmbrl_ros.assembly.parts import impedance

RATE = 100.0
# Slow, and with long timeouts, so that a busy machine is not taken for a broken robot.
SETTINGS = {
    'urdf': str(case('two.urdf')),
    'rate': RATE,
    'max_delay': 0.02,
    'command_timeout': 0.3,
    'hardware.state_timeout': 0.3,
    'hardware.interface': 'trajectory',
    'hardware.stiffness': [60.0, 10.0],
    'hardware.damping': [4.0, 0.6],
    'drive.rotor_inertia': 0.001,
    'max_payload': 0.1,
}


def start(rig, preset, habits=None, changes=None, **quirks):
    settings = SETTINGS | (changes or {})
    p, d, timeout = impedance(load_config(preset, settings))
    gains = p.tolist(), d.tolist(), timeout
    rig.robot([0.5, 0.3, 0.0, 0.0], 2 * RATE, 'upright', gains=gains, habits=habits)
    rig.order(**quirks)
    return rig.run(preset, settings, '--hardware', '--json')


def test_an_inactive_controller_is_named_and_ctrl_c_ends_in_a_hold_that_does_not_sag():
    with Rig() as rig:
        run = start(rig, 'arm', changes={'goal': [1.2, 0.3]}, inactive=True)
        rig.says('plant: mode', 'controller inactive', ERROR)
        weight = -9.81 * (0.6 * math.sin(0.5) + 0.15 * math.sin(0.8))
        assert rig.fresh_truth()['asked'][0] == pytest.approx(weight, abs=0.05)
        rig.order()
        rig.says('plant: mode', 'stopped until', ERROR)
        assert rig.fresh_truth()['x'][:2] == pytest.approx([0.5, 0.3], abs=0.1)

        assert rig.call('/btmbrl/start').success
        rig.wait(lambda: rig.truth['x'][0] > 0.9)
        run.send_signal(signal.SIGINT)
        assert rig.ended(run) == 0
        held = json.loads(run.output())['state'][:2]
        rig.pause(0.5)
        assert rig.truth['x'][:2] == pytest.approx(held, abs=0.01)  # Unaided, it sags by 0.1.
        assert 'nothing covers a crash' not in run.log()


@pytest.mark.parametrize('driver', ['franka', 'ur'])
def test_a_preset_moves_its_robot_which_holds_itself_when_the_plant_is_killed(driver):
    with Rig() as rig:
        run = start(rig, driver, driver, {'goal': [-1.5, 1.5]})
        rig.wait(lambda: rig.truth['x'][0] < 0.2)
        plant, learner = (children(run)[name] for name in ('plant', 'learner'))
        priorities = {os.sched_getparam(int(t))[0] for t in os.listdir(f'/proc/{plant}/task')}
        granted = driver == 'franka' and 'hardware.priority: not granted' not in run.log()
        assert priorities == {10 * granted}
        niceness = os.getpriority(os.PRIO_PROCESS, learner) - os.nice(0)
        assert (niceness > 0) == (driver == 'franka' and os.nice(0) < 19)
        os.kill(plant, signal.SIGKILL)
        rig.ended(run)
        rig.wait_for_rest()
        assert rig.truth['exits'] == 0 and rig.truth['x'][0] > -1.4


def test_the_slow_copy_of_a_franka_drives_nothing():
    with Rig() as rig:
        run = start(rig, 'franka', 'franka', {'hardware.state_topic': '/joint_states'})
        said = rig.says('plant: joint states', 'the guard needs 45 Hz', ERROR).message
        assert 'not driven' in said and not rig.call('/btmbrl/start').success
        run.send_signal(signal.SIGINT)
        assert rig.ended(run) == 1 and rig.fresh_truth()['commands'] == 0
        assert 'new states come at' in json.loads(run.output())['failure']

"""A `Controller`'s goals and paths wait while the guard measures, and end where it lets them."""

import json
import re

import numpy as np
import pytest
from arms import case, load

from btmbrl_ros import Controller, load_config, simulate
from btmbrl_ros.cli.main import main
from btmbrl_ros.guard.arm.constants import MEASURING_TIME, MEASURING_TRAVEL
from btmbrl_ros.sim.parts import build_plant

pytest.importorskip('pinocchio')
START = np.array([0.5, 0.3])
END = np.array([0.9, -0.1])


class Arm:
    """A described arm of two joints under a `Controller`."""

    def __init__(self, values=None):
        config = load(case('two.urdf'), {'rate': 250, 'plant.x0': [*START, 0, 0], **(values or {})})
        self.controller, self.plant = Controller(config), build_plant(config)

    def step(self):
        plant = self.plant
        plant.command(self.controller.step(plant.t, plant.measure(), plant.applied))
        plant.advance(plant.interval())

    def run(self, seconds):
        """Return the furthest that a joint has been from the start."""
        end, furthest = self.plant.t + seconds, 0.0
        while self.plant.t < end:
            self.step()
            furthest = max(furthest, self.distance(START))
        return furthest

    def wait(self):
        """Run for as long as the guard holds, which must be near the start."""
        self.step()
        while self.controller.report()['guard_mode'] == 'hold':
            assert self.plant.t < MEASURING_TIME + 0.02 and self.distance(START) < MEASURING_TRAVEL
            self.step()

    def distance(self, pose):
        return np.abs(self.plant.x[:2] - pose).max()


def test_a_goal_waits_and_the_log_says_why_once(caplog):
    arm = Arm({'goal': END})
    arm.wait()
    assert arm.plant.t > 0.1
    arm.run(3.0)
    assert arm.distance(END) < 0.01
    assert len(re.findall('the goal waits .* measures the arm', caplog.text)) == 1


def test_an_arm_that_is_to_stay_is_measured_without_a_warning(caplog):
    arm = Arm()
    arm.wait()
    assert arm.run(0.5) < MEASURING_TRAVEL and not caplog.text


@pytest.mark.parametrize('given', [0.0, 0.2], ids=['before the first step', 'during the strokes'])
def test_a_path_waits_and_then_takes_its_own_time(given, caplog):
    arm = Arm()
    arm.run(given)
    arm.controller.follow([0, 1], [START, END], np.zeros((2, 2)))
    arm.wait()
    assert len(re.findall('the path waits .* measures the arm', caplog.text)) == 1
    arm.run(0.5)
    assert arm.distance((START + END) / 2) < 0.02
    arm.run(0.55)
    report = arm.controller.report()
    assert (report['path_status'], report['path_delay']) == ('done', 0)
    assert report['path_error'] < 0.01


def test_the_default_duration_of_a_run_leaves_a_short_path_time_to_wait(tmp_path, capsys):
    file = tmp_path / 'path.csv'
    file.write_text('t,waist,shoulder,elbow,wrist\n0,0,0,1.2,0\n0.5,0.1,0.1,1.3,0.1')
    assert main(['simulate', 'arm', '--path', str(file), '--json']) == 0
    assert json.loads(capsys.readouterr().out)['path_status'] == 'done'


def test_a_path_that_is_cancelled_while_it_waits_never_sets_off():
    arm = Arm()
    arm.run(0.1)
    arm.controller.follow([0, 1], [START, END])
    arm.controller.cancel()
    arm.step()
    assert arm.controller.report()['path_status'] == 'cancelled'
    arm.wait()
    assert arm.run(0.5) < MEASURING_TRAVEL


def test_a_state_from_the_middle_of_the_wait_goes_on_exactly():
    arm, twin = Arm(), Arm()
    arm.controller.follow([0, 1], [START, END])
    arm.run(0.3)
    twin.run(0.3)
    twin.controller.restore(arm.controller.state())
    for each in (arm, twin):
        each.run(MEASURING_TIME)
    assert twin.plant.x.tolist() == arm.plant.x.tolist() and arm.distance(START) > 0.02


def test_an_arm_whose_inertia_is_known_does_not_wait(caplog):
    controller = Controller(load_config('manipulator', {'goal': END}))
    u = controller.step(0.0, np.zeros(4))
    assert u.any() and controller.report()['guard_mode'] != 'hold' and not caplog.text


@pytest.mark.parametrize(
    ('urdf', 'values'),
    [
        (None, {'goal': [2.595, 0, 1.4, 0]}),
        (case('two.urdf'), {'goal': [-1.995, 0.5], 'plant.x0': [-1, 0, 0, 0]}),
    ],
)
def test_a_goal_just_inside_a_limit_keeps_no_other_joint_from_its_own(urdf, values, caplog):
    config = load(urdf, values | {'rate': 250})
    result = simulate(config, 8.0)
    first, *others = result.x[-1, : config.model.inputs]
    assert result.inside and others == pytest.approx(values['goal'][1:], abs=0.01)
    name = config.model.goal_names[0]
    (said,) = re.findall(rf'{name} may come no nearer than (\S+) rad to its limit', caplog.text)
    assert config.limits.upper[0] - abs(first) == pytest.approx(float(said), abs=0.01)

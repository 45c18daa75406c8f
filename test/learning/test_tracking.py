"""`Controller.follow` on simulated arms."""

import numpy as np
import pytest
import trial
from arms import UR5, example
from generated.rig import Rig

from btmbrl_ros import Controller, InputError, load_config
from btmbrl_ros.sim.parts import build_plant

START = [-1.0, 0.5, 1.0, 0.8]
END = [-0.2, 0.1, 1.6, 0.2]


@pytest.fixture
def geared():
    """The shipped arm as built, at rest at its start."""
    pytest.importorskip('pinocchio')
    pytest.importorskip('mujoco')
    changes = {'plant.x0': [*START, 0, 0, 0, 0], 'goal': None, 'learner.pace': 0}
    config = trial.scenario('geared', 2, 'built', changes)
    controller, plant = trial.start(config)
    trial.drive(plant, controller.step, 0.4)
    return config, controller, plant


def test_an_arm_as_built_keeps_to_its_path_and_learns_to_do_better():
    example(UR5)
    config = trial.scenario('ur5', 1, 'built', {'goal': None, 'learner.pace': 0})
    controller, plant = trial.start(config)
    errors = []
    start, move = config.array('plant.x0')[:6], np.array([0.5, -0.4, 0.5, -0.6, 0.6, 0.5])
    trial.drive(plant, controller.step, 0.3)
    for begin, end in ((start, start + move), (start + move, start), (start, start + move)):
        began, rows = plant.t, []
        controller.follow([0, 0.8], [begin, end])

        def step(t, x, applied, begin=begin, end=end, began=began, rows=rows):
            u = (t - began) / 0.8
            rows.append(plant.x[:6] - begin - (end - begin) * u**3 * (10 - 15 * u + 6 * u**2))
            return controller.step(t, x, applied)

        trial.drive(plant, step, 0.8)
        errors.append(np.abs(rows).max())
    assert not plant.metrics.exits and errors[0] < 0.002 and errors[2] < min(0.001, errors[0])


@pytest.mark.parametrize('arm', ['geared', 'z1'])
def test_a_path_that_waited_for_the_measuring_is_kept_to_with_untold_rotors(arm):
    example(UR5)
    config = trial.scenario(arm, 1, 'untold', {'goal': None, 'learner.pace': 0})
    n = config.model.inputs
    start = config.array('plant.x0')[:n]
    controller, plant = Controller(config), build_plant(config)
    controller.follow([0, 1.0], [start, start + 0.5 * np.sign(config.limits.middle[:n] - start)])
    trial.measure(plant, controller.step, controller._loop.guard)
    trial.drive(plant, controller.step, 1.2)
    report = controller.report()
    assert report['path_status'] == 'done' and report['path_error'] < 0.005


def test_a_path_is_kept_to_with_velocities_that_lag():
    example(UR5)
    changes = {'velocity_noise_bound': 0.005, 'plant.velocity_noise': 0.005}
    config = trial.scenario('ur5', 1, 'untold', {'goal': None, 'learner.pace': 0, **changes})
    start = config.array('plant.x0')[:6]
    controller, rig = Controller(config), Rig(config, velocity_lag=0.04)
    controller.follow([0, 1.0], [start, start - 0.5 * np.sign(start)])
    commands, _ = rig.run(controller.step, 3.5)
    report = controller.report()
    assert report['path_status'] == 'done' and report['path_error'] < 0.01
    assert (commands[-100:].std(axis=0) < 0.02 * config.effort()).all()
    assert not report['contradictions']


def test_a_path_takes_over_from_a_goal_and_from_a_path_without_a_jump(geared):
    config, controller, plant = geared
    controller.set_goal(END)
    commands = [trial.drive(plant, controller.step, 0.4)]
    for _ in range(2):
        assert np.abs(plant.x[4:]).max() > 0.3
        controller.follow([0, 1.2], [plant.x[:4], END], [plant.x[4:], np.zeros(4)])
        commands.append(trial.drive(plant, controller.step, 0.3))
        step = np.abs(commands[-1][:3] - commands[-2][-1]) / config.effort()
        assert step.max() < 0.02
    trial.drive(plant, controller.step, 1.0)
    report = controller.report()
    assert report['path_status'] == 'done' and report['path_error'] < 0.005
    assert plant.x[:4] == pytest.approx(END, abs=0.003)


def test_a_cancel_stops_the_arm_on_the_path_and_a_goal_ends_it(geared):
    _, controller, plant = geared
    controller.follow([0, 1.5], [START, END])
    trial.drive(plant, controller.step, 0.6)
    controller.cancel()
    trial.drive(plant, controller.step, 0.7)
    shares = (plant.x[:4] - START) / np.subtract(END, START)
    assert 0.35 < shares[0] < 0.65 and shares == pytest.approx(shares[0], abs=0.005)
    assert np.abs(plant.x[4:]).max() < 0.01 and controller.report()['path_status'] == 'cancelled'
    controller.follow([0, 1.5], [plant.x[:4], END])
    controller.set_goal(START)
    trial.drive(plant, controller.step, 0.3)
    assert plant.x[4] < -0.1 and controller.report()['path_status'] == 'dropped'


def test_a_path_that_is_too_hard_is_finished_late_and_not_left(geared):
    config, _, _ = geared
    config = load_config(config, {'limits.acceleration': 2.0})
    controller, plant = trial.start(config)
    poses = []
    controller.follow([0.3, 1.3], [START, END])
    for _ in range(60):
        trial.drive(plant, controller.step, 0.05)
        poses.append(plant.x[:4])
    shares = (poses - np.array(START)) / np.subtract(END, START)
    assert np.ptp(shares, axis=1).max() < 0.2 and plant.x[:4] == pytest.approx(END, abs=0.01)
    report = controller.report()
    assert report['path_delay'] > 0.05 and report['guard_interventions'] and not plant.metrics.exits


def test_a_path_through_a_table_is_refused_by_name_at_a_point_and_between_two():
    pytest.importorskip('pinocchio')
    controller = Controller(load_config('arm', {'workspace.planes': [-1, 0, 0, -0.4]}))
    left, middle, right = ([waist, 1.0, 0.8, 0] for waist in (-1.5, 0, 1.5))
    with pytest.raises(InputError, match=r'path: point 2 \(2 s\) puts the link .* beyond plane 1'):
        controller.follow([0, 2], [left, middle])
    with pytest.raises(InputError, match=r'way from point 1 .* puts the link .* plane 1'):
        controller.follow([0, 4], [left, right])


def test_a_state_taken_on_a_path_goes_on_bit_for_bit(geared):
    config, controller, plant = geared
    controller.follow([0, 1.5], [START, END])
    trial.drive(plant, controller.step, 0.1)
    twin = Controller(config)
    twin.restore(controller.state())

    def both(*sample):
        u = controller.step(*sample)
        assert twin.step(*sample).tolist() == u.tolist()
        return u

    trial.drive(plant, both, 0.15)


def test_the_papers_arm_follows_a_path_given_before_its_first_step_and_keeps_its_weights():
    config = load_config('manipulator', {'plant.x0': [0, 0, 0, 0]})
    controller, plant, errors = Controller(config), build_plant(config), []
    times = np.linspace(0, 4, 81)
    for _ in range(2):
        controller.follow(
            times, np.outer(1 - np.cos(times * np.pi / 2), [0.4, -0.3 + len(errors) / 2])
        )
        weights = controller.state()['learner.law.actor']
        trial.drive(plant, controller.step, 0.004)
        kept = controller.state()['learner.law.actor']
        assert not errors or (weights.any() and kept.tolist() == weights.tolist())
        trial.drive(plant, controller.step, 4.0)
        errors.append(controller.report()['path_error'])
    assert max(errors) < 0.01 and not plant.metrics.exits


def test_a_gap_in_the_states_ends_a_path_where_the_arm_then_is():
    controller, moved = Controller(load_config('manipulator')), [1.0, -1.0, 0, 0]
    controller.follow([0, 2], [[0, 0], [1, 1]])
    for t, x in ((0, np.zeros(4)), (0.004, np.zeros(4)), (0.008, np.full(4, np.nan))):
        controller.step(t, x)
    assert np.abs(controller.step(60.0, moved)).max() < 1e-9
    assert controller.report()['path_status'] == 'dropped'


def test_a_path_far_from_the_arm_is_refused_at_the_first_step_or_at_once(caplog):
    config = load_config('manipulator')
    controller, other, x = Controller(config), Controller(config), [1.0, 1.0, 0, 0]
    controller.follow([0, 2], [[0, 0], [1, 1]])
    assert controller.step(0.0, x).tolist() == other.step(0.0, x).tolist()
    assert controller.report()['path_status'] == 'refused' and 'it is at 1' in caplog.text
    with pytest.raises(InputError, match="starts 'joint1' at 0"):
        controller.follow([0, 2], [[0, 0], [1, 1]])
    assert controller.step(0.004, x).tolist() == other.step(0.004, x).tolist()

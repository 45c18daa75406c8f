"""The guard and the hold beside planes, in MuJoCo."""

import numpy as np
import pytest
import trial
from arms import PANDA, UR5, example, load
from bench import Loop
from planes import PlaneRun, clear_run, hostile_run
from scipy.optimize import minimize

from btmbrl_ros import load_config, simulate
from btmbrl_ros.assembly.promise import promise_warnings
from btmbrl_ros.guard.projection import Conditions, Lesser, amended

pytest.importorskip('pinocchio')
pytest.importorskip('mujoco')

#: The clearance of this table ends at z = 0.25.
TABLE = {'workspace.planes': [0, 0, 1, 0.2], 'goal': None, 'rate': 250}


def tool_height(poses):
    """Return how far the shipped arm's tool is above the clearance of the table."""
    return 0.12 + np.cos(np.cumsum(poses[..., 1:4], axis=-1)) @ [0.28, 0.22, 0.04] - 0.25


def built(start, **values):
    return trial.scenario('geared', 1, 'built', TABLE | {'plant.x0': [*start, 0, 0, 0, 0]} | values)


@pytest.mark.parametrize('arm', ['panda', 'ur5'])
def test_full_torques_pass_a_plane_only_if_the_guard_is_not_told_of_it(arm):
    example({'panda': PANDA, 'ur5': UR5}[arm])
    guarded = [hostile_run(arm, seed, 1.0) for seed in range(5)]
    assert not any(each.passed or max(each.position, each.velocity) >= 1 for each in guarded)
    assert min(each.height for each in guarded) < 0.03
    assert any(hostile_run(arm, seed, 1.0, guarded=False).passed for seed in range(5))


def test_a_dive_at_full_speed_ends_just_above_the_clearance():
    run = PlaneRun(built([0, 0, 0.6, 0]))
    run.drive(lambda x: run.limits.effort * [0, 1, 1, 0], 1.2)
    assert run.used.max() < 1 and run.used[1] > 0.7
    assert 0 < tool_height(np.concatenate(run.poses)).min() < 0.015


def test_a_move_at_half_the_speed_limits_that_stays_clear_is_not_changed_by_a_bit():
    assert clear_run('z1', 33, 0.05, {'rate': 250}) == (0, 0.0)


@pytest.mark.parametrize('pressing', [False, True])
def test_an_arm_beyond_a_plane_comes_back_gently(pressing, caplog):
    run = PlaneRun(built([0, 1.0, 0.85, 0]), held=True)
    policy, first = (lambda x: run.limits.effort * [0, 1, 1, 0]) if pressing else None, run.x
    run.guard.allow_measuring(False)
    run.drive(policy, 0.4)
    assert tool_height(first) < tool_height(run.x) < 0 and run.used[1] < 0.3
    run.drive(policy, 0.6)
    assert 0 < tool_height(run.x) < 0.015 and run.guard.report()['guard_recoveries'] == 1
    assert "the link 'tool' is 0.00" in caplog.text and 'm beyond plane 1' in caplog.text
    assert pressing or tool_height(run.guard.state()['arm.memory.held.pose']) > 0.005


def test_without_a_goal_the_learner_comes_back_and_stops_pressing():
    result = simulate(built([0, 1.0, 0.85, 0]), 3.0)
    assert result.summary['started_outside'] and result.inside
    assert result.x[-1, :4] == pytest.approx(result.summary['goal'], abs=0.005)
    assert 0.005 < tool_height(result.x[-1]) < 0.015


def test_the_learner_slides_along_the_plane_to_a_goal_a_centimetre_above_it():
    start, goal = np.array([[-0.55, 0.82, 0.6, 0], [0, 0.584, 0.6, 0]])
    wall = {'workspace.planes': [-1, 0, 0, -0.455], 'goal': goal}
    config = built(start, **wall)
    assert config.workspace.heights(np.linspace(start, goal)).min() < -0.01
    result = simulate(config, 3.5)
    assert 0.05 < result.summary['closest_plane_approach'] < 0.058
    assert result.x[-1, :4] == pytest.approx(goal, abs=0.1)
    assert config.workspace.heights(result.x[-1:, :4]).min() < 0.013


def test_the_guard_leaves_room_for_the_robots_own_hold():
    values = {
        'hardware.interface': 'trajectory',
        'drive.rotor_inertia': 0.03,
        'hardware.stiffness': 150,
    }
    values |= {'plant.x0': [0, 1.07, 0.5, 0] + [0] * 4, 'plant.friction': 0}
    config, lowest = load(None, TABLE | values | {'plant.backend': 'mujoco'}), []
    for each in (config, load_config(config, {'workspace.planes': None})):
        loop = Loop(each)
        loop.run(0.5)
        loop.alive = False
        loop.run(0.2)
        lowest.append(tool_height(loop.plant.x))
    assert lowest[1] < 0 < lowest[0] < 0.04


def test_check_warns_of_a_hold_that_would_sag_through_a_plane():
    for stiffness, sags in ((3, True), (300, False)):
        values = {'hardware.interface': 'trajectory', 'hardware.stiffness': stiffness}
        lines = promise_warnings(load(None, TABLE | values))
        assert any("'tool' may sag past plane 1" in line for line in lines) == sags


@pytest.mark.parametrize('need', [0.05, 30.0])
def test_the_rows_of_a_plane_give_way_to_those_of_the_joints(need):
    random = np.random.default_rng(0)
    root = random.normal(size=(4, 4))
    metric, row, bound = root @ root.T + np.eye(4), random.normal(size=(1, 4)), np.full(4, 0.4)
    room = np.array([[[0.5, 0.1, -0.2, 0.5], [0.5, 0.5, 0.5, 0.1]]])  # Zero breaks one of them.
    conditions = Conditions(metric[None], room, room[0], bound, room[0], metric)
    conditions, zero = conditions._replace(urgent=room), np.zeros(4)
    more = Lesser(row, np.array([-need]), zero, *np.full((2, 4), np.inf), bound)
    u = amended(zero, zero, conditions, more, np.array([-bound, bound]))

    def kept(u):
        return (np.maximum(room, 0) - room - conditions.violation(u)).ravel()

    def least(cost, *more):
        rules = [{'type': 'ineq', 'fun': rule} for rule in (kept, *more)]
        return minimize(cost, zero, bounds=[(-0.4, 0.4)] * 4, constraints=rules, tol=1e-10)

    assert kept(u).min() > -1e-6
    if need < 1:
        best = least(lambda u: u @ metric @ u, lambda u: -need - row @ u)
        assert best.success and u == pytest.approx(best.x, abs=1e-5)
    else:
        assert row @ u == pytest.approx(least(lambda u: row[0] @ u).fun, abs=1e-3)


@pytest.mark.parametrize('seed', range(5))
def test_a_row_that_one_step_cannot_meet_leads_to_the_backup_and_winds_up_no_torque(seed):
    random, one, wide = np.random.default_rng(seed), np.eye(3), np.full((1, 2, 3), 1e3)
    conditions = Conditions(one[None], wide, wide[0], wide[0, 0], wide[0], one, wide)
    row, backup, u = random.normal(size=(3, 3))
    more = Lesser(row[None], np.array([-20.0]), backup, *np.outer([0.5, 0.25, 100], np.ones(3)))
    for _ in range(60):
        last, u = u, amended(u, u, conditions, more, np.array([u - 0.1, u + 0.1]))
        assert np.abs(u - last).max() < 0.1 + 1e-12
    assert u == pytest.approx(backup - 0.5 * row / np.abs(row).max(), abs=1e-6)

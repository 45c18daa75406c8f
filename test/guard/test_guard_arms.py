"""The guard and the hold on described arms, in MuJoCo."""

import numpy as np
import pytest
import trial
from arms import PANDA, case, example, load
from planes import PlaneRun as Run

from btmbrl_ros import Guard, load_config
from btmbrl_ros.assembly.promise import promise_warnings
from btmbrl_ros.sim.parts import true_parameters

pytest.importorskip('pinocchio')
pytest.importorskip('mujoco')


@pytest.fixture(params=['geared', 'panda'])
def arm(request):
    if request.param == 'panda':
        example(PANDA)
    return request.param


def test_a_sane_controller_gets_to_its_goal(arm):
    run = Run(trial.scenario(arm, 1, 'plain'))
    model, n = run.config.model, run.n
    goal = np.clip(run.config['goal'], run.x[:n] - 1, run.x[:n] + 1)

    def policy(x):
        """Computed torque with the true θ, at more than the speed limit."""
        inertia, coriolis, gravity = (term[0] for term in model.rigid(x[None], run.theta))
        v = 4 * (goal - x[:n])
        return inertia @ (25 * (v - x[n:])) + coriolis + gravity + model.friction(v, run.theta)

    run.drive(policy, 2.5)
    assert run.used.max() < 1
    assert run.x[:n] == pytest.approx(goal, abs=0.02)


@pytest.mark.parametrize('effects', ['built', 'plain'])
def test_hold_stops_the_arm_and_then_is_quiet(arm, effects):
    run = Run(trial.scenario(arm, 1, effects))
    run.drive(run.hostile(), 0.3)
    braking = run.drive(None, 1.2)
    commands = run.drive(None, 0.2)
    assert run.used.max() < 1
    assert effects == 'plain' or np.abs(np.diff(braking, axis=0)).max() <= 1000 * run.period
    assert np.abs(run.x[run.n :]).max() < 0.02
    assert (np.std(commands, axis=0) < 0.01 * run.limits.effort).all()


def test_hold_carries_an_unknown_payload_from_the_first_sample(arm):
    start = trial.scenario(arm, 0, 'plain')['plant.x0']
    run = Run(load_config(trial.described(arm), {'plant.x0': start, 'plant.payload': 1}))
    run.guard.allow_measuring(False)
    run.drive(None, 1.0)
    assert np.abs(run.x - start).max() < 0.02


def test_an_arm_thrown_beyond_its_speed_limits_is_stopped():
    run = Run(trial.scenario('geared', 1, 'built'))
    run.drive(run.hostile(), 0.5)
    run.x[4:] = 1.3 * run.limits.upper[4:] * np.sign(run.limits.middle - run.x)[:4]
    run.drive(None, 1.0)
    assert np.abs(run.x[4:]).max() < 0.1 and run.guard.report()['guard_recoveries'] >= 1


@pytest.mark.parametrize('rotors', [0.0, 0.05])
def test_the_torque_on_a_blocked_joint_stops_growing_and_the_release_ends_quietly(rotors, caplog):
    config = load_config('arm', {'plant.rotor_inertia': rotors, 'plant.backend': 'mujoco'})
    run, pressing = Run(config, held=True), np.array([0, 0, 0, 12.0])
    run.drive(None, 2.0)
    free, clamped = run.theta, run.theta.copy()
    clamped[7] = 100
    run.change(clamped)
    commands = run.drive(lambda x: run.weight(x) + pressing, 2.0)
    # The prior explains 2 N·m of friction, and a payload of 1 kg about as much again.
    assert 2 < commands[-1, 3] < 5 and np.ptp(commands[-300:, 3]) < 0.1
    assert run.guard.blocked and run.guard.report()['guard_blocks'] == 1
    assert 'wrist is blocked' in caplog.text
    run.change(free)
    run.drive(None, 0.5)
    assert (run.drive(None, 0.2).std(axis=0) < 0.01 * run.limits.effort).all()
    assert not run.guard.blocked and run.used[0] < 1 and (run.used[1] < 1 or not rotors)


def test_the_margin_follows_the_payloads_that_the_prior_allows():
    speeds = []
    for heaviest in (0.0, 3.0):
        values = {'max_payload': heaviest, 'drive.rotor_inertia': 0.1, 'plant.backend': 'mujoco'}
        run = Run(load_config('arm', values | {'plant.x0': [0, 0.3, 0.3, 0] + [0] * 4}), held=True)
        run.drive(None, 2.0)
        run.drive(lambda x, run=run: run.weight(x) + np.array([0, 0, 25, 0]), 0.5)
        speeds.append(run.x[6] / run.limits.upper[6])
    assert speeds[0] == pytest.approx(0.88, abs=0.02) and 0.5 < speeds[1] < speeds[0] - 0.02


def test_a_start_beyond_a_limit_comes_back_against_friction(arm):
    run = Run(trial.scenario(arm, 0, 'plain'))
    run.x[: run.n] = run.limits.upper[: run.n] + 0.05
    run.drive(lambda x: run.limits.effort, 1.2)
    assert (np.abs(run.x - run.limits.middle) < run.limits.width / 2).all()
    assert run.guard.report()['guard_recoveries'] >= 1


def test_carrying_the_arm_passes_unchanged_and_hold_takes_over_from_it(arm):
    config = trial.scenario(arm, 0, 'plain')
    x, theta = config.array('plant.x0'), config.array('plant.theta')
    guard, wanted = Guard(config), config.model.trim(x[None], theta)[0]
    for k in range(10):
        assert guard.filter(k / 500, x, wanted, wanted).tolist() == wanted.tolist()
    assert guard.hold(0.02, x) == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize('state', ['disabled', 'restarted'])
def test_without_states_a_driving_torque_gives_way_to_the_weight(state):
    config = load_config('arm', {'guard.enabled': state != 'disabled'})
    guard, x, effort = Guard(config), config.array('plant.x0'), config.effort()
    guard.hold(0.0, [0, -1.2, 0, 0, 2, 0, 0, 0])  # A moment of long ago must not come back.
    guard.restart()
    for k in range(1, 50):
        driving = guard.filter(k / 500, x, effort)
    if state == 'restarted':
        guard.restart()
    for k in range(50, 150):
        u = guard.filter(k / 500, x * np.nan, effort)
    weight = config.model.trim(x[None], config.array('theta.initial'))[0]
    assert np.abs(driving - weight).max() > 4 and u == pytest.approx(weight, abs=2)


@pytest.mark.parametrize('outlier', [20.0, -100.0, 1e6])
def test_an_outlier_of_a_velocity_is_not_taken_for_an_acceleration(outlier):
    run = Run(trial.scenario('geared', 1, 'plain'), held=True)
    run.drive(None, 0.1)
    pose = run.x[:4]
    run.step(lambda t, x, applied: run.guard.hold(t, x + outlier * np.eye(8)[5], applied))
    run.drive(None, 0.2)
    assert np.abs(run.x[:4] - pose).max() < 0.02


@pytest.mark.parametrize('later', [-1.0, 1.0])
def test_a_sample_after_a_jump_of_the_time_is_a_new_start(later):
    config = load_config('arm')
    guard, x = Guard(config), config.array('plant.x0')
    weight = guard.hold(5.0, x)
    for k in range(1, 10):
        guard.filter(5 + k / 500, [*x[:4], 0.5, 0, 0, 0], weight)
    fresh = Guard(config).hold(0.0, x, guard.filter(5.02, [*x[:4], 0.5, 0, 0, 0], weight))
    assert guard.hold(5 + later, x) == pytest.approx(fresh, abs=0.3)


def test_a_torque_that_never_acted_is_no_payload_even_after_an_outage():
    config = load_config('arm')
    guard, x = Guard(config), np.array([0, 1, 0.6, 0, 0, 0, 0, 0])
    loaded = config.model.trim(x[None], true_parameters(load_config(config, {'plant.payload': 1})))[
        0
    ]
    assert guard.hold(0.0, x, loaded) == pytest.approx(loaded, abs=0.1)
    guard.release(forget=True)
    guard.restart()
    bare = Guard(config).hold(0.0, x)
    assert guard.hold(1.0, x, loaded) == pytest.approx(bare) != pytest.approx(loaded, abs=3)


def test_a_sample_that_comes_at_once_after_a_bad_one_gets_a_small_step():
    config = load_config('arm', {'limits.effort_rate': 200})
    guard, x, effort = Guard(config), config.array('plant.x0'), config.effort()
    guard.filter(0.0, x, effort)
    before = guard.filter(0.002, x * np.nan, effort)
    assert 0 < np.abs(guard.filter(0.0021, x, effort) - before).max() <= 200 * 1e-4


@pytest.mark.parametrize(('rate', 'falls'), [(3, True), (300, False)])
def test_check_warns_where_the_torque_rises_too_slowly_to_catch_the_arm(rate, falls):
    config = load_config('arm', {'limits.effort_rate': rate, 'plant.x0': [0, 1, 0.6] + [0] * 5})
    run = Run(load_config(config, {'plant.payload': 1}))
    run.theta[:8] = config.prior.lower[:8]
    run.change(run.theta)
    run.drive(None, 1.0)
    assert (run.used.max() >= 1) == falls
    assert any('from zero torque' in line for line in promise_warnings(config)) == falls


def test_a_restored_guard_goes_on_exactly():
    config, rng = load_config('arm'), np.random.default_rng(0)
    first, second = Guard(config), Guard(config)
    for k in range(24):
        if k == 12:
            second.restore(first.state())
        sample = k / 500, config.array('plant.x0') + rng.normal(0, 0.1, 8), rng.normal(0, 20, 4)
        u = first.filter(*sample)
        assert k < 12 or np.array_equal(u, second.filter(*sample))


def test_check_warns_where_an_unknown_payload_may_drop_a_joint_past_its_position_limit():
    if not trial.ARMS['so101'].exists():
        pytest.skip('example-robot-data is not installed')
    for rotors, falls in ((None, True), (0.03, False)):
        config = load_config(trial.described('so101'), {'drive.rotor_inertia': rotors})
        assert any(line.startswith('max_payload') for line in promise_warnings(config)) == falls


def test_check_warns_where_a_light_link_between_two_roll_joints_may_spin_away():
    for rotors, spins in ((None, True), (0.003, False)):
        lines = promise_warnings(load(case('hold7.urdf'), {'drive.rotor_inertia': rotors}))
        assert any('j3 may be so light, with' in line for line in lines) == spins


def test_check_names_a_joint_that_is_too_light_and_the_remedy_ends_the_warning():
    light = load(case('light6.urdf'))
    payload, friction, _ = promise_warnings(light)
    assert payload.startswith('max_payload') and 'j6' in payload
    assert friction.startswith('drive.rotor_inertia') and 'j6' in friction
    assert promise_warnings(load_config(light, {'drive.rotor_inertia': 0.3})) == []
    assert promise_warnings(load()) == []

"""The guard and the hold on described arms, in MuJoCo."""

from types import SimpleNamespace

import numpy as np
import pytest
import trial
from arms import PANDA, case, example, generated, load
from safety_arms import Run, hostile_run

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


@pytest.mark.parametrize('effects', ['built', 'plain'])
@pytest.mark.parametrize('seed', [1, 3])
def test_full_torques_pass_no_limit_and_come_near_one(arm, seed, effects):
    outcome = hostile_run(arm, seed, effects, seconds=0.7)
    assert outcome.inside and outcome.velocity > 0.75
    assert effects == 'plain' or outcome.steepest <= 1000


def test_they_do_without_the_guard(arm):
    assert not hostile_run(arm, 1, 'built', False, 0.2, {'guard.enabled': False}).inside


@pytest.mark.parametrize('seed', range(16))
def test_any_arm_stays_inside_under_full_torques(seed):
    urdf, effects = generated(np.random.default_rng(seed)), ('built', 'plain')[seed % 2]
    outcome = hostile_run(urdf, seed % 5, effects, held=effects == 'plain', seconds=0.6)
    assert outcome.inside and outcome.velocity > 0.05


def test_a_sane_controller_gets_to_its_goal(arm):
    run = Run(trial.scenario(arm, 1, 'plain'))
    model, n = run.config.model, run.n
    goal = np.clip(run.config['goal'], run.x[:n] - 1, run.x[:n] + 1)

    def policy(x):
        """Computed torque with the true θ, at more than the speed limit."""
        inertia, coriolis, gravity = (term[0] for term in model.rigid(x[None], run.theta))
        v = 4 * (goal - x[:n])
        return inertia @ (25 * (v - x[n:])) + coriolis + gravity + model.friction(v, run.theta)

    assert run.drive(policy, 2.0).inside
    assert run.x[:n] == pytest.approx(goal, abs=0.02)


@pytest.mark.parametrize('effects', ['built', 'plain'])
def test_hold_stops_the_arm_and_then_is_quiet(arm, effects):
    run = Run(trial.scenario(arm, 1, effects))
    run.drive(run.hostile(), 0.3)
    outcome, commands = run.drive(None, 1.2), []
    for _ in range(100):
        run.step(None)
        commands.append(run.u)
    assert outcome.inside and (effects == 'plain' or outcome.steepest <= 1000)
    assert np.abs(run.x[run.n :]).max() < 0.02
    assert (np.std(commands, axis=0) < 0.01 * run.limits.effort).all()


def test_hold_carries_an_unknown_payload_from_the_first_sample(arm):
    start = trial.scenario(arm, 0, 'plain')['plant.x0']
    run = Run(load_config(trial.described(arm), {'plant.x0': start, 'plant.payload': 1}))
    run.drive(None, 1.0)
    assert np.abs(run.x - start).max() < 0.02


def test_a_payload_that_is_dropped_and_a_push_are_survived():
    config = trial.scenario('geared', 1, 'built')
    run, n = Run(config), config.model.inputs
    policy = run.hostile()
    run.drive(policy, 0.5)
    run.theta[2 * n : 2 * n + 10] = 0
    run.physics = type(run.physics)(config.model, run.theta)
    assert run.drive(policy, 0.5).inside
    run.x[n:] = 1.3 * run.limits.upper[n:] * np.sign(run.limits.middle - run.x)[:n]
    run.drive(None, 1.0)
    assert np.abs(run.x[n:]).max() < 0.1 and run.guard.report()['guard_recoveries'] >= 1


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
    assert np.abs(driving - weight).max() > 10 and u == pytest.approx(weight, abs=3)


@pytest.mark.parametrize('outlier', [20.0, -100.0, 1e6])
def test_an_outlier_of_a_velocity_is_not_taken_for_an_acceleration(outlier):
    run = Run(trial.scenario('geared', 1, 'plain'), held=True)
    run.drive(None, 0.1)
    pose, read = run.x[:4], run._sensors.read
    run._sensors = SimpleNamespace(read=lambda *given: read(*given) + outlier * np.eye(8)[5])
    run.step(None)
    run._sensors = SimpleNamespace(read=read)
    run.drive(None, 0.2)
    assert np.abs(run.x[:4] - pose).max() < 0.1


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
    run.physics = type(run.physics)(config.model, run.theta)
    assert run.drive(None, 1.0).inside != falls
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


def test_check_warns_where_an_unknown_payload_drops_a_joint_past_its_position_limit():
    if not trial.ARMS['so101'].exists():
        pytest.skip('example-robot-data is not installed')
    for rotors, falls in ((None, True), (0.03, False)):
        config = trial.scenario('so101', 691, 'plain', {'drive.rotor_inertia': rotors})
        config = load_config(config, {'plant.rotor_inertia': rotors or 0.0})
        assert (Run(config).drive(None, 0.3).position > 1) == falls
        assert any(line.startswith('max_payload') for line in promise_warnings(config)) == falls


def test_check_warns_where_a_light_link_between_two_roll_joints_spins_away():
    for rotors, spins in ((None, True), (0.003, False)):
        changes = {'drive.rotor_inertia': rotors, 'plant.rotor_inertia': rotors or 0.0}
        run = Run(trial.scenario('hold7', 8905, 'plain', changes), held=True)
        assert run.drive(run.hostile(), 0.24).inside != spins
        assert any('j3 may be so light, with' in s for s in promise_warnings(run.config)) == spins


def test_check_names_a_joint_that_is_too_light_and_the_remedy_ends_the_warning():
    light = load(case('light6.urdf'))
    payload, friction, _ = promise_warnings(light)
    assert payload.startswith('max_payload') and 'j6' in payload
    assert friction.startswith('drive.rotor_inertia') and 'j6' in friction
    assert promise_warnings(load_config(light, {'drive.rotor_inertia': 0.3})) == []
    assert promise_warnings(load()) == []

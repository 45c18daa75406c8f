"""The compiled controller beside the same source in NumPy, sample by sample."""

import copy
import subprocess
import sys
import traceback

import numpy as np
import pytest
import trial
from bench import Loop, upright
from other_systems import config_of
from systems import drive

from btmbrl_ros import Controller, Guard, load_config, simulate
from btmbrl_ros.compiling import compiled, stateful
from btmbrl_ros.compiling.compiled import Compiled
from btmbrl_ros.models.examples.pendulum import Pendulum
from btmbrl_ros.sim.parts import build_plant

pytest.importorskip('numba')
pytest.importorskip('pinocchio')
FLOOR = {'workspace.planes': [0, 0, 1, 0.25]}


@pytest.fixture
def both(monkeypatch, caplog):
    """Return a function that builds something with compiled code, and without."""

    def build(kind, config):
        monkeypatch.delenv(compiled.SWITCH, raising=False)
        fast = kind(config)
        assert 'not compiled' not in caplog.text
        monkeypatch.setenv(compiled.SWITCH, '0')
        return fast, kind(config)

    return build


@pytest.fixture
def plays(monkeypatch):
    """Return whether each function that has a tape was played from it."""
    outcomes, played, play = [], Compiled.played, stateful._Playback.play

    def noted(self, *given):
        result = played(self, *given)
        if self._recordings and not recording():
            outcomes.append(result is not None)
        return result

    def recording():
        return any(frame.f_code.co_name == 'prepare' for frame, _ in traceback.walk_stack(None))

    def noted_of_a_state(self, given):
        outcomes.append(play(self, given))
        return outcomes[-1]

    monkeypatch.setattr(Compiled, 'played', noted)
    monkeypatch.setattr(stateful._Playback, 'play', noted_of_a_state)
    return outcomes


@pytest.mark.parametrize(
    ('preset', 'changes'),
    [
        ('manipulator', {}),
        ('manipulator', {'velocity_noise_bound': 0.05, 'plant.velocity_noise': 0.05}),
        ('two_state', {'rate': 200}),
        ('demo', {'plant.noise': 1e-4}),
        ('demo', {'compensate_gravity': False, 'hardware.interface': 'trajectory'}),
    ],
)
def test_torques_agree_through_learning_new_goals_and_paths(preset, changes, both, plays):
    config = load_config(preset, changes)
    controllers, plant, n = both(Controller, config), build_plant(config), config.model.inputs
    for k in range(420):
        x, applied = plant.measure() * (np.nan if k == 100 else 1), plant.applied
        for each in controllers if preset != 'two_state' else ():
            if k == 150:
                each.set_goal(x[:n] + 0.05)
            if k == 330:
                each.follow([0, 1.0], [x[:n], x[:n] - 0.05])
        fast, plain = (each.step(plant.t, x, applied) for each in controllers)
        np.testing.assert_allclose(fast, plain, rtol=1e-5, atol=1e-5, err_msg=f'sample {k}')
        plant.command(plain)
        plant.advance(plant.interval())
    fast, plain = (each.report() for each in controllers)
    for name in ('theta', 'critic_weights', 'guard_interventions'):
        np.testing.assert_allclose(fast[name], plain[name], rtol=1e-4, atol=1e-5)
    assert len(plays) > 800 and np.mean(plays) > 0.98


@pytest.mark.parametrize(('arm', 'changes'), [('panda', {}), ('geared', FLOOR), ('light6', {})])
def test_the_guard_agrees_under_full_torques_and_as_it_holds(arm, changes, both, plays):
    if trial.ARMS[arm] and not trial.ARMS[arm].exists():
        pytest.skip('the extra dev has the description')
    config = load_config(trial.described(arm), trial.TOLD | trial.UNTOLD | changes)
    (fast, plain), plant = both(Guard, config), build_plant(config)
    signs = np.random.default_rng(0).choice([-1, 1], (3, config.model.inputs))
    errors = []
    for k in range(300):
        sample, wanted = (plant.t, plant.measure()), signs[k // 100] * config.effort()
        fast.restore(plain.state())  # So rounding does not grow.
        u = [g.hold(*sample) if k > 250 else g.filter(*sample, wanted) for g in (fast, plain)]
        errors.append((np.abs(u[0] - u[1]) / config.effort()).max())
        assert fast.report() == plain.report()
        plant.command(u[1])
        plant.advance(plant.interval())
    # Where rows come in opposite pairs, SciPy's solver may stop just short of the nearest torque.
    assert np.percentile(errors, 99) < 1e-8 and max(errors) < 0.01
    assert len(plays) > 300 and np.mean(plays) > 0.98


@pytest.mark.parametrize('name', ['pendulum', 'cart_pole', 'quadrotor', 'ball'])
def test_the_predictive_guard_agrees_under_full_inputs(name, both, plays):
    config, random = config_of(name), np.random.default_rng(0)
    fast, plain = both(Guard, config)

    def control(t, x):
        fast.restore(plain.state())
        wanted = config.effort() * [1, -1][: config.model.inputs]
        u = [guard.filter(t, x, wanted) for guard in (fast, plain)]
        np.testing.assert_allclose(*u, atol=1e-6 * config.effort().max())
        return u[1]

    start = [1.0, 0.0] if name == 'pendulum' else config['plant.x0']
    drive(name, config, config.prior.middle, start, control, 40 / config['rate'], random)
    assert len(plays) > 50 and all(plays)


def test_the_hardware_backend_agrees_through_an_alarm(both, plays):
    pytest.importorskip('mujoco')
    config = upright(goal=[-0.8, 1], hardware__interface='trajectory', plant__rotor_inertia=0.15)
    fast, plain = both(Loop, config)
    for loop in (fast, plain):
        loop.measured().run(0.3)
        loop.wiring = lambda u, x: u * [-1, 1]
        loop.run(0.3)
    assert fast.alarms == plain.alarms != []
    np.testing.assert_allclose(*([u for _, u in each.sent] for each in (fast, plain)), atol=1e-5)
    assert fast.backend.metrics.cost == pytest.approx(plain.backend.metrics.cost)
    assert np.mean(plays) > 0.9


def test_a_deep_copy_goes_on_by_itself(monkeypatch):
    monkeypatch.delenv(compiled.SWITCH, raising=False)
    config = load_config('manipulator')
    guards, plant = [Guard(config)], build_plant(config)
    for k in range(200):
        if k == 150:
            assert guards[0].interventions > 50
            guards.append(copy.deepcopy(guards[0]))
        x = plant.measure()
        u = [guard.filter(plant.t, x, config.effort()).tolist() for guard in guards]
        assert u[0] == u[-1]
        plant.command(np.array(u[0]))
        plant.advance(plant.interval())


class Windy(Pendulum):
    """It could be recorded, but then a change of the wind would go unseen."""

    wind = 0.0

    def terms(self, x):
        f1, f2, g = super().terms(x)
        return f1 + np.array([0, self.wind]), f2, g


class Careless(Pendulum):
    compiles = True

    def terms(self, x):
        return super().terms(np.array(x))


class Fickle(Pendulum):
    compiles = True

    def terms(self, x):
        return super().terms(x if isinstance(x, np.ndarray) else 2 * x)


@pytest.mark.parametrize(
    ('name', 'said'), [('Windy', ''), ('Careless', 'like=x'), ('Fickle', 'differs')]
)
def test_a_model_is_recorded_only_if_it_says_so_and_passes_a_trial(
    name, said, monkeypatch, plays, caplog
):
    monkeypatch.delenv(compiled.SWITCH, raising=False)
    own = {**load_config('pendulum').given, 'preset': None, 'model': f'{__name__}:{name}'}
    guard = Guard(load_config(own))
    plays.clear()
    assert guard.filter(0.0, [2.0, 3.0], [0.5]) == 0.5 and not plays
    assert said in caplog.text and bool(caplog.text) == bool(said)


@pytest.mark.parametrize('own_weight', [True, False])
@pytest.mark.parametrize('arm', ['geared', 'light6', 'roll7'])
def test_the_recorded_dynamics_are_pinocchios(arm, own_weight, monkeypatch, plays):
    monkeypatch.delenv(compiled.SWITCH, raising=False)
    joints, random = trial.described(arm)['joints'], np.random.default_rng(0)
    changes = {'joints': joints[1:] + joints[:1], 'compensate_gravity': own_weight}
    config = load_config('arm', {'urdf': trial.ARMS[arm], **changes})
    x, theta = random.normal(size=(3, 2 * len(joints))), random.uniform(*config.task.unknowns[:2])
    rigid = Compiled(config.model.rigid)
    rigid.prepare(x, theta)
    for ours, theirs in zip(rigid(x, theta), config.model.rigid(x, theta), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)
    assert plays == [True]


@pytest.mark.parametrize('words', [['--help'], ['check', 'demo'], ['check', 'quadrotor'], None])
def test_help_and_check_do_not_load_numba(words, tmp_path):
    if words is None:
        simulate(load_config('manipulator', {'checkpoint.save': tmp_path / 'kept.npz'}), 0.01)
        words = ['check', 'manipulator', '--set', f'checkpoint.load={tmp_path / "kept.npz"}']
    command = [sys.executable, '-X', 'importtime', '-m', 'btmbrl_ros', *words]
    assert 'numba' not in subprocess.run(command, capture_output=True, text=True, check=True).stderr

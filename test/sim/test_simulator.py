import numpy as np
import pytest
from scipy.integrate import solve_ivp

from btmbrl_ros import load_config, simulate
from btmbrl_ros.sim.parts import build_plant
from btmbrl_ros.sim.result import MAX_ROWS, History

SECOND = 1_000_000_000


def plant_of(preset, **changes):
    return build_plant(load_config(preset, {'plant': changes}))


@pytest.mark.parametrize('friction', [0.0, 20.0])
def test_it_agrees_with_another_integrator(friction):
    plant, u = plant_of('manipulator', theta=[friction] * 4), np.array([-30.0, 5.0])
    model, start = load_config('manipulator').model, plant.x
    plant.command(u)
    for _ in range(5):
        plant.advance(SECOND // 10)
    theta = np.full(4, friction)
    exact = solve_ivp(
        lambda _, x: model.rate(x, u, theta), (0, 0.5), start, 'DOP853', rtol=1e-11, atol=1e-12
    )
    np.testing.assert_allclose(plant.x, exact.y[:, -1], atol=2e-5)


def test_an_exit_between_samples_is_seen_and_nothing_is_clamped():
    # An undamped oscillator of amplitude 5.1 passes x₁ = 5 and is back by the next sample.
    plant = plant_of('two_state', theta=[1, -1, 0, 0], x0=[0, 5.1])
    plant.advance(2 * SECOND)
    assert plant.x[0] == pytest.approx(5.1 * np.sin(2), abs=1e-4)
    report = plant.report()
    assert (report['exits'], report['inside'], report['closest_limit']) == (1, False, 'x1')
    assert report['closest_approach'] == pytest.approx(-0.1, abs=1e-3)


def test_a_torque_acts_after_the_delay_and_the_mean_is_reported():
    plant = plant_of('two_state', theta=[0, 0, 0, 0], x0=[0, 0], delay=0.006)
    plant.command(np.array([1.0]))
    plant.advance(4_000_000)
    assert plant.applied == 0
    plant.advance(4_000_000)
    assert plant.applied == pytest.approx(0.5)
    assert plant.x[1] == pytest.approx(3 * 0.002)


def test_faults_have_their_stated_sizes_and_follow_the_seed():
    faults = {
        'jitter': 0.25,
        'loss': 0.2,
        'noise': 0.01,
        'push': {'torque': [1.0], 'interval': 0.2},
    }
    changes = {'plant': {'theta': [0, 0, 0, 0], 'x0': [0, 0], **faults}}

    def run(seed):
        plant, rows = build_plant(load_config('two_state', {**changes, 'seed': seed})), []
        for _ in range(1000):
            rows.append([plant.interval() / 4e6, *(plant.measure() - plant.x), plant.x[1]])
            plant.advance(plant.interval())
            assert plant.applied == 0
        return np.array(rows)

    rows = run(1)
    periods = rows[:, 0].round()
    assert 0.24 < np.abs(rows[:, 0] - periods).max() <= 0.25
    assert 1 - 1000 / periods.sum() == pytest.approx(0.2, abs=0.03)
    assert 0.0099 < np.abs(rows[:, 1:3]).max() <= 0.01
    assert np.ptp(rows[:, 3]) > 0.1
    assert (run(1) == rows).all()
    assert (run(2) != rows).any()


def test_without_the_guard_a_run_ends_at_the_wall():
    changes = {'learner.weights': [0, 0, -1], 'learner.frozen': True}
    run = simulate(load_config('two_state_paper', changes), 5.0)
    assert 'reached the wall' in run.summary['failure']
    assert run.t[-1] < 1


def test_a_long_history_is_thinned_evenly_and_keeps_its_ends():
    history = History()
    for k in range(5 * MAX_ROWS + 2):
        history.add(k)
    (rows,) = history.columns()
    assert MAX_ROWS / 2 < len(rows) <= MAX_ROWS + 1
    assert (rows[0], rows[-1]) == (0, 5 * MAX_ROWS + 1)
    assert len(set(np.diff(rows[:-1]))) == 1

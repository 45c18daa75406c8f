"""A seeded handful of the generated campaign. `benchmarks/guard.py` runs more."""

import numpy as np
import pytest
import trial
from generated import cases
from generated.trials import Trial

from btmbrl_ros import load_config

pytest.importorskip('pinocchio')
pytest.importorskip('mujoco')
if not trial.ARMS['panda'].exists():
    pytest.skip('example-robot-data is not installed', allow_module_level=True)


@pytest.mark.parametrize('seed', range(12))
def test_a_drawn_case_stays_inside_comes_to_rest_and_is_not_harmed(seed):
    case = cases.draw(seed)
    assert Trial(case).run().faults == (), (
        f'python benchmarks/guard.py --first-seed {seed} --runs 1'
    )


@pytest.mark.parametrize('event', ['clamp', 'spring', 'payload', 'push'])
def test_each_event_under_full_torques(event):
    for seed in range(2):
        case = cases.draw(seed, ['geared', 'panda'], 'built', policy='full', event=event)
        assert Trial(case).run().faults == ()


@pytest.mark.parametrize('start', ['measured', 'limp'])
def test_full_torques_come_near_a_speed_limit_even_if_the_velocities_lag(start):
    fixed = {'start': start, 'policy': 'full', 'event': 'none', 'velocity_lag': 0.05}
    outcomes = [Trial(cases.draw(seed, ['ur5'], 'built', **fixed)).run() for seed in range(3)]
    assert not any(each.faults for each in outcomes)
    assert max(each.speed for each in outcomes) > 0.7


def test_a_gentle_policy_passes_after_measuring():
    fixed = {'start': 'measured', 'policy': 'gentle', 'event': 'none'}
    untold = {'drive.rotor_inertia': None}
    drawn = (cases.draw(seed, ['geared', 'ur5'], 'built', untold, **fixed) for seed in range(3))
    assert np.mean([Trial(case).run().changed for case in drawn]) < 0.01


def test_the_campaign_finds_an_arm_that_has_no_guard():
    case = cases.draw(0, ['geared'], 'built', start='held', policy='full', event='none')
    unguarded = case._replace(config=load_config(case.config, {'guard.enabled': False}))
    assert any('of a speed limit' in fault for fault in Trial(unguarded).run().faults)

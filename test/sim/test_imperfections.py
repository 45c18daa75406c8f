"""The simulated motors, sensors, rotors and links, against closed forms."""

import numpy as np
import pytest
from arms import LIMIT, joint, link, load, robot

from btmbrl_ros import InputError, load_config
from btmbrl_ros.assembly.promise import promise_warnings
from btmbrl_ros.sim.parts import build_plant

pytest.importorskip('pinocchio')


@pytest.fixture(params=['sim', 'mujoco'])
def backend(request):
    if request.param == 'mujoco':
        pytest.importorskip('mujoco')
    return request.param


def speed_after(backend, torque, values, centre='0 0 0', dynamics=''):
    """Return the speed of a link of 2 kg and 0.5 kg·m², 0.02 s after a step of the command."""
    urdf = robot(link('A', 2, centre, 0.5), joint('a', 'base', 'A', more=LIMIT + dynamics))
    plant = build_plant(load(urdf, {'plant.backend': backend, **values}))
    plant.command(np.array([torque]))
    plant.advance(20_000_000)
    assert plant.applied == pytest.approx([torque])  # The controller learns of no effect this way.
    return plant.x[1]


@pytest.mark.parametrize(
    ('values', 'impulse', 'inertia'),
    [
        ({'plant.rotor_inertia': 0.3}, 0.2, 0.8),
        ({'drive.rotor_inertia': 0.1}, 0.2, 0.6),
        ({'plant.link_masses': 1.15}, 0.2, 0.575),
        ({'plant.torque_gain': -0.9}, -0.18, 0.5),
        ({'plant.effort_rate': 1000}, 0.15, 0.5),
        ({'plant.torque_lag': 0.004}, 0.2 - 0.04 * (1 - np.exp(-5)), 0.5),
        ({'plant.effort_rate': 250, 'plant.torque_lag': 0.004}, 0.034 - 0.004 * np.exp(-5), 0.5),
    ],
)
def test_each_effect_on_a_flywheel(backend, values, impulse, inertia):
    assert speed_after(backend, 10.0, values) == pytest.approx(impulse / inertia, rel=1e-5)


def test_a_description_gives_the_rotor_and_the_offset(backend):
    dynamics = '<dynamics motor_inertia="3e-5" gear_ratio="100" torque_offset="2"/>'
    assert speed_after(backend, 10.0, {}, dynamics=dynamics) == pytest.approx(8 * 0.02 / 0.8)


def test_a_robot_that_carries_itself_does_so_as_described(backend):
    values = {'compensate_gravity': False, 'plant.link_masses': 1.1}
    expected = 0.1 * 2 * 9.81 * 0.1 / (1.1 * 0.52) * 0.02
    assert speed_after(backend, 0.0, values, '0.1 0 0') == pytest.approx(expected, rel=1e-3)


def test_positions_and_velocities_have_their_own_noise_and_steps():
    values = {'position_step': 0.01, 'velocity_noise': 0.1, 'x0': [0.123, 0, 1, 0] + [0] * 4}
    plant, measured = build_plant(load(None, {'plant': values})), []
    for plant.samples in range(200):
        measured.append(plant.measure())
    assert np.array(measured)[:, 0] == pytest.approx(0.12)
    assert 0.09 < np.abs(measured)[:, 4:].max() <= 0.1
    coarse = load(None, {'plant': {'velocity_step': 0.024, 'x0': [0, 0, 1, 0] + [0.03] * 4}})
    assert build_plant(coarse).measure().tolist() == [0, 0, 1, 0] + [0.024] * 4


@pytest.mark.parametrize(
    ('values', 'named'),
    [
        ({'plant.torque_lag': 0.005}, 'max_delay'),
        ({'plant.position_step': 0.01}, 'noise_bound'),
        ({'plant.velocity_noise': 0.02}, 'velocity_noise_bound'),
        ({'plant.effort_rate': 1000}, 'limits.effort_rate'),
    ],
)
def test_an_effect_that_the_controller_does_not_expect_is_named(values, named):
    (warning,) = promise_warnings(load(None, values))
    assert named in warning


@pytest.mark.parametrize(
    ('preset', 'values', 'cause'),
    [
        ('arm', {'limits.effort_rate': [1, 2]}, 'expected 4 values'),
        ('arm', {'drive.rotor_inertia': [1, 2]}, 'expected 4 values'),
        ('arm', {'drive.torque_scale': 0}, 'zero'),
        ('manipulator', {'plant.rotor_inertia': 1}, 'only for a URDF'),
        ('two_state', {'velocity_noise_bound': 0.1}, 'only for an arm'),
    ],
)
def test_a_value_that_cannot_apply_is_refused(preset, values, cause):
    with pytest.raises(InputError, match=f'^{next(iter(values))}: .*{cause}'):
        load_config(preset, values)

"""The presets `franka` and `ur`, on the descriptions of those robots."""

import numpy as np
import pytest

from btmbrl_ros import load_config, simulate
from btmbrl_ros.errors import InputError
from btmbrl_ros.launching import arguments
from btmbrl_ros.nodes.runtime.graph import robot_topics

pytest.importorskip('pinocchio')
from trial import ARMS, ROTORS


def loaded(preset, arm, **changes):
    if not ARMS[arm].exists():
        pytest.skip('the extra dev brings the descriptions')
    return load_config(preset, {'urdf': ARMS[arm], **changes})


def rotor_range(config):
    return [side[: config.model.inputs] for side in config.model.extra_prior(config.effort())[:2]]


@pytest.mark.parametrize('preset', ['franka', 'ur'])
def test_the_example_arm_never_stands_in_for_the_description(preset):
    with pytest.raises(InputError, match=f"^urdf: the preset '{preset}' needs your robot's"):
        load_config(preset)


@pytest.mark.parametrize(('preset', 'arm', 'n'), [('franka', 'panda', 7), ('ur', 'ur5', 6)])
def test_a_preset_adds_to_arm_and_holds_its_robot(preset, arm, n):
    config = loaded(preset, arm)
    assert config['estimator.window'] == load_config('arm')['estimator.window']
    assert (config.model.inputs, config['hardware.interface']) == (n, 'trajectory')
    assert not config.model.own_weight
    assert simulate(config, 0.1).summary['inside']


def test_each_interface_has_the_topics_of_the_driver():
    def names(*words, **changes):
        return [topic.name for topic in robot_topics(loaded(*words, **changes))]

    assert names('franka', 'fr3')[0] == '/franka/joint_states'
    assert names('ur', 'ur5')[1] == '/effort_trajectory_controller/joint_trajectory'
    effort = {'hardware.interface': 'effort'}
    assert names('ur', 'ur5', **effort) == ['/joint_states', '/forward_effort_controller/commands']


def test_the_rotors_of_a_franka_cover_both_sources():
    config = loaded('franka', 'fr3')
    lower, upper = rotor_range(config)
    assert (upper >= [joint.rotor for joint in config.model.chain.joints]).all()
    assert (lower <= np.array(ROTORS['fr3']) * [1.04, 1.04, 1, 1, 1, 1, 1]).all()


def test_the_rotors_of_a_ur_follow_the_described_motors_and_not_the_users_limits():
    lower, upper = rotor_range(loaded('ur', 'ur10', **{'limits.effort': [20] * 6}))
    assert (lower < ROTORS['ur10']).all() and (upper > ROTORS['ur10']).all()
    assert loaded('ur', 'ur5')['drive.rotor_inertia'] == (1.125,) * 3 + (0.21,) * 3
    assert loaded('ur', 'ur5', **{'drive.rotor_inertia': 0.3}).model.rotors.tolist() == [0.3] * 6
    assert loaded('ur', 'fr3').model.rotors[0] == pytest.approx(0.6057, abs=1e-4)


def test_no_rotor_is_scaled_from_a_placeholder():
    loaded('ur', 'ur5')
    text = ARMS['ur5'].read_text().replace('effort="28.0"', 'effort="1e5"')
    with pytest.raises(InputError, match=r"^drive\.rotor_inertia: must be given.*'wrist_1_joint'"):
        load_config('ur', {'urdf': text})


def test_compensated_friction_may_be_anything_from_none_to_all():
    plain = load_config('arm').prior
    lower, upper, first = load_config('arm', {'drive.friction_compensation': 0.8}).prior
    assert plain.lower[:8].any() and not lower[:8].any()
    assert np.array_equal(upper, plain.upper) and np.allclose(first[:8], 0.2 * plain.initial[:8])


def test_a_launch_file_takes_a_file_that_names_the_preset(tmp_path):
    loaded('franka', 'fr3')
    path = tmp_path / 'mine.yaml'
    path.write_text(f'/**:\n  ros__parameters:\n    preset: franka\n    urdf: {ARMS["fr3"]}\n')
    given = {name: default for name, (default, _) in arguments.COMMON.items()}
    graph = arguments.build_graph('arm', {**given, 'config': str(path), 'hardware': 'true'})
    graph.close()
    assert (graph.config['preset'], graph.config['rate']) == ('franka', 1000)

"""What the doctor makes of made-up messages and parameters."""

from pathlib import Path

import numpy as np
import pytest
from printed import mentions

from btmbrl_ros import load_config, topics
from btmbrl_ros.doctor import controllers
from btmbrl_ros.doctor.examination import examine, question
from btmbrl_ros.doctor.heard import Heard, Message, Subscriber

pytest.importorskip('pinocchio')
TWO = (Path(__file__).parents[1] / 'data/cases/two.urdf').read_text()
SOFT = TWO.replace('<limit ', '<safety_controller k_position="20" k_velocity="0.0"/><limit ', 1)
SECONDS, END = 2.0, 10**18


@pytest.fixture(scope='module')
def config():
    changes = {'urdf': TWO, 'hardware.interface': 'trajectory', 'plant.backend': 'hardware'}
    return load_config('arm', {**changes, 'drive.rotor_inertia': 0.05, 'rate': 1000})


def states(rate=1000, *, fresh=None, swing=0.0, noise=(1e-4, 5e-4), steps=None, seed=0, **how):
    """Return the messages of two joints that swing at 0.5 Hz, measured at the rate `fresh`."""
    random, t = np.random.default_rng(seed), np.arange(0, SECONDS, 1 / rate)
    index = np.arange(len(t)) if fresh is None else (t * fresh).astype(int)
    phase = np.pi * np.maximum(index / (fresh or rate) - how.get('rest', 0), 0)[:, None]
    x = np.array(
        [[0.5, -0.3] + swing * (1 - np.cos(phase)), swing * np.pi * np.sin(phase) * [1, 1]]
    )
    x += (random.uniform(-1, 1, x.shape) * np.reshape(noise, (2, 1, 1)))[:, index]
    if steps:
        x = np.round(x / np.reshape(steps, (2, 1, 1))) * np.reshape(steps, (2, 1, 1))
    q, v = x * np.reshape(how.get('scales', (1, 1)), (2, 1, 1))
    arrivals = END + ((t - SECONDS + random.uniform(0, 2e-4, len(t))) * 1e9).astype(int)
    rows = zip(arrivals.tolist(), (1e9 * (t + 7)).astype(int).tolist(), q, v, strict=True)
    names = how.get('names', ['j1', 'j2'])
    return [Message(at, stamp, '', names, list(q), list(v)) for at, stamp, q, v in rows]


def examined(config, messages=None, changes=None, *, others=None, manager=None, environment=None):
    """Examine a robot whose controller has the wanted parameters, but for `changes`."""
    topic = topics.TRAJECTORY if config['hardware.interface'] == 'trajectory' else topics.COMMANDS
    parameters = {**controllers.wanted(config), **(changes or {})}
    node = Subscriber('/controller', topic.type, parameters, manager or {})
    heard = {'/joint_states': states() if messages is None else messages, **(others or {})}
    asked = question(config, '/joint_states', topic.name, SECONDS)
    return examine(config, asked, Heard(heard, END, [node], [], {}), environment or {})


def said(result, level):
    return ' | '.join(f'{f.subject}: {f.message}' for f in result.findings if f.level == level)


@pytest.mark.parametrize('seed', range(3))
@pytest.mark.parametrize(
    'signal',
    [
        {},
        {'swing': 0.3},
        {'noise': (0, 0)},
        {'noise': (0, 0), 'swing': 0.3, 'rest': 1.5},
        {'noise': (1e-4, 0), 'steps': (3.8e-4, 1e-3)},
        {'noise': (0, 0), 'swing': 0.003, 'steps': (3.8e-4, 1e-3)},
        {'noise': (0, 0), 'swing': 0.02, 'steps': (1.5e-3, 0.024)},
    ],
)
def test_a_sound_arm_is_ready_at_rest_or_moving_with_any_encoder(config, signal, seed):
    bounds = {'velocity_noise_bound': 0.02}
    result = examined(load_config(config, bounds), states(seed=seed, **signal))
    assert said(result, 'error') == ''
    assert result.topics['/joint_states'].timing.true_rate == pytest.approx(1000, rel=0.01)


@pytest.mark.parametrize(
    'signal', [{}, {'swing': 0.3, 'noise': (0, 0)}, {'swing': 0.3, 'steps': (3.8e-4, 1e-3)}]
)
def test_a_slow_copy_under_new_stamps_shows_its_true_rate(config, signal):
    result = examined(config, states(fresh=30, **signal))
    assert result.topics['/joint_states'].timing[:2] == pytest.approx((1000, 30), rel=0.05)
    assert mentions(said(result, 'error'), 'new values at 30 Hz', abs=1)
    assert mentions(said(result, 'error'), '450 Hz')
    assert 'rate' not in result.settings


def test_the_fast_topic_is_proposed_with_its_own_noise(config):
    fast = {'/franka/joint_states': states(noise=(1e-4, 0.02))}
    result = examined(config, states(30), others=fast)
    assert not result.ready and len(result.topics) == 2
    assert result.settings['hardware.state_topic'] == '/franka/joint_states'
    assert 0.02 < result.settings['velocity_noise_bound'] < 0.04 and 'rate' not in result.settings


@pytest.mark.parametrize(('rate', 'ready'), [(500, True), (250, False)])
def test_a_slower_driver_gets_its_rate_proposed(config, rate, ready):
    result = examined(config, states(0.98 * rate))
    assert (result.ready, result.settings['rate']) == (ready, rate)


@pytest.mark.parametrize('swing', [0, 0.3])
def test_the_bounds_cover_the_noise_and_not_the_motion(config, swing):
    result = examined(config, states(swing=swing, noise=(2e-3, 0.03)))
    assert 'noise_bound is 0.001; set it to' in said(result, 'error')
    assert 2e-3 < result.settings['noise_bound'] < 4e-3
    assert 0.03 < result.settings['velocity_noise_bound'] < 0.06
    again = states(swing=swing, noise=(2e-3, 0.03), seed=1)
    assert examined(load_config(config, result.settings), again).settings == {}


def test_the_bound_covers_half_of_an_encoders_step(config):
    result = examined(config, states(swing=0.003, noise=(0, 0), steps=(1e-3, 1e-6)))
    assert 5e-4 < result.settings['noise_bound'] < 1.5e-3


@pytest.mark.parametrize(
    ('signal', 'cause'),
    [
        ({'names': ['left_j1', 'left_j2']}, "begin with 'left_' in place of ''"),
        ({'names': ['j1', 'elbow']}, 'j2 never appeared among j1, elbow'),
        ({'scales': (np.nan, 1)}, 'no finite position comes for j1, j2'),
        ({'scales': (57.3, 57.3)}, 'only if it is in degrees'),
        ({'scales': (5, 1)}, 'j1 is at 2.5, outside its limits of -2 to 2'),
        ({'swing': 0.1, 'scales': (1, -1)}, 'opposite sign'),
        ({'swing': 0.1, 'scales': (1, 57.3)}, 'degrees a second'),
        ({'swing': 0.1, 'scales': (1, 0)}, 'are 0 times as large'),
        ({'swing': 0.1, 'scales': (0, 1)}, 'the positions stand still'),
    ],
)
def test_wrong_names_units_and_poses_are_errors(config, signal, cause):
    assert mentions(said(examined(config, states(**signal)), 'error'), cause, abs=0.001)


def test_a_driver_that_freezes_or_stops_is_not_ready(config):
    messages = states(swing=0.3)
    stuck = [m._replace(positions=[0.6, 0.1], velocities=[0.4, 0.4]) for m in messages]
    assert mentions(said(examined(config, stuck), 'error'), 'repeats its values for 2 s', abs=0.05)
    assert mentions(said(examined(config, messages[:1000]), 'error'), 'stopped for 1 s', abs=0.05)


def test_what_the_plant_copes_with_is_no_error(config):
    split = [
        m._replace(stamp=0, names=[m.names[i]], positions=[m.positions[i]], velocities=[])
        for m in states()[:900] + states()[920:]
        for i in (1, 0)
    ]
    result = examined(config, split)
    assert result.ready and 'as j2, j1, and are matched by name' in said(result, 'ok')
    for warning in ('velocities: missing for j1, j2', 'stamps: '):
        assert warning in said(result, 'warning')
    assert mentions(said(result, 'warning'), 'paused for 21 ms', abs=0.5)


def test_a_simulator_is_no_robot(config):
    result = examined(config, [m._replace(frame=topics.SIMULATED) for m in states()])
    assert not result.topics and 'only what btmbrl_ros itself sends' in said(result, 'error')


@pytest.mark.parametrize(
    ('changes', 'cause'),
    [
        ({'command_interfaces': ['position']}, 'has the command_interfaces [position]'),
        ({'state_interfaces': ['position']}, 'set them to [position, velocity]'),
        ({'joints': ['j1', 'j2', 'j3']}, 'set them to [j1, j2]'),
        ({'gains.j2.i': 0.1}, 'set i to 0.0 in the gains of j2'),
        ({'gains.j1.ff_velocity_scale': 1.0}, 'set ff_velocity_scale to 0.0'),
        ({'gains.j1.u_clamp_max': 3.0}, 'weakens the hold of j1'),
        ({'gains.j1.d': 0.0}, 'counts on other gains'),
        ({'cmd_timeout': 0.0}, 'has no cmd_timeout'),
        ({'cmd_timeout': 0.5}, 'holds only after 0.5 s'),
        ({'cmd_timeout': 0.001}, 'perhaps between two torques'),
        ({'constraints.goal_time': 0.5}, 'turns its cmd_timeout off'),
        ({'allow_nonzero_velocity_at_trajectory_end': False}, 'rejects every point'),
    ],
)
def test_a_trajectory_controller_must_be_as_the_guard_assumes(config, changes, cause):
    assert cause in said(examined(config, changes=changes), 'error')


@pytest.mark.parametrize(('factor', 'offered'), [(0.5, True), (20, False), (0, False)])
def test_only_sane_gains_are_offered_as_our_own(config, factor, offered):
    changes = {'gains.j1.p': factor * controllers.wanted(config)['gains.j1.p']}
    result = examined(config, changes=changes)
    assert not result.ready and ('set hardware.stiffness' in said(result, 'error')) == offered


def test_stated_gains_that_are_too_stiff_for_the_measured_rate_get_a_warning(config):
    stiffness = [controllers.wanted(config)[f'gains.{joint}.p'] for joint in ('j1', 'j2')]
    stated = load_config(config, {'hardware.stiffness': stiffness})
    assert 'may shake' not in said(examined(stated), 'warning')
    assert 'hardware.stiffness is above' in said(examined(stated, states(125)), 'warning')


def test_the_order_of_the_joints_matters_to_a_forward_controller_alone(config):
    forward, swapped = (
        load_config(config, {'hardware.interface': 'effort'}),
        {'joints': ['j2', 'j1']},
    )
    assert examined(config, changes=swapped).ready and examined(forward).ready
    assert 'gives the torques to j2, j1' in said(examined(forward, changes=swapped), 'error')
    assert not examined(forward, changes={'interface_name': 'position'}).ready
    assert 'set hardware.interface to trajectory' in said(examined(forward), 'warning')


@pytest.mark.parametrize(
    ('urdf', 'on', 'levels'),
    [(SOFT, True, ['error']), (SOFT, None, ['warning']), (SOFT, False, []), (TWO, True, [])],
    ids=['on', 'unknown', 'off', 'no soft limits'],
)
def test_enforced_soft_limits_may_clamp_every_torque(config, urdf, on, levels):
    manager = {} if on is None else {controllers.ENFORCE: on}
    result = examined(load_config(config, {'urdf': urdf}), manager=manager)
    assert [f.level for f in result.findings if f.subject == controllers.ENFORCE] == levels


def test_a_recorder_is_no_controller_and_other_controllers_are_named(config):
    asked = question(config, '/joint_states', topics.TRAJECTORY.name, SECONDS)
    recorder = Subscriber('/rosbag2_recorder', topics.TRAJECTORY.type, {}, {})
    other = {'/forward/commands': topics.COMMANDS.type}
    result = examine(config, asked, Heard({asked.states: states()}, END, [recorder], [], other), {})
    assert 'nothing listens' in said(result, 'error')
    assert '/forward/commands: if it commands effort' in said(result, 'error')


@pytest.mark.parametrize(
    ('environment', 'cause'),
    [
        ({'ROS_DISTRO': 'humble', 'ROS_LOCALHOST_ONLY': '1'}, 'ROS_LOCALHOST_ONLY is 1 here'),
        ({'ROS_AUTOMATIC_DISCOVERY_RANGE': 'OFF'}, 'is OFF'),
        ({'ROS_AUTOMATIC_DISCOVERY_RANGE': 'LOCALHOST'}, 'add --network'),
        ({'RMW_IMPLEMENTATION': 'rmw_zenoh_cpp'}, 'start rmw_zenohd'),
        ({'ROS_DOMAIN_ID': '7'}, 'ROS_DOMAIN_ID is 7 here'),
    ],
)
def test_silence_is_explained_from_the_environment(config, environment, cause):
    asked = question(config, '/joint_states', topics.TRAJECTORY.name, SECONDS)
    result = examine(config, asked, Heard({}, END, [], [], {}), environment)
    assert not result.ready and cause in said(result, 'warning')


def test_humble_takes_no_points_and_the_promise_is_only_a_warning(config):
    assert 'Humble' in said(examined(config, environment={'ROS_DISTRO': 'humble'}), 'error')
    weak = examined(load_config(config, {'limits.effort': [3, 3]}))
    assert weak.ready and 'promise: limits.effort: j1 has 3' in said(weak, 'warning')

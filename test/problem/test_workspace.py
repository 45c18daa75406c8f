"""Planes: where the links are, which are kept, what is refused, and what a run reports."""

import numpy as np
import pytest
from arms import PANDA, UR5, example, joint, link, load, robot, two_joints

from btmbrl_ros import InputError, load_config, simulate
from btmbrl_ros.assembly.promise import promise_warnings
from btmbrl_ros.cli.main import main
from btmbrl_ros.nodes.runtime import agreement
from btmbrl_ros.problem.metrics import Metrics
from btmbrl_ros.summary import describe

pin = pytest.importorskip('pinocchio')

TABLE = {'workspace.planes': [0, 0, 1, 0]}
BRANCHED = robot(
    *map(link, 'ABCDE'),
    joint('a', 'base', 'A', axis='0 0.6 0.8'),
    joint('b', 'A', 'B', 'prismatic', '0.6 0 0.8'),
    joint('c', 'B', 'C'),
    joint('d', 'C', 'D', 'fixed'),
    joint('e', 'A', 'E', axis='1 0 0'),
)


def leaning(height):
    """Return a pose of the shipped arm that has the tool at this height."""
    reach = 0.28 + 0.26 * np.exp(1j)  # From the shoulder, which is 0.12 m up.
    return [0, np.arccos((height - 0.12) / abs(reach)) - np.angle(reach), 1, 0]


def origins(config, poses, links):
    """Return the links' origins as Pinocchio finds them, from its own reading of the text."""
    model = pin.buildModelFromXML(config.model.description)
    data, q, found = model.createData(), pin.neutral(model), []
    for pose in poses:
        q[[model.joints[model.getJointId(name)].idx_q for name in config['joints']]] = pose
        pin.framesForwardKinematics(model, data, q)
        found.append([data.oMf[model.getBodyId(name)].translation.copy() for name in links])
    return np.array(found)


@pytest.mark.parametrize('arm', [PANDA, UR5, 'branched'])
def test_heights_and_their_rates_are_those_of_pinocchio(arm):
    values = {'workspace.planes': [1, 2, 2, -0.9, 0, 0, 0.5, -0.1], 'workspace.clearance': 0.03}
    if arm == 'branched':
        values |= {'joints': ['e', 'b', 'a', 'c']}
    config = load(BRANCHED if arm == 'branched' else example(arm), values)
    workspace, limits, step = config.workspace, config.limits, 1e-4
    q, v = np.random.default_rng(0).uniform(limits.lower, limits.upper).reshape(2, -1)
    a, t = v[::-1], step * np.array([[-1], [0], [1]])
    poses = q + t * v + t**2 / 2 * a
    points = origins(config, poses, workspace.links)
    every = points @ np.array([[1 / 3, 2 / 3, 2 / 3], [0, 0, 1]]).T + [0.3, 0.2] - 0.03
    before, now, after = true = every[:, workspace.pairs[0], workspace.pairs[1]]
    heights, gradients, bend = workspace.motion(q, v)
    assert workspace.heights(poses) == pytest.approx(true, abs=1e-9)
    assert heights == pytest.approx(now, abs=1e-9) and np.abs(bend).max() > 0.1
    assert gradients @ v == pytest.approx((after - before) / (2 * step), abs=1e-5)
    assert gradients @ a + bend == pytest.approx((after - 2 * now + before) / step**2, abs=1e-4)


def test_the_default_keeps_the_tool_and_what_can_reach_a_plane():
    config = load(example(PANDA), {'workspace.planes': [0, 0, 1, 0.3]})
    names, (lower, upper, *_) = list(config.model.chain.description.links), config.limits
    poses = np.random.default_rng(1).uniform(lower, upper, (300, 14))[:, :7]
    z = origins(config, poses, names)[..., 2]
    reaching = np.array(names)[(z.min(axis=0) < 0.35) & (np.ptp(z, axis=0) > 0.01)]
    assert set(config['workspace.links']) == set(reaching) > {'panda_link3', 'panda_leftfinger'}
    assert load(None, {'workspace.planes': [0, 0, 1, -5]})['workspace.links'] == ('hand', 'tool')


def test_a_link_is_not_held_to_a_plane_that_no_joint_moves_it_across():
    # The UR5's upper arm swings around its base 0.089 m up, which is within this clearance.
    planes = {'workspace.planes': [0, 0, 1, 0, 1, 0, 0, -0.2], 'workspace.clearance': 0.1}
    config = load(example(UR5), planes)
    assert 'upper_arm_link' in config['workspace.links']
    assert config.task.beyond(np.array([[0, -1, 0, 0, 0, 0]])) is None
    alone = load_config(config, {'workspace.links': ['upper_arm_link']})
    assert 'of plane 2' in alone.task.beyond(np.array([[1.5, -1, 0, 0, 0, 0]]))[1]
    base = load(None, TABLE | {'workspace.links': ['base']})
    assert base.task.beyond(np.array([leaning(-0.05)])) is None
    assert promise_warnings(base)[0].startswith('workspace.planes: plane 1 has no effect')


@pytest.mark.parametrize(
    ('values', 'words'),
    [
        ({'workspace.planes': [0, 0, 1]}, 'workspace.planes: expected four values .* got 3'),
        ({'workspace.planes': [0, 0, 1, 0, 0, 0, 0, 1]}, 'the normal of plane 2 is zero'),
        ({'workspace.planes': [0, 0, 1, 0] * 33}, 'limit of 32 planes'),
        ({'workspace.planes': [0, 0, -1, 0]}, "no room.* 'forearm' .* A normal points"),
        ({'workspace.planes': [1, 0, 0, 0.1, -1, 0, 0, -0.15]}, 'no room'),
        (TABLE | {'workspace.links': ['tol']}, "workspace.links: 'tol' .* did you mean 'tool'"),
        ({'workspace.links': ['tool']}, 'workspace.links: has no effect without'),
        (TABLE | {'goal': leaning(-0.02)}, "goal: .* 'tool' 0.02 m beyond plane 1 of workspace"),
        (TABLE | {'goal': leaning(0.04)}, r"'tool' 0.01 m beyond the clearance \(0.05 m\) of"),
    ],
)
def test_bad_input_is_named(values, words):
    with pytest.raises(InputError, match=words):
        load(None, values)


def test_a_model_without_a_description_has_no_planes():
    with pytest.raises(InputError, match="'two_link' has no description"):
        load_config('manipulator', TABLE)


def test_room_that_no_seeded_pose_has_is_found():
    config = load(None, {'workspace.planes': [1, 0, 0, 0.48], 'workspace.links': ['tool']})
    goal = config.task.first_goal(np.zeros(8))
    assert origins(config, [goal], ['tool'])[0, 0, 0] >= 0.53


def test_the_first_pose_beyond_a_plane_is_found_among_thousands():
    poses = np.array([leaning(height) for height in np.linspace(0.3, 0.0, 3000)])
    assert load(None, TABLE).task.beyond(poses)[0] == 2500
    assert load(None, TABLE).task.beyond(poses[:2500]) is None is load().task.beyond(poses)


@pytest.mark.parametrize(
    ('urdf', 'plane', 'pose'),
    [(None, [0, 0, 1, 0], leaning(-0.02)), (two_joints(), [-1, 0, 0, -0.44], [0, 0])],
    ids=['under a table', 'pointing straight at a wall'],
)
def test_the_first_goal_is_a_near_pose_that_is_just_clear(urdf, plane, pose):
    config = load(urdf, {'workspace.planes': plane})
    goal = config.task.first_goal(np.pad(pose, (0, len(pose))))
    height = origins(config, [goal], config['workspace.links'])[0, -1] @ plane[:3] - plane[3]
    assert 0.055 < height < 0.06 and np.abs(goal - pose).max() < 0.5
    assert config.task.first_goal(np.pad(goal, (0, len(pose)))).tolist() == goal.tolist()


def test_the_first_goal_is_clear_where_the_way_up_ends_at_a_joint_limit():
    urdf = two_joints().replace('lower="-2" upper="2"', 'lower="-0.5" upper="3.6"')
    config = load(urdf, {'workspace.planes': [0, 0, -1, 0], 'workspace.clearance': 0.1})
    goal = config.task.first_goal(np.array([-0.4, 1, 0, 0]))
    assert -0.12 < origins(config, [goal], ['B'])[0, 0, 2] < -0.1


def test_passing_a_plane_is_an_exit_and_entering_its_clearance_is_not():
    config = load(None, TABLE)
    metrics, reports = Metrics(config.task, config.prior.initial), []
    for heights in ([0.2, 0.01, 0.2], [0.2, -0.02, 0.2]):
        states = np.pad([leaning(height) for height in heights], ((0, 0), (0, 4)))
        metrics.add(states[0], np.zeros(4), states[1:], np.ones(2))
        reports.append(metrics.report(1.0, None))
    near, passed = reports
    assert near['inside'] and near['closest_plane_approach'] == pytest.approx(0.01)
    assert passed['exits'] == 1 and not passed['inside']
    text = describe({**passed, 'duration': 1, 'samples': 1, 'state': [0]})
    assert "BEYOND A PLANE by up to 0.02 m (the link 'tool', plane 1 of workspace.planes)" in text


def test_a_resumed_run_keeps_its_closest_approach(tmp_path):
    config = load(None, TABLE | {'plant.x0': [*leaning(0.01), 0, -1, 0, 0]})
    first = simulate(load_config(config, {'checkpoint.save': tmp_path / 'a.npz'}), 0.04)
    second = simulate(load_config(config, {'checkpoint.load': tmp_path / 'a.npz'}), 0.04)
    assert first.summary['closest_plane_approach'] == pytest.approx(0.01)
    assert second.summary == simulate(config, 0.08).summary


def test_a_node_with_planes_that_the_plant_lacks_says_so():
    config = load(None, TABLE)
    agreement.check(config, agreement.statement(load_config(dict(config))))
    with pytest.raises(InputError, match=r'workspace\.planes: .* but None in the plant node'):
        agreement.check(config, agreement.statement(load()))


def test_check_says_which_links_are_kept(capsys):
    assert main(['check', 'arm', '--set', 'workspace.planes=[0, 0, 1, 0]']) == 0
    assert 'workspace.links: ["forearm", "hand", "tool"]' in capsys.readouterr().out

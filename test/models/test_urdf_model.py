"""The model of a described arm, against closed forms, energy, and Pinocchio's own reader."""

import numpy as np
import pytest
from arms import PANDA, UR5, XARM, example, joint, link, load, random_state, random_theta, robot

from btmbrl_ros import InputError
from btmbrl_ros.models.urdf.bodies import Body, pseudo_inertia

pin = pytest.importorskip('pinocchio')


def test_a_pendulum_with_a_point_payload_has_its_closed_form():
    model = load(robot(link('A', 2.0), joint('a', 'base', 'A'))).model
    theta = np.array([0, 0, *Body.ball(0.5, np.array([0.3, 0, 0]), 0).parameters()])
    x = np.array([0.4, 1.0])
    inertia, coriolis, gravity = model.rigid(x[None], theta)
    assert inertia.item() == pytest.approx(0.01 + 2 * 0.1**2 + 0.5 * 0.3**2)
    assert coriolis.item() == pytest.approx(0)
    assert gravity.item() == pytest.approx(-9.81 * (2 * 0.1 + 0.5 * 0.3) * np.cos(0.4))
    assert model.rigid_parts(x).gravity[2, 0] == pytest.approx(-9.81 * np.cos(0.4))


def test_a_lift_carries_its_weight_and_a_link_may_be_massless():
    slide = joint('lift', 'base', 'A', 'prismatic', axis='0 0 2')
    model = load(robot('<link name="A"/>', link('B', 2.0), slide, joint('b', 'A', 'B'))).model
    assert model.trim(np.ones((1, 4)), np.zeros(14))[0, 0] == pytest.approx(2 * 9.81)


@pytest.mark.parametrize('name', [UR5, PANDA, XARM])
def test_the_terms_match_those_from_urdfdom(name):
    config, random = load(example(name)), np.random.default_rng(1)
    reference, n = pin.buildModelFromUrdf(example(name)), config.model.inputs
    x, acceleration = random_state(config, random), random.normal(size=n)
    q, v, a = (np.pad(part, (0, reference.nq - n)) for part in (x[:n], x[n:], acceleration))
    inertia, coriolis, gravity = config.model.rigid(x[None], config.array('theta.initial'))
    expected = pin.rnea(reference, reference.createData(), q, v, a)[:n]
    assert (inertia @ acceleration + coriolis + gravity)[0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize('own_weight', [True, False])
@pytest.mark.parametrize('joints', [None, ['elbow', 'wrist', 'waist']])
def test_the_parts_add_up_to_the_terms(joints, own_weight):
    config = load(None, {'joints': joints, 'compensate_gravity': own_weight})
    model, random = config.model, np.random.default_rng(2)
    for _ in range(5):
        x, theta = random_state(config, random), random_theta(config, random)
        theta = np.concatenate(
            [theta, random.uniform(0, 0.2, model.states), np.zeros(model.inputs)]
        )
        whole, weights = model.rigid(x[None], theta), [1, *theta[model.states : -model.inputs]]
        for parts, term in zip(model.rigid_parts(x), whole, strict=True):
            assert np.tensordot(weights, parts, 1) == pytest.approx(term[0], abs=1e-12)
        assert model.trim(x[None], theta) == pytest.approx(whole.gravity)
    assert model.trim(x[None], config.array('theta.initial')).any() == own_weight


def test_joints_in_another_order_permute_the_terms():
    config, order = load(), np.array([2, 0, 3, 1])
    other = load(None, {'joints': [config['joints'][i] for i in order]})
    random = np.random.default_rng(3)
    x, theta = random_state(config, random), random_theta(config, random)
    usual = config.model.rigid(x[None], theta)
    permuted = other.model.rigid(x[None, [*order, *order + 4]], theta)
    assert permuted.inertia[0] == pytest.approx(usual.inertia[0][np.ix_(order, order)])
    assert permuted.gravity[0] == pytest.approx(usual.gravity[0, order])
    assert other['limits.effort'] == tuple(config.array('limits.effort')[order])


def test_coriolis_terms_do_no_work_and_gravity_has_a_potential():
    config, random, h = load(), np.random.default_rng(4), 1e-6
    x, theta = random_state(config, random), random_theta(config, random)
    v, rigid = x[4:], config.model.rigid
    ahead, behind = rigid(x + h * np.outer([1, -1], [*v, 0, 0, 0, 0]), theta).inertia
    power = v @ rigid(x[None], theta).coriolis[0]
    assert power == pytest.approx(v @ (ahead - behind) @ v / (4 * h), abs=1e-7)
    steps = h * np.eye(8)[:4]
    slope = (rigid(x + steps, theta).gravity - rigid(x - steps, theta).gravity) / (2 * h)
    assert slope == pytest.approx(slope.T, abs=1e-7)


def test_physical_mends_impossible_payloads_and_keeps_possible_ones():
    config, random = load(), np.random.default_rng(5)
    lower, upper = config.array('theta.lower'), config.array('theta.upper')
    for _ in range(200):
        possible = random_theta(config, random)
        assert ((lower <= possible) & (possible <= upper)).all()
        assert config.model.physical(possible) == pytest.approx(possible, abs=1e-12)
        theta = random.uniform(lower, upper)
        mended = config.model.physical(theta)
        assert np.linalg.eigvalsh(pseudo_inertia(mended[-10:]))[0] > -1e-12
        assert mended[9:12].tolist() == theta[9:12].tolist()
        assert theta[8] <= mended[8] <= 1


def test_the_extreme_payloads_span_the_gravity_of_the_prior():
    config, random = load(), np.random.default_rng(6)
    payloads = config.model.payloads(config.array('theta.lower'), config.array('theta.upper'))
    assert not payloads[0].any()
    assert min(np.linalg.eigvalsh(pseudo_inertia(each))[0] for each in payloads) > -1e-12
    for _ in range(100):
        gravity = config.model.rigid_parts(random_state(config, random)).gravity[1:11]
        drawn, extremes = random_theta(config, random)[-10:] @ gravity, payloads @ gravity
        assert (np.abs(np.clip(drawn, extremes.min(0), extremes.max(0)) - drawn) < 1e-12).all()


def test_plant_options_resolve_into_the_true_parameters():
    options = {'plant.payload': 0.5, 'plant.payload_centre': [0.1, 0, 0], 'plant.friction': 2}
    config = load(None, options)
    assert config['plant.theta'][:12] == (6, 20, 6, 2, 3, 4, 3, 2, 0.5, 0.05, 0, 0)
    assert config['theta.initial'] == load()['theta.initial']
    assert load(None, dict(config))['plant.theta'] == config['plant.theta']
    with pytest.raises(InputError, match='only one of them'):
        load(None, {**options, 'plant.theta': config['theta.initial']})
    with pytest.raises(InputError, match='no body has these'):
        load(None, {'plant.theta': [1] * 8 + [0.1, 0.1] + [0] * 8})

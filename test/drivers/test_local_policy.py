"""The plant that answers by itself, beside one that waits for the learner."""

import numpy as np
import pytest

pytest.importorskip('pinocchio')
pytest.importorskip('mujoco')

from bench import Loop, upright

from btmbrl_ros import InputError, load_config, simulate
from btmbrl_ros.drivers.local_policy import packed
from btmbrl_ros.nodes.runtime import agreement
from btmbrl_ros.paths.admission import admit
from btmbrl_ros.paths.points import Points

GOAL = [-0.8, 1.0]


def described(source):
    return upright(goal=GOAL, torque_source=source, hardware__interface='trajectory')


def two_link(source):
    return load_config('manipulator', {'plant.x0': [1, -1, 0, 0], 'torque_source': source})


@pytest.mark.parametrize('config', [described, two_link])
def test_with_the_newest_weights_it_commands_what_the_learner_would(config):
    loops = [Loop(config(source)) for source in ('learner', 'plant')]
    for loop in loops:
        loop.measured().run(1.5)
        assert loop.learner.learner.law.snapshot().any()
        loop.arbiter.set_goal([0.1, 0.2])
        loop.run(0.5)
        q = loop.plant.x[:2]
        loop.arbiter.follow(admit(loop.config.task, Points([0, 3], [q, q - 0.1], None)))
        loop.run(0.5)
        assert loop.arbiter.follower.active and not loop.arbiter.holds
    theirs, ours = (np.array([u for _, u in loop.sent]) for loop in loops)
    np.testing.assert_allclose(ours, theirs, atol=1e-9)


def test_it_holds_until_weights_come_and_then_needs_no_more():
    loop = Loop(described('plant'))
    loop.telling = 0
    loop.run(0.5)
    assert loop.arbiter.mode == 'holding' and 'no weights come' in loop.arbiter.fault
    assert np.abs(loop.plant.x[:2] - [0.5, 0.3]).max() < 0.05
    loop.telling = 10
    loop.run(0.5)
    loop.telling = 0
    loop.arbiter.set_goal([1.0, -0.5])
    loop.run(5)
    assert loop.arbiter.mode == 'running' and not loop.plant.metrics.exits
    assert loop.plant.x[:2] == pytest.approx([1.0, -0.5], abs=0.01)


def test_weights_from_before_a_reset_drive_nothing():
    loop = Loop(described('plant'))
    loop.measured().run(0.3)
    old, loop.telling = packed(loop.learner.learner, 0), 0
    loop.arbiter.reset()
    loop.arbiter.policy.adopt(old)
    loop.cycle()
    assert loop.arbiter.guard.mode == 'hold'
    loop.run(0.2)
    assert loop.arbiter.mode == 'holding'
    loop.telling = 1
    loop.run(0.05)
    assert loop.arbiter.mode == 'running'


def test_after_a_reset_it_waits_for_rank_as_the_learner_does():
    sent = []
    for source in ('learner', 'plant'):
        loop = Loop(load_config(two_link(source), {'learner.wait_for_rank': 0.2}))
        loop.run(1.0)
        loop.arbiter.reset()
        loop.run(0.1)
        sent.append(loop.sent[-1][1])
        assert loop.learner.learner.mode == 'fallback'
    assert loop.arbiter.policy._learner.mode == 'fallback'
    assert sent[1] == pytest.approx(sent[0], abs=0.5)


@pytest.mark.filterwarnings('ignore::RuntimeWarning')
@pytest.mark.parametrize('seed', range(3))
def test_a_bad_message_is_refused_and_wild_weights_pass_no_limit(seed):
    loop, random = Loop(described('plant')), np.random.default_rng(seed)
    loop.measured().run(0.3)
    message, loop.telling = packed(loop.learner.learner, 0), 0
    spoilt = np.where(np.arange(len(message)) == random.integers(len(message)), np.nan, message)
    for bad, cause in ((message[:-1], 'expected'), (message[:0], 'got 0'), (spoilt, 'not finite')):
        with pytest.raises(InputError, match=cause):
            loop.arbiter.policy.adopt(bad)
    message[4:] = random.normal(size=len(message) - 4) * 10.0 ** [0, 6, 200][seed]
    loop.arbiter.policy.adopt(message)
    loop.run(1.5)
    assert not loop.plant.metrics.exits and not loop.backend.in_outage


def test_it_needs_the_law_rollouts_and_the_learners_features():
    with pytest.raises(InputError, match=r"^torque_source: .*'rollouts', not 'paper'"):
        load_config('manipulator_paper', {'torque_source': 'plant'})
    plants = agreement.statement(two_link('plant'))
    for name, value in (('seed', 3), ('torque_source', 'learner')):
        other = load_config(two_link('plant'), {name: value})
        with pytest.raises(InputError, match=f'^{name}: '):
            agreement.check(other, plants)


def test_a_simulation_is_the_same_with_it_and_resumes_one_without(tmp_path):
    whole, kept = simulate(two_link('learner'), 0.2), tmp_path / 'kept.npz'
    simulate(load_config(two_link('learner'), {'checkpoint.save': kept}), 0.1)
    resuming = {'checkpoint.load': kept, 'checkpoint.resume': True}
    rest = simulate(load_config(two_link('plant'), resuming), 0.1)
    assert rest.x[-1].tolist() == whole.x[-1].tolist()

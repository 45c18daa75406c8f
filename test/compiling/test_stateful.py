"""Pure functions over records give the same from their tapes as in NumPy."""

import copy
from typing import NamedTuple

import numpy as np
import pytest

from btmbrl_ros.compiling import compiled
from btmbrl_ros.compiling.branches import rarely
from btmbrl_ros.compiling.records import leaves, mapped
from btmbrl_ros.compiling.stateful import Stateful

pytest.importorskip('numba')
SEEDS = range(6)


class Constants(NamedTuple):
    mixing: np.ndarray
    #: Notes each run of a function's source.
    runs: list


class Moments(NamedTuple):
    mean: np.ndarray
    scatter: np.ndarray


class State(NamedTuple):
    time: float
    moments: Moments
    newer: np.ndarray
    older: np.ndarray


class Sample(NamedTuple):
    x: np.ndarray
    dt: float
    unread: np.ndarray
    counts: bool


class Fading(NamedTuple):
    share: float


class Result(NamedTuple):
    error: np.ndarray
    before: Moments
    late: bool
    root: float


def observe(constants, state, sample):
    constants.runs.append(observe)
    error = constants.mixing @ sample.x - state.moments.mean
    if rarely(sample.dt > 10):
        error = 0 * error
    mean = np.where(sample.counts, state.moments.mean + error / 2, state.moments.mean)
    scatter = state.moments.scatter + error[:, None] * error
    after = State(state.time + sample.dt, Moments(mean, scatter), sample.x, state.newer)
    return after, Result(error, state.moments, sample.dt > 0.5, np.sqrt(sample.dt))


def fade(constants, state, fading):
    """It swaps two leaves, which a tape must not do in place."""
    constants.runs.append(fade)
    moments = state.moments._replace(scatter=fading.share * state.moments.scatter)
    return state._replace(moments=moments, newer=state.older, older=state.newer), None


@pytest.fixture(autouse=True)
def switched_on(monkeypatch):
    monkeypatch.delenv(compiled.SWITCH, raising=False)


def drawn_state(random, n):
    moments = Moments(random.normal(size=n), random.normal(size=(n, n)))
    return State(random.random(), moments, random.normal(size=n), random.normal(size=n))


def drawn_sample(random, n):
    return Sample(random.normal(size=n), random.random(), np.zeros(2), bool(random.integers(2)))


def drawn_call(random, n):
    if random.random() < 0.3:
        return fade, Fading(random.random())
    return observe, drawn_sample(random, n)


def pair(seed, prepared=(observe, fade)):
    """Return a part with tapes, its twin in NumPy, the generator, and the size of the vectors."""
    random = np.random.default_rng(seed)
    n = int(random.integers(1, 8))
    mixing = random.normal(size=(n, n))
    state = drawn_state(random, n)
    fast = Stateful(Constants(mixing, []), state)
    plain = Stateful(Constants(mixing, []), state)
    examples = {observe: drawn_sample(random, n), fade: Fading(0.0)}
    for function in prepared:
        fast.prepare(function, examples[function])
    fast.constants.runs.clear()
    return fast, plain, random, n


def assert_same(ours, theirs):
    assert type(ours) is type(theirs)
    if ours is None:
        return
    for (name, a), (_, b) in zip(leaves(ours), leaves(theirs), strict=True):
        assert np.shape(a) == np.shape(b), name
        np.testing.assert_allclose(a, np.asarray(b, float), rtol=1e-10, atol=1e-12, err_msg=name)


@pytest.mark.parametrize('prepared', [(observe, fade), (observe,), (fade,)])
@pytest.mark.parametrize('seed', SEEDS)
def test_two_functions_share_a_state_that_is_read_and_replaced_at_any_time(seed, prepared):
    fast, plain, random, n = pair(seed, prepared)
    for _ in range(100):
        call = drawn_call(random, n)
        assert_same(fast.run(*call), plain.run(*call))
        if random.random() < 0.2:
            assert_same(fast.state, plain.state)
        if random.random() < 0.05:
            fast.state = plain.state = drawn_state(random, n)
    assert_same(fast.state, plain.state)
    assert not set(fast.constants.runs) & set(prepared)


@pytest.mark.parametrize('seed', SEEDS)
def test_later_calls_change_no_state_result_or_argument_that_was_handed_over(seed):
    fast, _, random, n = pair(seed)
    sample = drawn_sample(random, n)
    handed = [sample, fast.state, fast.run(observe, sample), fast.state]
    copies = copy.deepcopy(handed)
    for _ in range(10):
        fast.run(*drawn_call(random, n))
    np.testing.assert_equal(handed, copies)


@pytest.mark.parametrize('seed', SEEDS)
def test_a_deep_copy_goes_on_by_itself(seed):
    fast, plain, random, n = pair(seed)
    twins = [(fast, plain)]
    for k in range(30):
        if k % 10 == 5:
            twins.append(copy.deepcopy(twins[-1]))
        for ours, theirs in twins:
            call = drawn_call(random, n)
            assert_same(ours.run(*call), theirs.run(*call))
    for ours, theirs in twins:
        assert_same(ours.state, theirs.state)
        assert not ours.constants.runs


@pytest.mark.parametrize('seed', SEEDS)
def test_numpy_takes_over_from_the_state_before_a_tape_gave_up(seed):
    fast, plain, random, n = pair(seed)
    for _ in range(5):
        rare = observe, drawn_sample(random, n)._replace(dt=20.0)
        for call in (drawn_call(random, n), rare, drawn_call(random, n)):
            assert_same(fast.run(*call), plain.run(*call))
    assert_same(fast.state, plain.state)
    assert fast.constants.runs == [observe] * 5


@pytest.mark.parametrize('seed', SEEDS)
def test_a_result_that_is_not_finite_raises_and_leaves_the_state_unchanged(seed):
    fast, plain, random, n = pair(seed)
    for _ in range(5):
        call = drawn_call(random, n)
        assert_same(fast.run(*call), plain.run(*call))
        with pytest.raises(FloatingPointError):
            fast.run(observe, drawn_sample(random, n)._replace(dt=-1.0))
        assert_same(fast.state, plain.state)


def test_a_leaf_that_changes_its_shape_is_named():
    def grow(_, state, __):
        moments = state.moments._replace(mean=state.moments.scatter)
        return state._replace(moments=moments), None

    fast = pair(0)[0]
    with pytest.raises(TypeError, match=r'moments\.mean changes its shape'):
        fast.prepare(grow, Fading(0.0))


def test_leaves_have_dotted_names_in_the_order_of_the_fields():
    state = drawn_state(np.random.default_rng(0), 2)
    names = ['time', 'moments.mean', 'moments.scatter', 'newer', 'older']
    assert [name for name, _ in leaves(state)] == names
    assert [value for _, value in leaves(mapped(state, lambda name, _: name))] == names

"""Tapes give what NumPy and SciPy give."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import nnls

from btmbrl_ros.compiling import compiled
from btmbrl_ros.compiling.branches import at_largest, rarely, surely, when
from btmbrl_ros.compiling.compiled import Compiled
from btmbrl_ros.compiling.operations import Op
from btmbrl_ros.compiling.solvers import nonnegative_least_squares, solve_within

pytest.importorskip('numba')
UFUNCS = [getattr(np, op.name) for op in Op if isinstance(getattr(np, op.name, 0), np.ufunc)]


@pytest.fixture(autouse=True)
def switched_on(monkeypatch):
    monkeypatch.delenv(compiled.SWITCH, raising=False)


def taped(function, *example):
    """Return the function from its tape. A call that NumPy would have to answer fails."""
    calls = []
    played = Compiled(lambda *given: calls.append(0) or function(*given))
    played.prepare(*example)

    def play(*given):
        result = played(*given)
        assert len(calls) == 1
        return result

    return play


def agree(function, *shapes, draw=lambda random, shape: random.normal(size=shape)):
    random = np.random.default_rng(0)
    play = taped(function, *map(np.zeros, shapes))
    for _ in range(5):
        given = [draw(random, shape) for shape in shapes]
        ours, theirs = play(*given), function(*given)
        pairs = zip(ours, theirs, strict=True) if isinstance(theirs, tuple) else [(ours, theirs)]
        for a, b in pairs:
            assert (a.shape, a.dtype) == (b.shape, b.dtype)
            np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize('ufunc', UFUNCS, ids=lambda ufunc: ufunc.__name__)
def test_each_ufunc(ufunc):
    shapes = [(3, 4), (4, 1) if ufunc is np.matmul else (4,)][: ufunc.nin]
    least = 0.1 if ufunc in (np.sqrt, np.log, np.power) else -0.9
    agree(ufunc, *shapes, draw=lambda random, shape: random.uniform(least, 0.9, shape))


@pytest.mark.parametrize('ufunc', [np.exp, np.expm1, np.tanh, np.log1p, np.arctanh])
def test_our_own_elementary_functions_are_right_to_a_few_ulp(ufunc):
    random = np.random.default_rng(0)
    sizes = np.concatenate([10 ** random.uniform(-300, 299, 2000), random.uniform(0, 40, 2000)])
    x = np.concatenate([sizes, 1 - 10 ** random.uniform(-16, 0, 2000), [0, 1, 708, np.inf, np.nan]])
    x = np.concatenate([x, -x])

    def coded(x):
        y = ufunc(x)
        return np.where(np.isfinite(y), y, 0), y > 1e308, y < -1e308, y != y

    with np.errstate(all='ignore'):
        ours, *kinds = taped(coded, x)(x)
        _, *true_kinds = coded(x)
        # NumPy's doubles are a few ulp off themselves, and differently on each processor.
        theirs = ufunc(x.astype(np.longdouble)).astype(float)
    theirs[~np.isfinite(theirs)] = 0
    np.testing.assert_array_equal(kinds, true_kinds)
    np.testing.assert_allclose(ours, theirs, rtol=1e-15, atol=1e-307)


def test_nan_is_the_greater_and_the_lesser_but_for_fmax_and_fmin():
    def spoilt(a):
        results = np.maximum(a, 1), np.maximum(1, a), np.minimum(a, 1), np.minimum(1, a)
        results += np.fmax(a, 1), np.fmax(1, a), np.fmin(a, 1), np.fmin(1, a), np.fmax(a, a)
        return tuple(each != each for each in (*results, a.max()[None], a.min()[None]))

    for a in np.where(np.eye(3), np.nan, 2.0):
        np.testing.assert_equal(taped(spoilt, a)(a), spoilt(a))


@pytest.mark.parametrize('seed', range(12))
def test_any_mixture_of_runs_and_repeats_is_gathered(seed):
    random = np.random.default_rng(seed)
    runs = zip(*random.integers([0, 0, 1], [20, 2, 20], (15, 3)).T, strict=True)
    index = np.concatenate([start + step * np.arange(count) for start, step, count in runs])
    agree(lambda a: (a[index] + 1, (2 * a)[index]), (40,))


@pytest.mark.parametrize('p', [1, 3, 4, 9])
@pytest.mark.parametrize(('q', 'r'), [(1, 1), (1, 2), (2, 2), (2, 3), (7, 8), (8, 20), (20, 9)])
def test_products_of_any_shape(p, q, r):
    for shapes in ([(p, q), (q, r)], [(2, 1, p, q), (3, q, r)], [(q,), (2, q, r)], [(p, q), (q,)]):
        agree(np.matmul, *shapes)


@pytest.mark.parametrize('axis', [None, 0, 1, -1, (0, 2), (0, 1, 2)])
def test_reductions(axis):
    def reductions(a):
        logical = (a > 1).any(axis), (a > -1).all(axis), (a > 0).sum(axis) * 1.0
        return a.sum(axis), a.max(axis, keepdims=True), a.min(axis), a.mean(axis), *logical

    agree(reductions, (3, 4, 5))


def test_views_are_written_through_and_copies_are_not():
    def shuffled(a, b):
        whole = np.zeros((4, 3), like=a)
        row, copy = whole[1], whole[[1]]
        row += b
        whole[2:, ::2] = a[:2, :2] ** 2
        np.fill_diagonal(whole, 7.0)
        flags = (a > 0) & ~(b > 0) | (a < -1)
        more = np.diag(b), np.append(b, 1), np.outer(b, [1, 2]), b.cumsum(), np.tensordot(b, a, 1)
        more += (np.trace(np.array([a, a, 2 * a], dtype=float, like=a)),)
        return whole, copy, flags, flags + flags, np.where(flags, a, b).clip(-1, 1), *more

    agree(shuffled, (3, 3), (3,))


@pytest.mark.parametrize('seed', range(10))
def test_memory_is_used_again_only_when_nothing_reads_it(seed):
    def network(a):
        random, values = np.random.default_rng(seed), [a, a[::-1]]
        for _ in range(60):
            i, j, k = random.integers(len(values), size=3)
            values.append(when(values[i][0] > 0, lambda b=values[j]: b[::-1] * b[2], values[k]))
            mixed = np.concatenate([values[i][:2], values[j][2:]])
            values.append(np.tanh(mixed - values[k]) if k % 2 else mixed * values[k][1])
        return tuple(values[i] for i in random.integers(len(values), size=4))

    agree(network, (5,))


@pytest.mark.parametrize('n', [1, 2, 3, 7, 8, 9, 20])
def test_factorisations(n):
    def factorised(a, b):
        square, linalg = a[0] @ a[0].T + np.eye(n), np.linalg
        levels, axes = linalg.eigh(a[1] + a[1].T)
        solved = (
            linalg.inv(a),
            linalg.solve(a[0], b),
            linalg.solve(a, a[::-1]),
            solve_within(square, b, b > 0),
        )
        return *solved, linalg.cholesky(square), levels, axes * levels @ axes.T

    agree(factorised, (2, n, n), (n,))


def test_eigenvalues_of_zero_and_of_equal_and_of_very_unequal_ones():
    play = taped(lambda a: tuple(np.linalg.eigh(a)), np.eye(4))
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    for levels in ([0, 0, 0, 0], [1, 1, 1, 2], [-1e6, 0, 1e-6, 1e6]):
        found, axes = play(turn * levels @ turn.T)
        np.testing.assert_allclose(found, levels, atol=1e-14 * np.abs(levels).max())
        np.testing.assert_allclose(axes @ axes.T, np.eye(4), atol=1e-14)


@pytest.mark.parametrize(('rows', 'columns'), [(1, 3), (3, 8), (8, 28), (22, 42), (9, 4)])
def test_non_negative_least_squares_fits_as_well_as_scipy(rows, columns):
    random = np.random.default_rng(0)
    play = taped(nonnegative_least_squares, np.zeros((rows, columns)), np.zeros(rows))
    for trial in range(200):
        matrix, target = random.normal(size=(rows, columns)), random.normal(size=rows)
        if trial % 2:  # As the guard's: columns come twice, and opposite but for the last row.
            half = columns // 2
            matrix[:-1, :half], matrix[:, -1] = -matrix[:-1, half : 2 * half], matrix[:, 0]
            matrix[-1], target = matrix[-1] - 0.5, np.eye(rows)[-1]
        x = play(matrix, target)
        best = np.linalg.norm(matrix @ nnls(matrix, target, maxiter=1000)[0] - target)
        assert x.min() >= 0 and np.linalg.norm(matrix @ x - target) <= best + 1e-9


def test_the_first_of_equal_scores_is_the_largest():
    agree(lambda a, b: tuple(at_largest(np.round(a), a, b)), (20, 3), (20, 3, 2))


def test_a_tape_takes_both_ways_of_a_branch_and_no_shortcut():
    def branched(a):
        if surely((a == 0).all()):
            return a
        return when(a[0] > 0, lambda: np.sqrt(a[0]) * a, -a)

    agree(branched, (2,))


def test_what_a_skipped_branch_has_computed_is_computed_again():
    agree(lambda a: when(a[0] > 0, lambda: np.exp(a[::-1]), a) + np.exp(a[::-1]), (3,))


def test_numpy_answers_in_the_rare_case():
    def function(a):
        return np.sort(a) if rarely(a[0] > 0) else 2 * a

    played = Compiled(function)
    assert played.prepare(np.zeros(2))
    assert played.played((np.array([-1.0, -2.0]),)).tolist() == [-2, -4]
    assert played.played((np.array([2.0, 1.0]),)) is None
    assert played(np.array([2.0, 1.0])).tolist() == [1, 2]


def test_results_last_for_as_many_calls_as_was_asked():
    for lasting in (0, 3):
        played = Compiled(lambda a: 2 * a)
        played.prepare(np.zeros(1), lasting=lasting)
        assert [each[0] for each in list(map(played, np.arange(3.0)[:, None]))] == [0, 2, 4]


class Counter:
    def __init__(self):
        self.part, self.last, self.calls = SimpleNamespace(total=np.zeros(2)), None, 0
        self.add = Compiled(self._add, self, ['part.total', 'last'])

    def _add(self, a):
        self.calls += 1
        self.part.total += a if self.last is None else a - self.last
        self.last = a
        return 1 / self.part.total[0]


def test_state_is_read_and_written_and_recording_changes_none():
    counter = Counter()
    counter.add.prepare(np.zeros(2))
    assert counter.last is None and counter.part.total.tolist() == [0, 0]
    counter.part = SimpleNamespace(total=np.ones(2))
    assert counter.add(np.array([1.0, 2.0])) == 0.5 and counter.calls == 1
    assert counter.part.total.tolist() == [2, 3] and counter.last.tolist() == [1, 2]
    assert counter.add(np.array([3.0, 2.0])) == 0.25 and counter.calls == 2  # Not recorded so.


def test_state_may_be_replaced_or_changed_in_place_between_calls():
    owner = SimpleNamespace(total=np.zeros(2), count=0.0, step=np.ones(2), gain=np.ones(2))

    def add(flag):
        rarely(flag)
        owner.total, owner.count = owner.total + owner.gain * owner.step, owner.count + 1
        return owner.total

    # Two tapes take turns on one state, and NumPy does too.
    tapes = [Compiled(add, owner, ['total', 'count', 'step'], ['gain']) for _ in range(2)]
    assert all(each.prepare(False) for each in tapes)
    random, expected = np.random.default_rng(0), np.zeros(2)
    for count in range(1, 300):
        event, value = random.integers(8), random.normal(size=2)
        if event == 0:
            owner.total[:] = expected = value
        elif event == 1:
            owner.total, expected = value.copy(), value
        elif event == 2:
            owner.step[:] = value
        elif event == 3:
            owner.gain = value
        expected = expected + owner.gain * owner.step
        assert tapes[random.random() < 0.2](random.random() < 0.2) == pytest.approx(expected)
        assert owner.total == pytest.approx(expected) and owner.count == count


def test_numpy_answers_where_a_result_is_not_finite_or_a_size_is_another():
    counter = Counter()
    counter.add.prepare(np.zeros(2))
    with np.errstate(divide='raise'), pytest.raises(FloatingPointError):
        counter.add(np.array([0.0, 5.0]))
    assert counter.part.total.tolist() == [0, 5]  # Added once.
    inverse = Compiled(np.linalg.inv)
    inverse.prepare(np.eye(2))
    assert inverse(2 * np.eye(3))[2, 2] == 0.5
    with pytest.raises(np.linalg.LinAlgError):
        inverse(np.ones((2, 2)))


def assigned(a):
    result = np.zeros(2)
    result[:] = a
    return result


@pytest.mark.parametrize(
    ('function', 'cause'),
    [
        (assigned, 'like=x'),
        (lambda a: a if a[0] > 0 else -a, 'np.where'),
        (np.sort, 'np.sort'),
        (lambda a: np.linalg.cholesky(a[:, None, None] ** 2).ravel(), 'square'),
        (lambda a: np.array(a, dtype=int, like=a), 'int'),
        (lambda a: np.stack([a], out=np.zeros((1, 2)))[0], 'out'),
    ],
)
def test_what_cannot_be_recorded_runs_in_numpy_and_the_log_says_why(function, cause, caplog):
    played = Compiled(function)
    played.prepare(np.zeros(2))
    assert cause in caplog.records[0].getMessage()
    assert played(np.array([1.0, 2.0])).tolist() == [1, 2]


def test_a_stack_of_vectors_is_not_taken_for_a_matrix():
    assert not Compiled(np.linalg.solve).prepare(np.zeros((2, 2, 2)), np.zeros((2, 2)))


def test_a_cache_that_cannot_be_written_is_no_error(monkeypatch):
    from btmbrl_ros.compiling import machine

    def refusing(_=None, cache=False):
        if cache:
            raise RuntimeError('cannot cache function: no locator available')
        return lambda function: ('uncached', function.__name__)

    monkeypatch.setattr(machine, 'numba', SimpleNamespace(njit=refusing))
    assert machine.player() == ('uncached', 'play')

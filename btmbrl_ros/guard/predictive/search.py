"""The search for the input nearest to the wanted one after which a way back remains.

The last way back is kept, and is one candidate for the next sample. Where the wanted input has
none, one step of sequential quadratic programming moves that way's input w and offsets η:

    minimise ‖w − wanted‖² + ε‖Δη‖²   subject to   |z| ≤ 1 − margin along the linearised forecast

The step is taken as far as a full forecast confirms it. docs/safety.md has the argument.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.guard.corridor import SIDES
from btmbrl_ros.guard.history import History
from btmbrl_ros.guard.predictive.backups import STEPS, Backups
from btmbrl_ros.guard.predictive.forecast import FUNCTIONS, Forecast, Outcome, Ways
from btmbrl_ros.guard.predictive.set_membership import PossibleParameters
from btmbrl_ros.guard.projection import least_distance
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.scaled import MOST_PARAMETERS, uncertain
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array

#: How many regulators are tried beside the last way back. A choice.
_REGULATORS = 4
#: A new input must arrive within so many steps, so that its way is still one at the next sample.
_NEW_STEPS = STEPS - 16
#: √ε, and the most that η moves in a step. Empirical, like all below.
_OFFSET_WEIGHT, _TRUST = 0.1, 2.0
#: The programme aims this much inside the margins, for the error of its linearisation.
_INWARD = 0.01
#: Without a way back, this many of the worst rows get slack, each at this weight.
_SLACKS, _SLACK_WEIGHT = 24, 30.0
#: A way that arrives ranks first, as long as it breaks the margins by less than this: for
#: the programme to mend it, and to be followed.
_MENDED, _TOLERATED = 0.3, 0.02
#: A violation at once weighs this much more, which fades over so many points of the forecast.
_URGENCY, _URGENT_POINTS = 30.0, 6.0
#: After so many points of a forecast, only the ends of its steps give rows.
_DENSE = 12
#: The shares of the programme's step that are tried.
_SHARES = np.array([1.0, 0.6, 0.3, 0.1])


class Verdict(NamedTuple):
    """The input to send, and how its forecast went."""

    u: Array
    #: For each state: how far the forecast goes into its margin, as a share of that.
    used: Array
    #: What is promised if the forecast does not end in a terminal set; otherwise ''.
    doubt: str


class PredictiveFilter:
    """Call `observe` and then `nearest`, once for each sample."""

    def __init__(self, task: Task, backups: Backups, sampling: Sampling, history: History) -> None:
        #: None where a choice of corners stands for all.
        self.possible = None
        if uncertain(task.prior) <= MOST_PARAMETERS:
            self.possible = PossibleParameters(task, sampling, history)
        self._backups, self._system = backups, backups.system
        self._forecast = Forecast(backups, sampling, history)
        # The last way back, and whether it arrived.
        self._regulator, self._offsets = 0, np.zeros((FUNCTIONS, backups.system.inputs))
        self._arrived = True
        # This sample's nearest regulator, and by how much that of the last way back exceeds it.
        self._near, self._change = 0, np.zeros(backups.system.inputs)

    def restart(self, forget: bool = False) -> None:
        """Learn nothing from the motion up to the next state. With `forget`, any θ may be true."""
        if self.possible is not None:
            self.possible.restart(forget)

    def observe(self, x: Array, elapsed: float, commanded: bool) -> None:
        """Narrow the range of θ by the motion up to x, if that was `commanded` by the guard."""
        if self.possible is not None:
            if not commanded:
                self.possible.restart()
            with np.errstate(all='ignore'):
                self.possible.observe(x, elapsed)
                self._forecast.narrow(self.possible.box)

    def nearest(self, x: Array, wanted: Array, low: Array, high: Array) -> Verdict:
        """Return the verdict on a wanted input at the measured state x, within these bounds."""
        system, forecast = self._system, self._forecast
        wanted, bounds = np.clip(wanted, low, high), np.array([low, high]) / system.unit
        aim = wanted / system.unit
        with np.errstate(all='ignore'):
            own = self._own_ways(forecast.begin(system.of(x)), bounds)
            ways = self._moved_on(own._replace(first=np.tile(aim, (len(own.first), 1))), 1)
            outcome = forecast.follow(ways, _NEW_STEPS)
            good = self._acceptable(outcome)
            i = int(good.argmax())
            if not good[i]:
                ways, outcome, i = self._corrected(aim, own, bounds)
        self._regulator, self._offsets = int(ways.regulator[i]), ways.offsets[i]
        self._arrived = bool(outcome.arrived[i])
        used = outcome.violations()[:, i].max(axis=0) / self._backups.margins[self._regulator]
        same = (ways.first[i] == aim).all()
        u = wanted if same else np.clip(ways.first[i] * system.unit, low, high)
        return Verdict(u, used, '' if self._arrived else no_way_back(self._backups))

    def _own_ways(self, z: Array, bounds: Array) -> Ways:
        """Return the nearest regulators and the last way back, each with its own input at z."""
        backups = self._backups
        # By their terminal sets, and by their poses: a set near a wall is small.
        distances = ((backups.poses - z) ** 2).sum(axis=1)
        orders = backups.nearest(z), np.argsort(distances, kind='stable')
        near = [*dict.fromkeys(np.transpose(orders).ravel().tolist())][:_REGULATORS]
        which = np.array([self._regulator % len(backups.poses), *near])
        offsets = np.zeros((len(which), *self._offsets.shape))
        plain = backups.bias(which[:2]) - backups.gains[which[:2]] @ z
        self._near, self._change = int(near[0]), plain[0] - plain[1]
        offsets[0] = self._offsets
        first = backups.inputs(which, z, offsets.sum(axis=1))
        offsets[0] = self._forecast.shifted(self._offsets)
        return Ways(np.clip(first, *bounds), which, offsets)

    def _moved_on(self, ways: Ways, count: int) -> Ways:
        """Put before each of the first `count` ways its like under the nearest regulator, which
        arrives sooner. Otherwise a way would lead back ever further as the model moves on."""
        if ways.regulator[0] != self._regulator or self._regulator == self._near:
            return ways
        offsets = ways.offsets[:count] + np.outer(self._forecast.constant, self._change)
        moved = ways.first[:count], np.full(count, self._near), offsets
        return Ways(*(np.insert(a, range(count), b, 0) for a, b in zip(ways, moved, strict=True)))

    def _acceptable(self, outcome: Outcome) -> Array:
        """Tell which ways stay inside. Once one has arrived, the next must too."""
        inside = ~outcome.violations().any(axis=(0, 2))
        needed = self._arrived and self._backups.certified
        return np.asarray(inside & outcome.arrived if needed else inside)

    def _corrected(
        self, aim: Array, own: Ways, bounds: Array, mended: float = _MENDED
    ) -> tuple[Ways, Outcome, int]:
        """Return some ways, their outcome, and the place of the best. If a step leaves none that is
        good, a second one starts from the way that breaks the margins least."""
        forecast = self._forecast
        known = forecast.follow(own, STEPS, whole=True, effect=True)
        best, every = _least(known, mended), own
        if best and not self._acceptable(known)[0]:
            own = Ways(*(part[best : best + 1] for part in own))
            known = forecast.follow(own, STEPS, whole=True, effect=True)
        safe = not known.violations()[:, 0].any()
        self._arrived = bool(known.arrived[0])
        step = self._step(aim if safe else own.first[0], own, known, bounds, safe)
        first = np.clip(own.first[0] + _SHARES[:, None] * step[0], *bounds)
        offsets = own.offsets[0] + _SHARES[:, None, None] * step[1:]
        if safe:  # The better offsets alone may save the wanted input.
            first, offsets = np.vstack([aim, first]), np.concatenate([offsets[:1], offsets])
        ways = self._moved_on(Ways(first, np.full(len(first), own.regulator[0]), offsets), 2)
        if safe:
            outcome = forecast.follow(ways, _NEW_STEPS)
            good = self._acceptable(outcome)
            return (ways, outcome, int(good.argmax())) if good.any() else (own, known, 0)
        ways = Ways(*map(np.concatenate, zip(ways, every, strict=True)))
        outcome = forecast.follow(ways, STEPS, whole=True)
        best = _least(outcome, _TOLERATED)
        if mended and outcome.violations()[:, best].max() > _TOLERATED:
            return self._corrected(aim, Ways(*(part[[best]] for part in ways)), bounds, 0.0)
        return ways, outcome, best

    def _step(self, aim: Array, own: Ways, known: Outcome, bounds: Array, safe: bool) -> Array:
        """Return the programme's change (1 + FUNCTIONS, m) of the first way's input and η."""
        m, points = len(aim), np.arange(min(known.arrival[0] + 1, len(known.excess)))
        points = points[(points < _DENSE) | (points % 2 == 1)]
        size = known.effect.shape[-1]
        scale = np.where(np.arange(size) < m, 1.0, 1 / _OFFSET_WEIGHT)
        start = np.append(aim - own.first[0], np.zeros(size - m))
        rows = (known.effect[points, :, None] * SIDES[..., None]).reshape(-1, size)
        needs = known.excess[points, 0].ravel() + _INWARD
        urgency = np.repeat(_urgency(points), len(needs) // len(points))
        worst = np.argsort(needs * urgency)[len(needs) - _SLACKS * (not safe) :]
        slacks = np.zeros((len(needs) + 2 * size, len(worst)))
        slacks[worst, np.arange(len(worst))] = -1 / (_SLACK_WEIGHT * urgency[worst])
        # A row without slack need not get better than it is.
        needs = np.where(slacks[: len(needs)].any(axis=1), needs, np.minimum(needs, -1e-9))
        low, high = np.pad(bounds - own.first[0], ((0, 0), (0, size - m)))
        low[m:], high[m:] = -_TRUST, _TRUST
        rows = np.vstack([rows, np.eye(size), -np.eye(size)])
        needs = np.concatenate([needs, -high, low]) + rows @ start
        step = least_distance(np.hstack([rows * scale, slacks]), needs, 10.0)
        return (start if step is None else start + scale * step[:size]).reshape(-1, m)


def no_way_back(backups: Backups) -> str:
    """Say what is still promised where no forecast ends in a terminal set."""
    return (
        'no way back to rest is known, so the guard only accepts inputs after which the limits can '
        f'be kept for {_NEW_STEPS * backups.step:.2g} s'
    )


def _urgency(points: Array) -> Array:
    """Return the weight of a violation at each point. A late one may yet be mended."""
    return 1 + _URGENCY * np.exp(-points / _URGENT_POINTS)


def _least(outcome: Outcome, tolerated: float) -> int:
    """Return the way that breaks the margins least. One that arrives may break them a little.

    What the first input does by itself counts before all else, since no later sample can mend it.
    """
    squares = _urgency(np.arange(len(outcome.excess))) ** 2 @ (outcome.violations() ** 2).sum(
        axis=2
    )
    good = outcome.arrived & (outcome.violations().max(axis=(0, 2)) < tolerated)
    certain = np.maximum(outcome.violations()[: outcome.held].max(axis=(0, 2)), _TOLERATED)
    return int(np.lexsort([squares, ~good, certain.round(2)])[0])

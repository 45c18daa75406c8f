"""The search for the input nearest to the wanted one after which a way back remains.

The last way back is kept. The wanted input passes if it can go before that way, or before one of
the nearest regulators. Otherwise the programme moves the kept way, as far as a full forecast
confirms it, and the way of the least merit is taken. docs/guard.md has the argument.
"""

from typing import NamedTuple

import numpy as np

from btmbrl_ros.guard.history import History
from btmbrl_ros.guard.predictive.backups import STEPS, Backups
from btmbrl_ros.guard.predictive.forecast import FAR, FUNCTIONS, Forecast, Outcome, Ways
from btmbrl_ros.guard.predictive.programme import TIMELY, merit, step
from btmbrl_ros.guard.predictive.set_membership import PossibleParameters
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.scaled import MOST_PARAMETERS, uncertain
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import SIDES, Array

#: How many regulators are tried beside the last way back. A choice.
_REGULATORS = 4
#: The most steps that the programme takes at a sample. A choice, which bounds the work.
_ITERATIONS = 2
#: The shares of the programme's step that are tried.
_SHARES = np.array([1.0, 0.6, 0.3, 0.1])
#: Without a way back, inputs are tried this far from the nearest regulator's. A choice.
_REACH = 2.0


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
        #: The state of the last verdict.
        self.last: Array | None = None
        # The last way back, and whether it arrived.
        self._regulator, self._offsets = 0, np.zeros((FUNCTIONS, backups.system.inputs))
        self._arrived = True

    def prepare(self) -> None:
        """Make the forecasts fast, for the most ways that each stage of the search has."""
        near, tried = _REGULATORS + 1, len(_SHARES) + 3
        self._forecast.prepare([near + 1, tried + 1, tried + 2 * self._system.inputs + near - 1])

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
        self.last, aim = x, wanted / system.unit
        with np.errstate(all='ignore'):
            z = forecast.begin(system.of(x))
            known = self._known_ways(z, bounds)
            ways = known._replace(first=np.tile(aim, (len(known.first), 1)))
            ways = self._moved_on(ways.part(slice(1)), known, z).plus(ways)
            outcome = forecast.follow(ways, TIMELY)
            merits = self._merit(outcome)
            if merits.all():
                if np.abs(z).max() < FAR:
                    ways, outcome = self._corrected(aim, known, z, bounds)
                else:  # No forecast tells the ways apart, so the nearest regulator has its way.
                    ways = known.part(slice(1, 2))
                    outcome = forecast.follow(ways, TIMELY)
                merits = self._merit(outcome)
        i = int(merits.argmin())
        self._regulator, self._offsets = int(ways.regulator[i]), ways.offsets[i]
        self._arrived = bool(np.isfinite(outcome.arrival[i]))
        used = outcome.violations[:, i].max(axis=0) / self._backups.margins[self._regulator]
        same = (ways.first[i] == aim).all()
        u = wanted if same else np.clip(ways.first[i] * system.unit, low, high)
        return Verdict(u, used, '' if self._arrived else no_way_back(self._backups))

    def _merit(self, outcome: Outcome) -> Array:
        """Once a way has arrived, the next must too."""
        return merit(outcome, self._arrived and self._backups.certified)

    def _known_ways(self, z: Array, bounds: Array) -> Ways:
        """Return the last way back and then the nearest regulators, each with its input at z."""
        backups = self._backups
        # By their terminal sets, and by their poses: a set near a wall is small.
        distances = ((backups.poses - z) ** 2).sum(axis=1)
        orders = backups.nearest(z), np.argsort(distances, kind='stable')
        near = [*dict.fromkeys(np.transpose(orders).ravel().tolist())][:_REGULATORS]
        which = np.array([self._regulator % len(backups.poses), *near])
        offsets = np.zeros((len(which), *self._offsets.shape))
        offsets[0] = self._offsets
        first = backups.inputs(which, z, offsets.sum(axis=1))
        offsets[0] = self._forecast.shifted(self._offsets)
        return Ways(np.clip(first, *bounds), which, offsets)

    def _moved_on(self, ways: Ways, known: Ways, z: Array) -> Ways:
        """Return the like of some ways of one regulator under the nearest, which arrives sooner.
        Otherwise a way would lead back ever further as the model moves on."""
        backups, pair = self._backups, np.array([ways.regulator[0], known.regulator[1]])
        plain = backups.bias(pair) - backups.gains[pair] @ z
        offsets = ways.offsets + np.outer(self._forecast.constant, plain[0] - plain[1])
        moved = Ways(ways.first, np.full(len(offsets), pair[1]), offsets)
        return moved.part(slice(0 if pair[0] == pair[1] else None))

    def _corrected(self, aim: Array, known: Ways, z: Array, bounds: Array) -> tuple[Ways, Outcome]:
        """Return some ways and their outcome. Of two equal ones, the first is nearer to the aim."""
        forecast, way = self._forecast, known.part(slice(1))
        for _ in range(_ITERATIONS):
            linearised = forecast.linearise(way)
            safe = not self._merit(linearised.outcome)[0]
            change = step(linearised, aim - way.first[0] if safe else None, bounds - way.first)
            first = np.clip(way.first + _SHARES[:, None] * change[0], *bounds)
            offsets = way.offsets + _SHARES[:, None, None] * change[1:]
            if safe:  # The better offsets alone may save the wanted input.
                first, offsets = np.vstack([aim, first]), np.concatenate([offsets[:1], offsets])
            else:  # The linearisation misses a θ that topples, so try each input far off too.
                ends = np.clip(known.first[1] - _REACH * SIDES, *bounds)
                edges = np.where(np.eye(len(aim), dtype=bool), ends[:, None], way.first)
                first = np.vstack([first, *edges])
                offsets = np.concatenate([offsets, way.offsets.repeat(2 * len(aim), axis=0)])
            ways = Ways(first, way.regulator.repeat(len(first)), offsets)
            ways = self._moved_on(ways.part(slice(2)), known, z).plus(ways).plus(way)
            ways = ways if safe else ways.plus(known.part(slice(1, None)))
            outcome = forecast.follow(ways, TIMELY if safe else STEPS, whole=True)
            if safe:
                break
            best = int(self._merit(outcome).argmin())
            way = ways.part(slice(best, best + 1))
            if not outcome.violations[:, best].any():  # No step can mend a failure to arrive.
                self._arrived = bool(np.isfinite(outcome.arrival[best]))
        return ways, outcome


def no_way_back(backups: Backups) -> str:
    """Say what is still promised where no forecast ends in a terminal set."""
    return (
        'no way back to rest is known, so the guard only accepts inputs after which the limits can '
        f'be kept for {TIMELY * backups.step:.2g} s'
    )

"""Whether a fit is to be refused, and why: fault isolation by multiple hypotheses.

Each usual mistake in a log is undone in turn, and the log is fitted again. The mistake that lowers
Σ log(each joint's share of unexplained torque) the most is named, if it does so clearly, and if
errors in the links do not explain the log better.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from btmbrl_ros.identification.regression import Solution, rms, solve
from btmbrl_ros.identification.torque_scale import gains
from btmbrl_ros.identification.unknowns import Unknowns
from btmbrl_ros.identification.windows import Windows, rearranged
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.urdf.model import UrdfArm
from btmbrl_ros.models.urdf.prior import GAIN_ERROR
from btmbrl_ros.support.arrays import Array

#: With more than this share of the input unexplained, the model is not that of the robot. A choice:
#: real logs of a UR10e and of a pendulum leave up to about 0.1.
POOR_FIT = 0.4
#: A joint is suspect with more than this share unexplained, and a mistake must halve that. The
#: many signs and orders are tried only above the second share. Empirical.
_SUSPECT, _GROSS = 0.05, 0.15
#: Shares below this do not tell hypotheses apart: `rearranged` is no more exact. Empirical.
_FLOOR = 0.02
#: Two fits are alike if their scores differ by less than this for each joint. Empirical.
_ALIKE = 0.15
#: A gain within this factor of 1 is an error of masses and torque constants, 1.15·1.1, and a
#: margin. A gain is known if its deviation is below the second, as a share of it.
_TOLERATED, _KNOWN = 1.4, 0.2
#: The hypotheses are tried on so many windows, and only for so many joints' orders. They bound
#: the work.
_WINDOWS, _MOST_ORDERED = 200, 8
_NO_PAYLOAD = ', which holds if the arm carries no unknown payload'
_GENERAL = 'check the sign and the unit of the efforts (drive.torque_scale), and the model'
_OF_ARMS = ', with the order of its joints, their directions and zeros, and compensate_gravity'


class _Trial(NamedTuple):
    """A log with a mistake undone: row i of `mixing` makes joint i from the logged joints."""

    cause: str
    data: Windows
    mixing: Array
    fit: Solution

    @property
    def shares(self) -> Array:
        """Each logged joint's share of unexplained torque."""
        return self.fit.shares @ (self.mixing != 0)


def fault(data: Windows, unknowns: Unknowns, fit: Solution, scale: Array | None) -> str | None:
    """Return why the fit is not to be used, or None. `scale` has been applied to the efforts; it
    is None where they are the plant node's own."""
    arm, poor = unknowns.model, not fit.share <= POOR_FIT
    cause, moving = None, data.valid.any(axis=0)
    if isinstance(arm, Arm):
        poor |= bool((fit.shares[moving] > POOR_FIT).mean() > 0.5)  # One large effort hides none.
        silent = moving & (rms(data.drive, data.valid) == 0)
        if silent.any() and (fit.shares[silent].max() > POOR_FIT or outside(unknowns, fit).any()):
            cause = (
                f'the efforts of {_listed(arm, silent)} are all zero, and no free swing of the '
                'described arm fits; record a topic or columns that hold the torques'
            )
        else:
            cause = _Search(arm, data.thinned(_WINDOWS), unknowns, scale).cause(poor)
    if cause is None and isinstance(arm, UrdfArm) and not poor:
        mass = unknowns.parts.payload.start
        if fit.values[mass] > 2 * (unknowns.prior.upper[mass] + arm.links[:, 0].sum()):
            cause = (
                f'it would take a payload of {fit.values[mass]:.3g} kg; check the scale of the '
                'efforts (drive.torque_scale), or raise max_payload'
            )
    return cause or (_GENERAL + _OF_ARMS * isinstance(arm, Arm) if poor else None)


def outside(unknowns: Unknowns, fit: Solution) -> Array:
    """Tell which of θ and the rotors lie outside their range by more than two deviations."""
    lower, upper, _ = unknowns.prior
    values, deviation = fit.values[: len(lower)], fit.deviation[: len(lower)]
    return np.maximum(lower - values, values - upper) > 2 * deviation + 1e-9


class _Search:
    def __init__(self, arm: Arm, data: Windows, unknowns: Unknowns, scale: Array | None) -> None:
        self._arm, self._data, self._unknowns = arm, data, unknowns
        self._own, self._scale = scale is None, np.ones(arm.inputs) if scale is None else scale
        parts, self._same = unknowns.parts, np.eye(arm.inputs)
        self._free = unknowns.mask(parts.theta, parts.rotors, parts.offsets)
        self._as_logged = self._trial('', data, self._same)

    def cause(self, poor: bool) -> str | None:
        """Return the mistake that explains the log best, if there is one."""
        logged = self._as_logged
        suspect = logged.shares > _SUSPECT
        trials = list(self._trials(suspect)) if suspect.any() else []
        for trial in sorted(trials, key=lambda each: _score(each.fit)):
            halved = (trial.shares < self._excusable(trial) / 2)[suspect].any()
            better = _score(trial.fit) < _score(logged.fit) - _ALIKE
            if halved and better and trial.fit.share <= POOR_FIT and self._not_the_links(trial):
                return trial.cause
        return None if poor else self._imitated()

    def _trials(self, suspect: Array) -> Iterator[_Trial]:
        same = self._same
        flips = [np.diag(1 - 2 * row) for row in same[suspect]] + [-same]
        orders = [same[order] for order in _orders(self._arm.joints, suspect)]
        yield from self._other_gravity()
        yield self._climb(self._scaled, self._as_logged, flips)
        parts = self._unknowns.parts
        for uncertain, proviso in (((parts.payload,), ''), ((), _NO_PAYLOAD)):
            if (factors := self._factors(parts.links, *uncertain)) is not None:
                trial = self._climb(self._scaled, self._scaled(np.diag(factors)), flips)
                yield trial._replace(cause=trial.cause + proviso)
        yield self._climb(self._efforts_reordered, self._as_logged, orders)
        yield self._climb(self._reordered, self._as_logged, orders)
        yield self._climb(self._reversed, self._as_logged, flips)

    def _climb(self, undo: Callable[[Array], _Trial], best: _Trial, moves: list[Array]) -> _Trial:
        """Apply the best of the moves, again and again, while that clearly lowers the score."""
        while moves and best.fit.shares.max() > _GROSS:
            trial = min((undo(move @ best.mixing) for move in moves), key=lambda t: _score(t.fit))
            if not _score(trial.fit) < _score(best.fit) - _ALIKE:
                break
            best = trial
        return best

    def _imitated(self) -> str | None:
        """On an arm of few joints, a large payload can imitate a scale or the arm's own weight.
        Name that, if the payload is out of range and the log fits as well with none."""
        arm, parts, logged = self._arm, self._unknowns.parts, self._as_logged.fit
        moving = self._data.valid.any(axis=0)
        if moving.sum() < 2 or not outside(self._unknowns, logged)[parts.payload].any():
            return None
        trials = list(self._other_gravity())
        gain, deviation = gains(self._data, self._unknowns)
        common = gain[(deviation / np.maximum(np.abs(gain), 1e-300)).argmin()]
        if common and _is_off(common):
            trials.append(self._scaled(np.eye(arm.inputs) / common))
        bare = self._free & ~self._unknowns.mask(parts.payload)
        for trial in trials:
            if self._as_good(solve(trial.data, self._unknowns, bare, rough=True), logged):
                mass = logged.values[parts.payload][0]
                return f'{trial.cause}. Or, if the arm carries {mass:.3g} kg, raise max_payload'
        return None

    def _excusable(self, trial: _Trial) -> Array:
        """Return the shares of the log as it is, less what a trial gains merely by evening out
        the usual errors of the torque constants."""
        sizes = np.abs(trial.mixing).sum(axis=1)
        constants = np.clip(sizes / np.median(sizes), 1 - 2 * GAIN_ERROR, 1 + 2 * GAIN_ERROR)
        evened = self._scaled(np.diag(constants))
        return min(evened, self._as_logged, key=lambda each: _score(each.fit)).shares

    def _not_the_links(self, trial: _Trial) -> bool:
        free = self._free | self._unknowns.mask(self._unknowns.parts.links)
        undone, logged = (
            solve(data, self._unknowns, free, rough=True) for data in (trial.data, self._data)
        )
        return self._as_good(undone, logged)

    def _as_good(self, fit: Solution, other: Solution) -> bool:
        return _score(fit) < _score(other) + _ALIKE * self._data.valid.any(axis=0).sum()

    def _factors(self, *uncertain: slice) -> Array | None:
        """Return what turns each effort into a torque, if that is clearly not 1 for some joint.

        A joint whose gain the log does not give gets the others', if all of those are off.
        """
        gain, deviation = gains(self._data, self._unknowns, *uncertain)
        known = deviation < _KNOWN * np.abs(gain)
        off = known & _is_off(gain)
        if not off.any():
            return None
        if (off != known).any():
            return 1 / np.where(off, gain, 1)
        sign = np.sign(gain[known]).mean().round() or 1.0
        return 1 / np.where(known, gain, sign * np.median(np.abs(gain[known])))

    def _trial(self, cause: str, data: Windows, mixing: Array) -> _Trial:
        return _Trial(cause, data, mixing, solve(data, self._unknowns, self._free, rough=True))

    def _scaled(self, mixing: Array) -> _Trial:
        factors = mixing.diagonal()
        wrong = [
            f'the efforts of {_listed(self._arm, joints)} seem to have the wrong {what}'
            for what, joints in (('sign', factors < 0), ('scale', _is_off(factors)))
            if joints.any()
        ]
        values = [f'{value:.3g}' for value in factors * self._scale]
        value = values[0] if len(set(values)) == 1 else f'[{", ".join(values)}]'
        remedy = 'record again with' if self._own else 'try'
        cause = f'{" and ".join(wrong)}; {remedy} drive.torque_scale={value}'
        return self._trial(cause, self._data.driven(mixing), mixing)

    def _efforts_reordered(self, mixing: Array) -> _Trial:
        cause = f'the efforts seem to have another joint order than the rest: {self._order(mixing)}'
        return self._trial(cause, self._data.driven(mixing), mixing)

    def _reordered(self, mixing: Array) -> _Trial:
        cause = f'the log seems to have another joint order: {self._order(mixing)}'
        return self._trial(cause, rearranged(self._arm, self._data, mixing), mixing)

    def _order(self, mixing: Array) -> str:
        names = ', '.join(self._arm.joints[index] for index in mixing.argmax(axis=0))
        return f'{names}; mend the names in the log, or give them with --column'

    def _reversed(self, mixing: Array) -> _Trial:
        cause = (
            f'{_listed(self._arm, mixing.diagonal() < 0)} seems to turn the other way in the log; '
            'check the sign of its positions, and its <axis>'
        )
        return self._trial(cause, rearranged(self._arm, self._data, mixing), mixing)

    def _other_gravity(self) -> Iterator[_Trial]:
        if isinstance(arm := self._arm, UrdfArm):
            cause = "the efforts seem to include the arm's own weight; set compensate_gravity=true"
            if arm.own_weight:
                cause = (
                    "the efforts seem to lack the arm's own weight, as when the robot compensates "
                    'gravity itself; set compensate_gravity=false'
                )
            other = UrdfArm(arm.chain, not arm.own_weight)
            yield self._trial(cause, rearranged(other, self._data, self._same), self._same)


def _orders(names: Sequence[str], suspect: Array) -> list[list[int]]:
    """Return the usual wrong orders: a swap, a rotation, the reverse, and that of the alphabet."""
    joints = list(range(len(names)))
    found = [joints[::-1], np.argsort(np.argsort(names)).tolist()]
    found += [np.roll(joints, shift).tolist() for shift in (1, -1)]
    for i, j in itertools.combinations(joints, 2) if len(joints) <= _MOST_ORDERED else ():
        if suspect[i] or suspect[j]:
            found.append([{i: j, j: i}.get(joint, joint) for joint in joints])
    return [list(order) for order in dict.fromkeys(map(tuple, found)) if list(order) != joints]


def _score(fit: Solution) -> float:
    return float(np.log(fit.shares + _FLOOR).sum())


def _is_off(gain: Array) -> Array:
    return (np.abs(gain) > _TOLERATED) | (np.abs(gain) < 1 / _TOLERATED)


def _listed(arm: Arm, chosen: Array) -> str:
    names = [f"'{name}'" for name in np.array(arm.joints)[chosen]]
    return 'every joint' if chosen.all() and len(names) > 2 else ', '.join(names)

"""The parameters of a model from a log, with deviations that allow for a wrong description.

The estimate p̂ holds the links and the torque constants at what the description says, unless it is
asked to fit the links. A second fit frees them too, which gives p̃ with the marginal deviation σ̃.
The deviation that is stated is the root mean square error of p̂ under that posterior:

    √(σ̃² + (p̂ − p̃)²)
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from btmbrl_ros.identification.faults import fault
from btmbrl_ros.identification.motion import Motion
from btmbrl_ros.identification.regression import Solution, solve
from btmbrl_ros.identification.unknowns import Unknowns, unknowns
from btmbrl_ros.identification.windows import Windows, windows
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.base import Model
from btmbrl_ros.models.urdf.model import UrdfArm
from btmbrl_ros.models.urdf.prior import GAIN_ERROR
from btmbrl_ros.settings.config import Config
from btmbrl_ros.support.arrays import Array

#: The log determines a parameter if it leaves at most this share of the prior's deviation.
#: A choice.
DETERMINED = 0.3
#: A position that changes by less than this, rad, or than ten times `noise_bound`, stands still.
#: Empirical.
_STILL = 0.01
#: An equation needs this many windows, for its residual to say how far it can be trusted.
#: Empirical.
_FEWEST_WINDOWS = 8
#: An offset is fitted if it is this many deviations from the description's. A choice.
_SIGNIFICANT = 2.0
#: A value below this many deviations is zero. The barrier method stops short of a bound. A choice.
_AT_ZERO = 0.1


@dataclass(frozen=True)
class Fit:
    """What a log says of each of the `unknowns`. A residual is NaN where nothing could be used."""

    unknowns: Unknowns
    best: Solution
    #: One standard deviation.
    deviation: Array
    determined: Array
    #: Which unknowns the physical constraints hold away from their best fit.
    on_bound: Array
    #: Whether the links were fitted.
    links: bool
    #: The unexplained share of the input, with the links and the torque constants fitted too.
    least_share: float = np.nan
    #: Why the fit is not to be used, if it is not.
    fault: str | None = None


def fit(config: Config, motion: Motion, held: bool, links: bool = False) -> Fit:
    """Fit the log. With `held`, a logged torque is known to be held since the sample before."""
    model, data = config.model, windows(config.model, motion)
    sought = unknowns(config, motion)
    parts, spread = sought.parts, np.linalg.norm(sought.basis, axis=1)
    if data is not None:
        data = data._replace(valid=_usable(model, config['noise_bound'], motion, data))
    if data is None or not data.valid.any():
        unused = np.full(model.inputs if isinstance(model, Arm) else model.states, np.nan)
        prior = Solution(sought.guess, sought.guess, spread, unused, np.nan, unused, np.nan)
        return Fit(sought, prior, spread, sought.mask(), sought.mask(), links)
    if held:
        data = data._replace(target=data.target + data.lead, lead=0 * data.lead)
    free = sought.mask(parts.theta, parts.rotors, parts.offsets, *[parts.links] * links)
    first = solve(data, sought, free, bounded=False)
    # In a motion one way, an offset looks like friction; in a small one, like a payload.
    clear = (first.deviation <= DETERMINED * spread) & (spread > 0) & free
    moved = np.abs(first.values - sought.guess) > _SIGNIFICANT * first.deviation
    free[parts.offsets] = (clear & moved)[parts.offsets]
    best = solve(data, sought, free)
    widest = _with_all_errors(data, sought, best) if isinstance(model, UrdfArm) else first
    count = len(free)
    deviation = np.hypot(widest.deviation[:count], best.values - widest.values[:count])
    determined = np.where(free, (best.deviation <= DETERMINED * spread) & (spread > 0), clear)
    return Fit(
        unknowns=sought,
        best=best,
        deviation=deviation,
        determined=determined,
        on_bound=determined & _on_bound(sought, best),
        links=links,
        least_share=widest.share,
        fault=fault(
            data, sought, best, None if held else config.per_joint('drive.torque_scale', 1)
        ),
    )


def _usable(model: Model, noise: float, motion: Motion, data: Windows) -> Array:
    """Drop the equations of what stands still: their regressors are only noise."""
    least = max(_STILL, 10 * noise)
    if isinstance(model, Arm):
        moves = motion.travel > least
    else:
        moves = (motion.highest - motion.lowest)[: model.states].max() > least
    return data.valid & moves & (data.valid.sum(axis=0) >= _FEWEST_WINDOWS)


def _on_bound(sought: Unknowns, best: Solution) -> Array:
    """Tell which friction, mass or rotor is zero, and what of the payload had to give way."""
    model, parts = sought.model, sought.parts
    if not isinstance(model, Arm):
        return sought.mask()
    signed = sought.mask(slice(min(model.states + 1, model.parameters)), parts.rotors)
    pushed = np.abs(best.values - best.unbounded) > best.deviation
    return (signed & (best.values <= _AT_ZERO * best.deviation)) | (
        pushed & sought.mask(parts.payload)
    )


def _with_all_errors(data: Windows, sought: Unknowns, best: Solution) -> Solution:
    """Fit every unknown, and after them each motor's error κ in u = (1 + κ)·rigid torque + …."""
    n, bodies = sought.model.inputs, sought.mask(sought.parts.payload, sought.parts.links)
    rigid = data.drive - data.target + data.regressor @ (best.values * bodies)
    regressor = np.concatenate([data.regressor, rigid[..., None] * np.eye(n)], axis=2)
    wider = sought._replace(
        guess=np.append(sought.guess, np.zeros(n)),
        basis=block_diag(sought.basis, np.eye(n) * GAIN_ERROR / np.sqrt(3)),
    )
    return solve(data._replace(regressor=regressor), wider, ~wider.mask(), bounded=False)

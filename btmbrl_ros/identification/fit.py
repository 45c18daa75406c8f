"""θ from a log, by iteratively reweighted least squares with a Gaussian prior.

    minimise ‖z‖² + Σ (w·e/σ)²,   e = Yθ − target,   θ = θ⁰ + (the prior's deviation)·z

The sum is over the equations of all windows. Each equation's σ comes from its residuals, and
w = min(1, c/|e|) weighs outliers down. Where the windows say nothing, θ stays at the prior.
"""

from dataclasses import dataclass

import numpy as np

from btmbrl_ros.errors import InputError
from btmbrl_ros.identification.constraints import most_likely_possible
from btmbrl_ros.identification.motion import Motion
from btmbrl_ros.identification.windows import Windows, windows
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.base import Model
from btmbrl_ros.models.urdf import defaults, limits
from btmbrl_ros.models.urdf.model import UrdfArm
from btmbrl_ros.problem.bounds import Prior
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
#: No equation is trusted beyond this share of its size: the midpoint rule is no better. Empirical.
_BEST_FIT = 1e-3
#: c, in deviations. Beyond it, as in a collision, a window counts for less.
#: Gaussian noise exceeds it in 1.2% of the windows.
_OUTLIER = 2.5
#: Rounds of reweighting. Empirical.
_ROUNDS = 12


@dataclass(frozen=True)
class Fit:
    """What a log says of θ. The residuals are NaN where no equation could be used."""

    theta: Array
    #: One standard deviation of each parameter.
    deviation: Array
    determined: Array
    #: Which parameters lie outside the prior range by more than two deviations.
    outside: Array
    #: The norm of the unexplained input, as a share of the input's.
    residual: float
    #: The root mean square of each equation's residual: for an arm, a torque for each joint.
    residuals: Array


def fit(config: Config, motion: Motion, held: bool) -> Fit:
    """Fit θ. With `held`, a logged torque is known to have been held since the sample before."""
    model, data = config.model, windows(config.model, motion)
    lower, upper, guess = prior = _prior(config, motion)
    scale = prior.deviation
    valid = None if data is None else _usable(model, config['noise_bound'], motion, data)
    if data is None or valid is None or not valid.any():
        nothing = np.zeros(len(guess), bool)
        equations = model.inputs if isinstance(model, Arm) else model.states
        return Fit(guess, scale, nothing, nothing, np.nan, np.full(equations, np.nan))
    # The unknowns are θ in deviations of the prior, and the λ of `Windows` unless it is known.
    lead = data.lead[..., None] * (not held)
    rows = np.concatenate([data.regressor * scale, -lead], axis=2) * valid[..., None]
    target = (data.target + data.lead * held - data.regressor @ guess) * valid
    size = np.maximum(_rms(data.target, valid), _rms(data.drive, valid))
    z, joint_information = _solve(rows, target, valid, _BEST_FIT * size + 1e-9)
    covariance = np.linalg.inv(joint_information)[:-1, :-1]
    with_lead, lead_row = joint_information[-1, -1], joint_information[-1, :-1]
    information = joint_information[:-1, :-1] - np.outer(lead_row, lead_row) / with_lead
    mean = guess + scale * z[:-1]
    theta = most_likely_possible(model, mean, scale, information)
    error = (target - data.regressor @ (theta - guess) + lead[..., 0] * z[-1]) * valid
    share = np.sqrt(covariance.diagonal())
    deviation = scale * share
    reference = np.linalg.norm(data.drive * valid) or np.linalg.norm(data.target * valid) or np.nan
    return Fit(
        theta=theta,
        deviation=deviation,
        determined=share <= DETERMINED,
        outside=np.maximum(lower - theta, theta - upper) > 2 * deviation + 1e-9,
        residual=float(np.linalg.norm(error) / reference),
        residuals=np.where(valid.any(axis=0), _rms(error, valid), np.nan),
    )


def _prior(config: Config, motion: Motion) -> Prior:
    """Return the range and the first guess. Limits only scale them, so the log can stand in."""
    model = config.model
    if isinstance(model, UrdfArm):
        peaks = np.maximum(np.maximum(-motion.lowest, motion.highest), 0.1)
        _, speed, effort = peaks.reshape(3, -1)
        fastest, limit = limits.believable(model.chain, config)
        effort, speed = (
            np.where(limit > 0, limit, 10 * effort),
            np.where(fastest > 0, fastest, speed),
        )
        found = defaults.prior(model.chain, model.payload_prior, config, effort, speed)
    else:
        found = model.defaults(config)
    names = ('theta.lower', 'theta.upper', 'theta.initial')
    lower, upper, guess = (
        found.get(name) if config[name] is None else config[name] for name in names
    )
    if lower is None or upper is None:
        raise InputError(f"theta.lower, theta.upper: must be given for '{config['model']}'")
    lower, upper = np.array(lower, float), np.array(upper, float)
    for name in np.array(model.parameter_names)[lower > upper]:
        raise InputError(f'theta.lower: the value for {name} is above theta.upper')
    guess = np.clip((lower + upper) / 2 if guess is None else guess, lower, upper)
    return Prior(lower, upper, guess)


def _usable(model: Model, noise: float, motion: Motion, data: Windows) -> Array:
    """Drop the equations of what stands still: their regressors are only noise."""
    least = max(_STILL, 10 * noise)
    if isinstance(model, Arm):
        moves = motion.travel > least
    else:
        moves = (motion.highest - motion.lowest)[: model.states].max() > least
    return data.valid & moves & (data.valid.sum(axis=0) >= _FEWEST_WINDOWS)


def _solve(rows: Array, target: Array, valid: Array, floor: Array) -> tuple[Array, Array]:
    """Return the mean and information of z, where rows·z ≈ target and z's prior is N(0, I).

    Each equation's noise is taken from its residual, and counts for more where that is smooth,
    since a model's errors do not average out as noise does.
    """
    weights = valid / floor
    for _ in range(_ROUNDS):
        weighted = (rows * weights[..., None]).reshape(-1, rows.shape[-1])
        information = np.eye(rows.shape[-1]) + weighted.T @ weighted
        z = np.linalg.solve(information, weighted.T @ (target * weights).ravel())
        error = target - rows @ z
        typical = [
            np.median(e[v]) if v.any() else 0 for e, v in zip(abs(error.T), valid.T, strict=True)
        ]
        limit = _OUTLIER * np.maximum(1.5 * np.array(typical), floor)
        clipped = np.clip(error, -limit, limit)
        noise = np.maximum(_rms(clipped, valid), floor) * np.sqrt(_correlation_length(clipped))
        weights = valid / noise * limit / np.maximum(np.abs(error), limit)
    return z, information


def _correlation_length(error: Array) -> Array:
    """Return how many windows make one independent one: at least two, as they overlap by half."""
    spectrum = np.abs(np.fft.rfft(error, 2 * len(error), axis=0)) ** 2
    covariance = np.fft.irfft(spectrum, axis=0)[: len(error)]
    correlation = covariance[1:] / np.maximum(covariance[0], 1e-300)
    return np.maximum(1 + 2 * (correlation * np.cumprod(correlation > 0, axis=0)).sum(axis=0), 2)


def _rms(values: Array, valid: Array) -> Array:
    return np.sqrt((values**2 * valid).sum(axis=0) / np.maximum(valid.sum(axis=0), 1))

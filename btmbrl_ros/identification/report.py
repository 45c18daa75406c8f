"""A fit as plain values, and as text."""

from typing import Any

import numpy as np

from btmbrl_ros.identification.fit import Fit
from btmbrl_ros.identification.motion import Motion
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.base import Model

#: With more than this share of the input unexplained, the model is not that of the robot.
#: A choice.
_POOR_FIT = 0.5


def summarise(model: Model, motion: Motion, fit: Fit, warnings: list[str]) -> dict[str, Any]:
    """Return the result of `identify`."""
    names = np.array(model.parameter_names)
    equations = model.joints if isinstance(model, Arm) else model.state_names
    concerns = {
        'the log has no velocities, so they are taken from the positions': motion.differenced,
        f'samples that lack a value are left out: {motion.incomplete}': motion.incomplete,
        f'gaps or jumps, across which nothing is fitted: {motion.breaks}': motion.breaks,
        'every effort in the log is zero; the fit holds only if the motors were off': not (
            motion.lowest[model.states :].any() or motion.highest[model.states :].any()
        ),
        'the model explains little of this log; check the description, the signs and units of the '
        'torques, and compensate_gravity': fit.residual > _POOR_FIT,
        'outside the range of theta.lower and theta.upper, on which the guard relies: '
        + ', '.join(names[fit.outside]): fit.outside.any(),
    }
    return {
        'samples': motion.samples,
        'duration': motion.duration,
        'identifiable': bool(fit.determined.any() and np.isfinite(fit.residuals).any()),
        'names': names.tolist(),
        'theta': fit.theta.tolist(),
        'deviation': fit.deviation.tolist(),
        'undetermined': names[~fit.determined].tolist(),
        'residual': fit.residual,
        'residual_rms': dict(zip(equations, fit.residuals.tolist(), strict=True)),
        'warnings': [*warnings, *(text for text, applies in concerns.items() if applies)],
    }


def describe(summary: dict[str, Any]) -> str:
    """Return a summary as a table."""
    lines = [f'{summary["samples"]} samples, {summary["duration"]:.1f} s']
    if not summary['identifiable']:
        cause = 'too little motion' if np.isnan(summary['residual']) else 'too poor a fit'
        lines.append(f'not identifiable: with {cause}, the log determines no parameter')
        lines.append('record every joint moving both ways, at several speeds')
        return '\n'.join(lines)
    width = max(map(len, summary['names']))
    for name, value, deviation in zip(
        *map(summary.get, ('names', 'theta', 'deviation')), strict=True
    ):
        remark = 'not determined' if name in summary['undetermined'] else ''
        lines.append(
            f'{name:<{width}} {round(value, 7) + 0:>11.4g} ± {deviation:<8.2g} {remark}'.rstrip()
        )
    rms = (f'{name} {value:.3g}' for name, value in summary['residual_rms'].items() if value >= 0)
    lines.append(f'residual: {summary["residual"]:.1%} of the input; RMS {", ".join(rms)}')
    return '\n'.join(lines)

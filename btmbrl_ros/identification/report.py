"""A fit as plain values, and as text."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from btmbrl_ros.identification.faults import POOR_FIT, outside
from btmbrl_ros.identification.fit import Fit
from btmbrl_ros.identification.motion import Motion
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.urdf.bodies import Body
from btmbrl_ros.models.urdf.model import UrdfArm
from btmbrl_ros.support.arrays import Array

#: `--links` is advised above this residual, if it would take off a third of it. A choice.
_WORTH_LINKS = 0.02
#: An offset is pointed out beyond so many deviations of its prior. A choice.
_LARGE = 4.0
_BESIDE_THETA = {'rotor_inertia': 'rotors', 'torque_offset': 'offsets'}


def summarise(motion: Motion, fit: Fit, warnings: list[str]) -> dict[str, Any]:
    """Return the result of `identify`."""
    model, best, theta = fit.unknowns.model, fit.best, fit.unknowns.parts.theta
    names = np.array(model.parameter_names)
    equations = model.joints if isinstance(model, Arm) else model.state_names
    summary = {
        'samples': motion.samples,
        'duration': motion.duration,
        'identifiable': bool(fit.determined[theta].any() and np.isfinite(best.residuals).any()),
        'fault': fit.fault,
        'names': names.tolist(),
        'theta': best.values[theta].tolist(),
        'deviation': fit.deviation[theta].tolist(),
        'undetermined': names[~fit.determined[theta]].tolist(),
        'on_bound': _names(fit)[fit.on_bound[: len(_names(fit))]].tolist(),
        'residual': best.residual,
        'residual_rms': dict(zip(equations, best.residuals.tolist(), strict=True)),
        'warnings': [*_concerns(motion, fit), *warnings],
    }
    if isinstance(model, UrdfArm):
        for key, kind in _BESIDE_THETA.items():
            part = getattr(fit.unknowns.parts, kind)
            summary[key] = best.values[part].tolist()
            summary[f'{key}_deviation'] = fit.deviation[part].tolist()
        if fit.links:
            summary['links'] = _links(model, fit)
    return summary


def describe(summary: dict[str, Any], fit: Fit) -> str:
    """Return a summary and its fit as a table."""
    lines = [f'{summary["samples"]} samples, {summary["duration"]:.1f} s']
    if not (summary['identifiable'] or fit.fault):
        cause = 'too little motion' if np.isnan(summary['residual']) else 'too poor a fit'
        lines.append(f'not identifiable: with {cause}, the log determines no parameter')
        lines.append('record every joint moving both ways, at several speeds')
        return '\n'.join(lines)
    lines += (
        ['no fit: the model explains little of this log'] if fit.fault else _table(summary, fit)
    )
    rms = (f'{name} {value:.3g}' for name, value in summary['residual_rms'].items() if value >= 0)
    lines.append(f'residual: {summary["residual"]:.1%} of the input; RMS {", ".join(rms)}')
    return '\n'.join(lines)


def _names(fit: Fit) -> Array:
    """Name θ, the rotors and the offsets."""
    model = fit.unknowns.model
    joints = model.joints if isinstance(model, UrdfArm) else ()
    beside = (f'{joint} {key.replace("_", " ")}' for key in _BESIDE_THETA for joint in joints)
    return np.array([*model.parameter_names, *beside])


def _concerns(motion: Motion, fit: Fit) -> list[str]:
    concerns = {
        f'the model explains little of this log: {fit.fault}': bool(fit.fault),
        'the log has no velocities, so they are taken from the positions': motion.differenced,
        f'samples that lack a value are left out: {motion.incomplete}': motion.incomplete,
        f'gaps or jumps, across which nothing is fitted: {motion.breaks}': motion.breaks,
    }
    found = [text for text, applies in concerns.items() if applies]
    return found if fit.fault else [*found, *_doubts(motion, fit)]


def _doubts(motion: Motion, fit: Fit) -> Iterator[str]:
    """Yield what a user should know of a fit that is not refused."""
    model, best = fit.unknowns.model, fit.best
    if not (motion.lowest[model.states :].any() or motion.highest[model.states :].any()):
        yield 'every effort in the log is zero; the fit holds only if the motors were off'
    theta, rotors = np.split(outside(fit.unknowns, best), [model.parameters])
    if theta.any():
        names = ', '.join(np.array(model.parameter_names)[theta])
        heavy = theta[fit.unknowns.parts.payload][:1].any()
        yield (
            f'outside the range of theta.lower and theta.upper, on which the guard relies: {names}'
            + '; raise max_payload' * bool(heavy)
        )
    joints = np.array(model.input_names)
    if rotors.any():
        yield (
            f'the rotor inertia of {", ".join(joints[rotors])} is outside the range on which the '
            'guard relies; use the written description, or set drive.rotor_inertia'
        )
    if isinstance(model, Arm) and (poor := best.shares > POOR_FIT).any():
        yield f'much of the effort is unexplained at {", ".join(joints[poor])}'
    offsets = fit.unknowns.parts.offsets
    if (
        large := np.abs(best.values[offsets]) > _LARGE * fit.unknowns.basis.diagonal()[offsets]
    ).any():
        yield f'the torque offset of {", ".join(joints[large])} is a large share of its limit'
    improvable = best.share > _WORTH_LINKS and best.share > 1.5 * fit.least_share
    if isinstance(model, UrdfArm) and improvable and not fit.links:
        yield (
            'the links or the torque constants differ from the description, and the payload takes '
            'up some of that; fit a run without a payload with --links'
        )


def _links(arm: UrdfArm, fit: Fit) -> dict[str, dict[str, list[float]]]:
    """Return the ten parameters of what each joint carries, by the name of its child link."""
    part = fit.unknowns.parts.links
    corrections, deviations = (
        each[part].reshape(-1, 10) for each in (fit.best.values, fit.deviation)
    )
    return {
        joint.child: {
            'parameters': (link + correction).tolist(),
            'correction': correction.tolist(),
            'deviation': deviation.tolist(),
        }
        for joint, link, correction, deviation in zip(
            arm.chain.joints, arm.links, corrections, deviations, strict=True
        )
    }


def _table(summary: dict[str, Any], fit: Fit) -> list[str]:
    rows = []
    for index, name in enumerate(_names(fit)):
        deviation, unbounded = fit.deviation[index], fit.best.unbounded[index]
        remark = f'± {deviation:<8.2g} {"" if fit.determined[index] else "not determined"}'
        if fit.on_bound[index]:
            remark = f'on a bound (unbounded {unbounded:.2g}, deviation {deviation:.2g})'
        rows.append((name, fit.best.values[index], remark))
    for name, link in summary.get('links', {}).items():
        now = np.array(link['parameters'])
        before = now - link['correction']
        shift = np.linalg.norm(Body.of(now).centre - Body.of(before).centre)
        remark = f'± {link["deviation"][0]:<8.2g} was {before[0]:.4g}; centre moved {shift:.3f} m'
        rows.append((f'{name} mass', now[0], remark))
    width = max(len(name) for name, _, _ in rows)
    return [
        f'{name:<{width}} {round(value, 7) + 0:>11.4g} {remark}'.rstrip()
        for name, value, remark in rows
    ]

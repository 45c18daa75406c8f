"""The reported names, pose, units and noise, against the configuration."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from btmbrl_ros.doctor import signals
from btmbrl_ros.doctor.finding import ERROR, OK, WARNING, Finding, listed
from btmbrl_ros.doctor.heard import Message
from btmbrl_ros.models.urdf.model import UrdfArm
from btmbrl_ros.settings.config import Config
from btmbrl_ros.support.arrays import Array

#: A proposed bound is this many times the peak that a few seconds show. A peak of this many times
#: the bound is an error. A choice.
_MARGIN = 1.5
#: No bound is proposed below these, rad and rad/s: a moving arm is noisier. Choices.
_LEAST_BOUNDS = {'noise_bound': 1e-4, 'velocity_noise_bound': 1e-3}
#: What a ratio of the reported velocity to that of the positions is a sign of.
_RATIOS = {
    -1.0: 'they have the opposite sign',
    math.degrees(1): 'they seem to be in degrees a second',
    60 / math.tau: 'they seem to be in turns a minute',
    math.radians(1): 'the positions seem to be in degrees',
}
Tracks = Mapping[str, signals.Track]


def names(messages: Sequence[Message], tracks: Tracks, joints: Sequence[str]) -> Finding:
    """Say whether a topic's messages have all of the joints."""
    seen = list(dict.fromkeys(name for message in messages for name in message.names))
    if absent := [name for name in joints if name not in seen]:
        remedy = "give the driver's description as urdf, or set joints to those that it drives"
        if prefixes := _prefixes(joints, seen):
            remedy = (
                f"the driver's names begin with '{prefixes[1]:.60}' in place of '{prefixes[0]}'; "
                'give the description the same prefix (xacro_args), or set urdf to '
                'topic://robot_description'
            )
        return Finding(
            ERROR, 'names', f'{listed(absent)} never appeared among {listed(seen)}; {remedy}'
        )
    if unusable := [name for name in joints if name not in tracks]:
        return Finding(
            ERROR,
            'names',
            f'no finite position comes for {listed(unusable)}; the driver must give one for each '
            'name. Is its hardware active?',
        )
    order = [name for name in seen if name in joints]
    how = 'in order' if order == list(joints) else f'as {listed(order)}, and are matched by name'
    return Finding(OK, 'names', f'all {len(joints)} joints appear, {how}')


def _prefixes(joints: Sequence[str], seen: Sequence[str]) -> tuple[str, str] | None:
    """Return the start of our names and what the driver has there, if they differ only in that."""
    first = joints[0]
    for ours in ('', *(first[: i + 1] for i, letter in enumerate(first[:-1]) if letter in '_/')):
        stems = [name.removeprefix(ours) for name in joints]
        for theirs in (name.removesuffix(stems[0]) for name in seen if name.endswith(stems[0])):
            if all(theirs + stem in seen for stem in stems):
                return ours, theirs
    return None


def pose(tracks: Tracks, config: Config) -> Iterator[Finding]:
    """Judge the last pose. `tracks` has every joint, in order."""
    n, limits, model = len(tracks), config.limits, config.model
    q, lower, upper = np.array([t.q[-1] for t in tracks.values()]), *np.array(limits[:2])[:, :n]
    endless = isinstance(model, UrdfArm) and [j.kind == 'continuous' for j in model.chain.joints]

    def outside(q: Array) -> Array:
        q = q + math.tau * np.round((limits.middle[:n] - q) / math.tau) * endless
        return (q <= lower) | (q >= upper)

    if not outside(q).any():
        yield Finding(OK, 'pose', f'{listed(q.round(3).tolist())} is within the limits')
    elif np.abs(q[outside(q)]).max() > math.tau and not outside(np.radians(q)).any():
        yield Finding(
            ERROR,
            'units',
            f'the pose {listed(q.round(3).tolist())} is within the limits only if it is in '
            'degrees; the driver must report radians',
        )
    else:
        for j in np.flatnonzero(outside(q)):
            name = list(tracks)[j]
            yield Finding(
                ERROR,
                'pose',
                f'{name} is at {q[j]:.4g}, outside its limits of {lower[j]:g} to {upper[j]:g}; '
                f'move it inside, check its zero and sign, or change limits.{name}.'
                + ('lower' if q[j] <= lower[j] else 'upper'),
            )


def velocities(tracks: Tracks, config: Config) -> Iterator[Finding]:
    """Name the joints whose velocities are missing, or do not fit their positions."""
    if missing := [name for name, track in tracks.items() if np.isnan(track.v).any()]:
        yield Finding(
            WARNING,
            'velocities',
            f'missing for {listed(missing)}, so they are estimated from the positions, and the '
            'guard keeps a wider margin; let the driver publish them',
        )
    faults: dict[str, list[str]] = {}
    for name, track in tracks.items():
        peaks = (signals.noise(track.t, values) for values in (track.q, track.v))
        bounds = np.fmax(list(peaks), config.sampling[-2:])
        if (ratio := signals.velocity_ratio(track, *bounds)) != 1:
            faults.setdefault(_fault(ratio), []).append(name)
    for fault, joints in faults.items():
        yield Finding(
            ERROR,
            'velocities',
            f'those of {listed(joints)} do not fit the positions: {fault}; the driver must report '
            'radians and radians a second, or no velocities',
        )


def _fault(ratio: float) -> str:
    if math.isinf(ratio):
        return 'they tell of a motion, and the positions stand still'
    known = (cause for usual, cause in _RATIOS.items() if abs(ratio / usual - 1) < 0.2)
    return next(known, f'they are {ratio:.2g} times as large')


def noise(tracks: Tracks, config: Config) -> Iterator[Finding]:
    """Propose the two bounds. One that the user has chosen is never lowered."""
    sampling = config.sampling
    for name, field, what, unit, bound in (
        ('noise_bound', 'q', 'positions', 'rad', sampling.noise),
        ('velocity_noise_bound', 'v', 'velocities', 'rad/s', sampling.velocity_noise),
    ):
        peak = np.fmax.reduce([signals.noise(t.t, getattr(t, field)) for t in tracks.values()])
        if np.isnan(peak):
            # Unset, the bound on velocities would follow a new noise_bound.
            stays = f'the {what} show none to measure; {name} stays {bound:g}'
            yield Finding(OK, 'noise', stays, {name: bound})
            continue
        value = max(float(f'{_MARGIN * peak:.2g}'), _LEAST_BOUNDS[name])
        found = f'the {what} are off by up to {peak:.2g} {unit}, and {name} is {bound:g}'
        if peak > bound:
            level = ERROR if peak > _MARGIN * bound else WARNING
            yield Finding(level, 'noise', f'{found}; set it to {value:g}', {name: value})
        elif config.given.get(name) is None:
            yield Finding(OK, 'noise', f'{found}; {value:g} would fit', {name: value})
        else:
            yield Finding(OK, 'noise', found)

"""What in a configuration keeps the guard from its promise."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from btmbrl_ros.guard.authority import authority, box_states, loaded, payload_weights
from btmbrl_ros.guard.measured import kind_of_conditions
from btmbrl_ros.guard.model import (
    MOST_PARAMETERS,
    corners,
    difference_steps,
    driven_states,
    linearised,
)
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.settings.config import Config

#: The prediction keeps the rigid-body terms of one pose. It serves over this many radians.
_MOST_TRAVEL = 0.3
_FASTER = 'raise rate, or lower max_delay or guard.lost_samples'


def promise_warnings(config: Config) -> list[str]:
    """Return a line for each reason why the limits may not be kept."""
    if not config['guard.enabled']:
        return ['guard.enabled is false, so nothing keeps the state within the limits']
    model = config.model
    own = _arm(config, model) if isinstance(model, Arm) else _model(config)
    return [*own, *_simulator(config)]


def _arm(config: Config, arm: Arm) -> Iterator[str]:
    n, timing, effort = arm.inputs, config.sampling, config.effort()
    lower, upper = config.array('limits.lower'), config.array('limits.upper')
    motors, width = authority(config, arm), (upper - lower)[:n]
    speed = motors.speeds.max(axis=0)
    if config['limits.effort'] is None:
        yield 'limits.effort is unset, so the guard counts on motors that give any torque'
    for j in np.flatnonzero(motors.gravity >= effort).tolist():
        yield (
            f'limits.effort: {arm.joints[j]} has {effort[j]:g}, but gravity takes up to '
            f'{motors.gravity[j]:.3g}; it may fall past its limits'
        )
    if speed.max() < max(upper[n:].max(), -lower[n:].min()):
        yield (
            'limits.effort: too low for the Coriolis terms at the velocity limits, so the guard '
            f'keeps every joint below {speed.max():.3g}; a faster start may not be saved'
        )
    travel = speed * timing.horizon
    if (travel > np.minimum(_MOST_TRAVEL, width / 6)).any():
        j = int((travel / np.minimum(_MOST_TRAVEL, width / 6)).argmax())
        yield (
            f'rate and max_delay: {arm.joints[j]} moves {travel[j]:.2g} in the '
            f'{timing.horizon:.3g} s that the guard must foresee, too far to predict; {_FASTER}'
        )
    else:
        yield from _unforeseen(config, arm)
    noise = kind_of_conditions(arm).noise_gain * config['noise_bound']
    if noise > np.minimum(upper, -lower)[n:].min() / 4 or config['noise_bound'] > width.min() / 8:
        yield f'noise_bound: {config["noise_bound"]:g} leaves little of the box to move in'


def _unforeseen(config: Config, arm: Arm) -> Iterator[str]:
    """Warn where the unknown payload can use up a velocity range before any data arrive."""
    n, timing, weights = arm.inputs, config.sampling, payload_weights(config.prior, arm)
    blind = timing.delay + timing.period
    damping = blind * np.diag(config.array('theta.lower')[:n].clip(0))
    worst = np.zeros(n)
    for x in box_states(config.limits, 50):
        inertia, _, gravity = loaded(arm, weights, x)
        unknown = (gravity - gravity.mean(axis=0))[..., None]
        worst = np.maximum(worst, np.abs(np.linalg.solve(inertia + damping, unknown)).max(0)[:, 0])
    speed = np.minimum(config.array('limits.upper'), -config.array('limits.lower'))[n:]
    if (blind * worst > 2 * speed).any():
        j = int((worst / speed).argmax())
        yield (
            f'max_payload: the unknown payload can take {arm.joints[j]} past its velocity limit '
            'before the guard can answer; lower it, or raise rate'
        )


def _model(config: Config) -> Iterator[str]:
    model, horizon = config.model, config.sampling.horizon
    thetas, driven, steps = (
        corners(config),
        driven_states(config.model, config.limits),
        difference_steps(config.limits),
    )
    samples = [linearised(model, x, thetas, steps) for x in box_states(config.limits, 50)]
    drift, jacobian, gain = (np.array(part) for part in zip(*samples, strict=True))
    names, effort = model.state_names, np.minimum(config.effort(), 1e12)
    reached = (np.abs(jacobian @ gain[:, None]) > 0).any(axis=(0, 1, 3))
    for i in np.flatnonzero(~driven & ~reached):
        yield f'{names[i]} is more than two integrations from the input; its limits are not guarded'
    weak = (np.abs(drift).max(axis=1) > np.abs(gain) @ effort).any(axis=0)
    for i in np.flatnonzero(driven & weak):
        yield f'limits.effort: too low to stop {names[i]} everywhere in the box, for every θ'
    width = config.array('limits.upper') - config.array('limits.lower')
    unsure = driven & (horizon * np.ptp(drift, axis=1).max(axis=0) > width)
    if unsure.any() or horizon * np.abs(np.linalg.eigvals(jacobian)).max() > 1:
        yield (
            f'rate and max_delay: the model changes too much in the {horizon:.3g} s that the guard '
            f'must foresee; {_FASTER}, or narrow the range of θ'
        )
    if np.count_nonzero(np.ptp(thetas, axis=1)) > MOST_PARAMETERS:
        yield f'the guard tries only {thetas.shape[1]} corners of the range of θ'


def _simulator(config: Config) -> Iterator[str]:
    for given, covered in (('plant.delay', 'max_delay'), ('plant.noise', 'noise_bound')):
        if config['plant.backend'] != 'hardware' and config[given] > config[covered]:
            yield f'{given}: {config[given]:g} is more than {covered}, {config[covered]:g}'

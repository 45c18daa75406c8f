"""What in a configuration keeps the guard from its promise."""

from collections.abc import Iterator

import numpy as np

from btmbrl_ros.assembly.parts import build_backups, joint_impedance
from btmbrl_ros.guard.arm.promise import arm_reasons, sagging_links, weak_hold
from btmbrl_ros.guard.predictive.promise import model_reasons, slow_search, unsafe_start
from btmbrl_ros.models.urdf.model import UrdfArm
from btmbrl_ros.settings.config import Config


def promise_warnings(config: Config) -> list[str]:
    """Return a line for each reason why the limits may not be kept."""
    if not config['guard.enabled']:
        return ['guard.enabled is false, so nothing keeps the state within the limits']
    task, sampling, backups = config.task, config.sampling, build_backups(config)
    hardware = config['plant.backend'] == 'hardware'
    if backups is None:
        lines = [line for _, line in arm_reasons(task, sampling)]
        if (gains := joint_impedance(config)) is not None:
            lines += [*weak_hold(task, sampling, gains), *sagging_links(task, gains)]
        lines += [*_idle_planes(config), *_overruled(config)]
    else:
        lines = [*model_reasons(task, sampling, backups)]
        if hardware:
            lines += slow_search(task, sampling, backups)
        else:
            lines += unsafe_start(task, sampling, backups, config.array('plant.x0'))
    return lines if hardware else [*lines, *_simulator(config)]


def _idle_planes(config: Config) -> Iterator[str]:
    """Name each plane that holds no link."""
    workspace = config.workspace
    if workspace is None:
        return
    for k in range(len(workspace.planes)):
        if k not in workspace.pairs[1]:
            yield (
                f'workspace.planes: plane {k + 1} has no effect, since no controlled joint moves '
                'one of workspace.links across it'
            )


def _overruled(config: Config) -> Iterator[str]:
    """A file that states the prior, as a listing does, leaves `max_payload` without effect."""
    model, stated = config.model, config.given.get('max_payload')
    if isinstance(model, UrdfArm) and stated and config.given.get('theta.upper'):
        heaviest = config['theta.upper'][model.states]
        if heaviest < stated * (1 - 1e-9):
            yield (
                f'max_payload has no effect, since theta.upper is set, and ends at {heaviest:g} '
                'kg; remove theta.lower and theta.upper'
            )


def _simulator(config: Config) -> Iterator[str]:
    """Name what the simulated plant does, and the controller is not told to expect."""
    sampling, noise = config.sampling, config['plant.noise']
    late = config['plant.delay'] + config['plant.torque_lag']
    of_position = noise + config['plant.position_step'] / 2
    of_velocity = (
        noise if config['plant.velocity_noise'] is None else config['plant.velocity_noise']
    )
    of_velocity += config['plant.velocity_step'] / 2
    cases = [
        ('plant.delay and plant.torque_lag', late, 'max_delay', sampling.delay),
        ('plant.noise and plant.position_step', of_position, 'noise_bound', sampling.noise),
    ]
    if of_velocity != noise or config['velocity_noise_bound'] is not None:
        what = "the velocities' noise and plant.velocity_step"
        cases.append((what, of_velocity, 'velocity_noise_bound', sampling.velocity_noise))
    for what, given, name, covered in cases:
        if given > covered * (1 + 1e-9):
            yield f'{what} come to {given:g}, which is more than {name}, {covered:g}'
    if (config.per_joint('plant.effort_rate', np.inf) < config.limits.effort_rate).any():
        yield 'plant.effort_rate: the guard plans with faster changes; set limits.effort_rate'

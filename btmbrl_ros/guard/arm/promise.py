"""What in a configuration keeps the guard of an arm from its promise."""

from collections.abc import Iterator

import numpy as np

from btmbrl_ros.guard.arm.authority import authority, box_states
from btmbrl_ros.guard.arm.constants import BREAKAWAY
from btmbrl_ros.guard.arm.impedance import Impedance, hold
from btmbrl_ros.guard.arm.model.sensing import bandwidth, observer_lag
from btmbrl_ros.guard.arm.planes import lost_height, most_room
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array

#: The rigid-body terms of one pose serve over this many radians. Empirical.
_MOST_TRAVEL = 0.3
#: From a start, the guard takes about this many times `Sampling.lateness` to catch an unknown
#: payload. Empirical.
_CATCHING = 5.0
#: The guard copes with a joint that is up to this many times lighter with the others free than with
#: them locked. Empirical.
_MOST_COUPLING = 70.0
FASTER = 'raise rate, or lower max_delay or guard.lost_samples'
_HOLD = 'hardware.stiffness and hardware.damping: if the plant node dies,'
_STIFFER = 'set drive.rotor_inertia, which allows higher gains, or lower max_payload'


def weak_hold(task: Task, sampling: Sampling, impedance: Impedance) -> Iterator[str]:
    """Warn where the trajectory controller's hold may not keep the limits after a crash."""
    arm, stop, motors = task.model, hold(task, impedance), authority(task, sampling)
    assert isinstance(arm, Arm)
    speed = motors.speeds.max(axis=0)
    needed = motors.gravity * stop.compliance
    for ratio, outcome in (
        (needed / stop.most_room, 'may sag past a position limit'),
        (motors.gravity / stop.damping / speed, 'may sag faster than its velocity limit'),
    ):
        if ratio.max() > 1:
            yield f'{_HOLD} {arm.joints[ratio.argmax()]} {outcome}; {_STIFFER}'
            return


def sagging_links(task: Task, impedance: Impedance) -> Iterator[str]:
    """Warn where the trajectory controller's hold may need more height than the guard leaves it."""
    arm, workspace, stop = task.model, task.workspace, hold(task, impedance)
    if workspace is None:
        return
    assert isinstance(arm, Arm)
    rest, most, sags = np.zeros(arm.inputs), most_room(workspace), []
    for theta in arm.heaviest(*task.unknowns[:2]):
        for pose in workspace.clear_poses[:30]:
            inertia, _, weight = (term[0] for term in arm.rigid(task.at_rest(pose)[None], theta))
            heights, gradients, _ = workspace.motion(pose, rest)
            sag = lost_height(gradients, stop.room(weight, inertia, rest))
            sags.append(sag - np.maximum(heights, most))
    worst = np.max(sags, axis=0) - workspace.clearance
    if worst.max() > 0:
        link, plane = workspace.names(int(worst.argmax()))
        yield f'{_HOLD} {link} may sag past {plane}; {_STIFFER}'


def arm_reasons(task: Task, timing: Sampling) -> Iterator[tuple[str, str]]:
    """Give each reason why the guard may not keep the limits: a word for its kind, and a line."""
    arm = task.model
    assert isinstance(arm, Arm)
    n, (lower, upper, effort, *_) = arm.inputs, task.limits
    motors, width = authority(task, timing), (upper - lower)[:n]
    speed, slowest = motors.speeds.max(axis=0), np.minimum(upper, -lower)[n:]
    if np.isinf(effort).any():
        yield (
            'unlimited',
            'limits.effort is unset, so the guard counts on motors that give any torque',
        )
    for j in np.flatnonzero(motors.gravity >= effort).tolist():
        yield (
            'weak',
            (
                f'limits.effort: {arm.joints[j]} has {effort[j]:g}, but gravity takes up to '
                f'{motors.gravity[j]:.3g}; it may fall past its limits'
            ),
        )
    lowered = np.flatnonzero(speed < task.limits.fastest)
    if lowered.size:
        kept = ', '.join(f'{arm.joints[j]} below {speed[j]:.3g}' for j in lowered)
        yield (
            'coriolis',
            (
                'limits.effort: too low for the Coriolis terms at the velocity limits, so the '
                f'guard keeps {kept}; a faster start may not be saved'
            ),
        )
    travel = speed * timing.horizon
    if (travel > np.minimum(_MOST_TRAVEL, width / 6)).any():
        j = int((travel / np.minimum(_MOST_TRAVEL, width / 6)).argmax())
        yield (
            'slow',
            (
                f'rate and max_delay: {arm.joints[j]} moves {travel[j]:.2g} in the '
                f'{timing.horizon:.3g} s that the guard must foresee, too far to predict; {FASTER}'
            ),
        )
    elif not arm.known_gain:
        yield from _too_quick(task, timing, arm)
        if (ratios := _locked_to_free(task, timing, arm)).max() > _MOST_COUPLING:
            yield (
                'in line',
                (
                    f'drive.rotor_inertia: {arm.joints[ratios.argmax()]} may be so light, with the '
                    'other joints free, that a small error of the model spins it past its limits; '
                    'set drive.rotor_inertia, or lower max_payload'
                ),
            )
    if timing.velocity_noise > slowest.min() / 4 or timing.noise > width.min() / 8:
        name = 'noise_bound' if timing.noise >= timing.velocity_noise else 'velocity_noise_bound'
        yield (
            'noisy',
            f'{name}: {max(timing.noise, timing.velocity_noise):g} leaves little room to move in',
        )


def _locked_to_free(task: Task, timing: Sampling, arm: Arm) -> Array:
    """Return the most by which each joint's inertia falls as the others are set free, for the
    heaviest payloads and the lightest rotors.

    Large torques on a light link, as between two roll joints in line, all but cancel. Their errors
    do not.
    """
    (lower, upper, _), states = task.unknowns, box_states(task.limits)
    thetas = arm.heaviest(lower, np.append(upper[: arm.parameters], lower[arm.parameters :]))
    inertia = np.concatenate([arm.rigid(states, theta).inertia for theta in thetas])
    inertia = inertia + timing.lateness * np.diag(lower[: arm.inputs])
    return np.asarray((inertia * np.linalg.inv(inertia)).diagonal(0, 1, 2).max(axis=0))


def _too_quick(task: Task, timing: Sampling, arm: Arm) -> Iterator[tuple[str, str]]:
    """Warn where a fall at a start, or a joint that breaks away, may outrun the guard."""
    n, prior, limits = arm.inputs, task.unknowns, task.limits
    catching, late = _CATCHING * timing.lateness, timing.delay + timing.period
    lag = observer_lag(timing, bandwidth(timing, timing.velocity_noise))
    floor, loads = arm.lightest(prior.lower), arm.heaviest(*prior[:2])[:, 2 * n : arm.parameters]
    falling, fallen, flung, sagging = np.zeros((4, n))
    for x in box_states(limits, 30):
        inertia, _, gravity = arm.rigid_parts(x)
        lightest = np.tensordot(floor, inertia, 1)
        mobility = np.linalg.inv(lightest + late * np.diag(prior.lower[:n])).diagonal()
        flung = np.maximum(flung, BREAKAWAY * prior.upper[n : 2 * n] * mobility * late**2 / 2)
        damped = lightest + catching * np.diag(prior.lower[:n])
        loaded = damped + np.tensordot(loads, inertia[1:11], 1)
        rates = np.abs(np.linalg.solve(loaded, (loads @ gravity[1:11])[..., None])[..., 0])
        falling = np.maximum(falling, catching * rates.max(axis=0))
        # The joint goes on until the observer's M has grown to the loaded inertia, by an e-fold
        # in each lag at least.
        heavier = np.linalg.inv(damped).diagonal() / np.linalg.inv(loaded).diagonal(0, 1, 2)
        stopping = catching + np.log(np.maximum(heavier, 1)) * lag
        fallen = np.maximum(fallen, (rates * stopping**2 / 2).max(axis=0))
        weights = gravity[0] + loads @ gravity[1:11]
        rates = np.abs(np.linalg.solve(loaded, weights[..., None])[..., 0])
        sagging = np.maximum(
            sagging, (rates * np.abs(weights) / limits.effort_rate / 2).max(axis=0)
        )
    speed = np.minimum(limits.upper, -limits.lower)[n:]
    # Falling through a sixth of the range counts like reaching the speed limit.
    falling = np.maximum(falling, speed * fallen / (limits.width[:n] / 6))
    falls, flies, sags = (arm.joints[(v / speed).argmax()] for v in (falling, flung, sagging))
    if (sagging > speed).any():
        yield (
            'sags',
            (
                f'limits.effort_rate: from zero torque, {sags} can fall past a limit before '
                'the motors carry the arm; raise the rate if the driver allows, or start from a '
                'pose that needs little torque'
            ),
        )
    if (falling > speed).any():
        yield (
            'falls',
            (
                f'max_payload: at a start, an unknown payload can take {falls} past a limit '
                'before the guard has caught it; lower max_payload, put the load into the '
                'description, set drive.rotor_inertia, or raise rate'
            ),
        )
    if (flung > speed).any():
        yield (
            'flung',
            (
                f'drive.rotor_inertia: {flies} may be so light beside its dry friction that it '
                'passes its velocity limit as it breaks away; set drive.rotor_inertia, give it '
                'damping in the description, or lower theta.upper'
            ),
        )

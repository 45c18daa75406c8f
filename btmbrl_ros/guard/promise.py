"""What in a configuration keeps the guard from its promise."""

import time
from collections.abc import Iterator

import numpy as np

from btmbrl_ros.guard.authority import authority, box_states
from btmbrl_ros.guard.history import History
from btmbrl_ros.guard.impedance import Impedance, hold
from btmbrl_ros.guard.observer import BREAKAWAY, GROWTH
from btmbrl_ros.guard.planes import lost_height, most_room
from btmbrl_ros.guard.predictive.backups import Backups
from btmbrl_ros.guard.predictive.search import PredictiveFilter, no_way_back
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.scaled import MOST_PARAMETERS, uncertain
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array

#: The rigid-body terms of one pose serve over this many radians. Empirical.
_MOST_TRAVEL = 0.3
#: From a start, the guard takes about this many times `Sampling.lateness` to catch an unknown
#: payload. Empirical.
_CATCHING = 5.0
#: How many steps the search for a way back from a start gets. A choice.
_SEARCHES = 5
_FASTER = 'raise rate, or lower max_delay or guard.lost_samples'
_HOLD = 'hardware.stiffness and hardware.damping: if the plant node dies,'
_STIFFER = 'set drive.rotor_inertia, which allows higher gains, or lower max_payload'


def reasons(task: Task, sampling: Sampling) -> list[str]:
    """Return a line for each reason why the guard may not keep the limits."""
    model = task.model
    return list(_arm(task, sampling, model) if isinstance(model, Arm) else _model(task, sampling))


def unsafe_start(task: Task, sampling: Sampling, x: Array) -> Iterator[str]:
    """Warn where the guard of a model that is not an arm has no way back from the state x."""
    if isinstance(task.model, Arm) or not (backups := Backups(task, sampling)).certified:
        return
    search, effort = _search(task, backups, sampling)
    verdict = search.nearest(x, 0 * effort, -effort, effort)
    for _ in range(_SEARCHES):
        if verdict.used.max() > 1 or verdict.doubt:
            verdict = search.nearest(x, verdict.u, -effort, effort)
    if verdict.used.max() > 1:
        name = task.model.state_names[verdict.used.argmax()]
        yield f'plant.x0: the guard knows no input that keeps {name} within its limits for every θ'
    elif verdict.doubt:
        yield f'plant.x0: from there, {verdict.doubt}'


def slow_search(task: Task, sampling: Sampling) -> Iterator[str]:
    """Warn where the guard of a model that is not an arm takes this computer too long.

    It is timed in a corner of the box, where it has the most to do.
    """
    if isinstance(task.model, Arm):
        return
    search, effort = _search(task, Backups(task, sampling), sampling)
    start = time.perf_counter()
    search.nearest(task.limits.inner()[1], effort, -effort, effort)
    if (seconds := time.perf_counter() - start) > sampling.delay:
        yield (
            f'max_delay: near a limit the guard takes this computer about {seconds:.2g} s, which '
            f'{sampling.delay:g} s does not cover; raise max_delay, and lower rate to match'
        )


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


def _arm(task: Task, timing: Sampling, arm: Arm) -> Iterator[str]:
    n, (lower, upper, effort, *_) = arm.inputs, task.limits
    motors, width = authority(task, timing), (upper - lower)[:n]
    speed, slowest = motors.speeds.max(axis=0), np.minimum(upper, -lower)[n:]
    if np.isinf(effort).any():
        yield 'limits.effort is unset, so the guard counts on motors that give any torque'
    for j in np.flatnonzero(motors.gravity >= effort).tolist():
        yield (
            f'limits.effort: {arm.joints[j]} has {effort[j]:g}, but gravity takes up to '
            f'{motors.gravity[j]:.3g}; it may fall past its limits'
        )
    lowered = np.flatnonzero(speed < task.limits.fastest)
    if lowered.size:
        kept = ', '.join(f'{arm.joints[j]} below {speed[j]:.3g}' for j in lowered)
        yield (
            'limits.effort: too low for the Coriolis terms at the velocity limits, so the guard '
            f'keeps {kept}; a faster start may not be saved'
        )
    travel = speed * timing.horizon
    if (travel > np.minimum(_MOST_TRAVEL, width / 6)).any():
        j = int((travel / np.minimum(_MOST_TRAVEL, width / 6)).argmax())
        yield (
            f'rate and max_delay: {arm.joints[j]} moves {travel[j]:.2g} in the '
            f'{timing.horizon:.3g} s that the guard must foresee, too far to predict; {_FASTER}'
        )
    else:
        yield from _too_quick(task, timing, arm)
    if timing.velocity_noise > slowest.min() / 4 or timing.noise > width.min() / 8:
        name = 'noise_bound' if timing.noise >= timing.velocity_noise else 'velocity_noise_bound'
        yield f'{name}: {max(timing.noise, timing.velocity_noise):g} leaves little room to move in'


def _too_quick(task: Task, timing: Sampling, arm: Arm) -> Iterator[str]:
    """Warn where a fall at a start, or a joint that breaks away, may outrun the guard."""
    n, prior, limits = arm.inputs, task.unknowns, task.limits
    if arm.known_gain:
        return
    catching, late = _CATCHING * timing.lateness, timing.delay + timing.period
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
        # The joint goes on until the observer's M has grown to the loaded inertia.
        heavier = np.linalg.inv(damped).diagonal() / np.linalg.inv(loaded).diagonal(0, 1, 2)
        stopping = catching + np.log(np.maximum(heavier, 1)) / GROWTH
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
            f'limits.effort_rate: from zero torque, {sags} can fall past a limit before '
            'the motors carry the arm; raise the rate if the driver allows, or start from a pose '
            'that needs little torque'
        )
    if (falling > speed).any():
        yield (
            f'max_payload: at a start, an unknown payload can take {falls} past a limit '
            'before the guard has caught it; lower max_payload, put the load into the '
            'description, set drive.rotor_inertia, or raise rate'
        )
    if (flung > speed).any():
        yield (
            f'drive.rotor_inertia: {flies} may be so light beside its dry friction that it passes '
            'its velocity limit as it breaks away; set drive.rotor_inertia, give it damping in '
            'the description, or lower theta.upper'
        )


def _search(task: Task, backups: Backups, sampling: Sampling) -> tuple[PredictiveFilter, Array]:
    """Return a new filter, and its finite limit on the input."""
    search = PredictiveFilter(task, backups, sampling, History(sampling, task.model.inputs))
    return search, backups.system.effort * backups.system.unit


def _model(task: Task, sampling: Sampling) -> Iterator[str]:
    backups = Backups(task, sampling)
    system = backups.system
    if sampling.horizon * system.fastest > 1:
        yield (
            f'rate and max_delay: the model changes too much in the {sampling.horizon:.3g} s that '
            f'the guard must foresee; {_FASTER}, or narrow the range of θ'
        )
    if not backups.certified:
        yield (
            'the guard finds no state in which one regulator holds the model for every θ: '
            f'{no_way_back(backups)}; narrow the range of θ, or raise limits.effort or rate'
        )
    if uncertain(task.prior) > MOST_PARAMETERS:
        yield f'the guard tries only {len(system.corners)} corners of the range of θ'
    if np.isfinite(task.limits.effort_rate).any():
        yield (
            'limits.effort_rate is kept, but only for an arm does the guard plan with it, so the '
            'state may pass its limits; make the input a state, and its rate the input'
        )

"""What in a configuration keeps the predictive filter from its promise."""

import time
from collections.abc import Iterator

import numpy as np

from btmbrl_ros.guard.arm.promise import FASTER
from btmbrl_ros.guard.history import History
from btmbrl_ros.guard.predictive.backups import Backups
from btmbrl_ros.guard.predictive.search import PredictiveFilter, no_way_back
from btmbrl_ros.problem.sampling import Sampling
from btmbrl_ros.problem.scaled import MOST_PARAMETERS, uncertain
from btmbrl_ros.problem.task import Task
from btmbrl_ros.support.arrays import Array

#: How many steps the search for a way back from a start gets. A choice.
_SEARCHES = 5


def model_reasons(task: Task, sampling: Sampling, backups: Backups) -> Iterator[str]:
    """Give a line for each reason why the guard may not keep the limits."""
    system = backups.system
    if sampling.horizon * system.fastest > 1:
        yield (
            f'rate and max_delay: the model changes too much in the {sampling.horizon:.3g} s that '
            f'the guard must foresee; {FASTER}, or narrow the range of θ'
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


def unsafe_start(task: Task, sampling: Sampling, backups: Backups, x: Array) -> Iterator[str]:
    """Warn where the guard has no way back from the state x."""
    if not backups.certified:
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


def slow_search(task: Task, sampling: Sampling, backups: Backups) -> Iterator[str]:
    """Warn where the guard takes this computer too long.

    It is timed in a corner of the box, where it has the most to do.
    """
    search, effort = _search(task, backups, sampling)
    start = time.perf_counter()
    search.nearest(task.limits.inner()[1], effort, -effort, effort)
    if (seconds := time.perf_counter() - start) > sampling.delay:
        yield (
            f'max_delay: near a limit the guard takes this computer about {seconds:.2g} s, which '
            f'{sampling.delay:g} s does not cover; raise max_delay, and lower rate to match'
        )


def _search(task: Task, backups: Backups, sampling: Sampling) -> tuple[PredictiveFilter, Array]:
    """Return a new filter, and its finite limit on the input."""
    search = PredictiveFilter(task, backups, sampling, History(sampling, task.model.inputs))
    return search, backups.system.effort * backups.system.unit

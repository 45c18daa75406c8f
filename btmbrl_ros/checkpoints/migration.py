"""From what an earlier release stored, or a run with another prior, to what this one restores.

Version 2 added the extras of a described arm, the guard's observer and the simulated motors. From
version 1 they start at their first guess, and all that was learned is kept. Version 3 added paths,
and a state to the learner's observer, which starts from the next sample. Version 4 added the law
`trajectories`, and the way back of a guard whose model is not an arm; that is found anew. Version 5
gave the estimator of a described arm filters in place of its open window, and the delay as a last
unknown. The filters start empty, and the delay at its first guess. It also gave an arm's guard a
new memory, which takes over what the old one had learned. Its observer starts from the next sample.
"""

from collections.abc import Mapping

import numpy as np

from btmbrl_ros.checkpoints.schema import State
from btmbrl_ros.problem.bounds import Prior
from btmbrl_ros.support.arrays import Array

#: Version 1 counted the guard's times in this many seconds.
_TICK = 1e-7
#: The defaults that version 2 changed. A run that version 1 saved goes on under the new ones.
NEW_DEFAULTS = ('estimator.window', 'theta.upper', 'cost.r')
_POSTERIORS = ('law.belief.', 'law.rival.')
#: What the estimator of a described arm kept of its window, up to version 4.
_OPEN_WINDOW = ('law.intervals', 'law.last_u')
#: What that estimator has kept of its velocities' lag, since version 5.
_VELOCITY_LAG = 'velocity_lag.'
#: The ends of the keys that version 2 added, and of those that it made longer.
_ADDED = ('law.extras', 'law.deviation', 'law.excess', 'plant.drive')
_LENGTHENED = ('.mean', '.deviation', '.y_f', '.covariance', 'law.theta')
#: The parts that versions 3 and 4 added.
_LATER_PARTS = ('path', 'way_back', 'waits')


def from_version_1(state: Mapping[str, Array], fresh: Mapping[str, Array]) -> State:
    """Return a state with the keys and shapes of `fresh`, which is that of a new object."""
    new = dict(state)
    for key, value in fresh.items():
        stem = key.rpartition('.')[0]
        if key.endswith('history.durations') and f'{stem}.ticks' in state:
            new[key] = _over(value, state[f'{stem}.ticks'][: len(value)] * _TICK)
        elif key.endswith('history.torques') and key in state:
            new[key] = state[key][np.minimum(np.arange(len(value)), len(state[key]) - 1)]
        elif key not in state and key.endswith(_ADDED):
            new[key] = value
        elif key in state and key.endswith(_LENGTHENED):
            new[key] = _over(value, state[key])
    for key in fresh:
        stem = key.rpartition('.')[0]
        if key.endswith('law.deviation') and f'{stem}.belief.deviation' in new:
            new[key] = new[f'{stem}.belief.deviation'][: len(fresh[key])]
        elif key.endswith('law.theta') and state.get(f'{stem}.job.inputs', np.zeros(0)).size:
            added = new[key][len(state[key]) :]  # A round under way holds (s, θ̂).
            new[f'{stem}.job.inputs'] = np.append(state[f'{stem}.job.inputs'], added)
    return new


def with_filters(state: Mapping[str, Array], fresh: Mapping[str, Array]) -> State:
    """Return a state whose estimator has the filters and the unknowns of the one in `fresh`."""
    filters = {key: value for key, value in fresh.items() if 'law.filters.' in key}
    windows = [key for key in state if key.endswith(_OPEN_WINDOW)]
    if not (filters and windows):
        return dict(state)
    new = {key: value for key, value in state.items() if key not in windows}
    for key in new.keys() & fresh.keys():
        if any(stem in key for stem in _POSTERIORS):
            new[key] = _over(fresh[key], state[key])
    return new | filters


def with_velocity_lag(state: Mapping[str, Array], fresh: Mapping[str, Array]) -> State:
    """Return a state whose estimator knows of lagging velocities, if the one in `fresh` does."""
    added = {key: value for key, value in fresh.items() if _VELOCITY_LAG in key}
    return dict(state) if added.keys() & state.keys() else {**state, **added}


def migrated(state: Mapping[str, Array], fresh: Mapping[str, Array]) -> State:
    """Return the state of a guard, or of a loop that has one, from any version. A part that came
    later is as in `fresh`."""
    if any(key.endswith('history.ticks') for key in state):
        state = from_version_1(state, fresh)
    state = with_filters(state, fresh)
    state = with_velocity_lag(state, fresh)
    state = _with_measuring_guard(state, fresh)
    for part in _LATER_PARTS:
        if not any(part in key.split('.') for key in state):
            state = {**{key: fresh[key] for key in fresh if part in key.split('.')}, **state}
    return dict(state)


def _with_measuring_guard(state: Mapping[str, Array], fresh: Mapping[str, Array]) -> State:
    """Return a state whose guard has the keys of version 5."""
    guard = next(key for key in fresh if key.endswith('commanded')).removesuffix('commanded')
    if guard + 'pressing' in state:
        return dict(state)
    new = {**state, guard + 'pressing': np.array(0.0)}
    new[guard + 'counts'] = _over(fresh[guard + 'counts'], state[guard + 'counts'])
    if guard + 'arm.measuring' not in fresh:
        return new
    new |= {key: value for key, value in fresh.items() if key.startswith(guard + 'arm.')}
    if guard + 't' in state:  # The arm may be in mid-motion.
        new[guard + 'arm.measuring'] = np.array(False)
    if guard + 'observer.filter.mean' in state:
        # The old belief is in deviations of the prior, and has two weights for the delay.
        old, belief = guard + 'observer.filter.', guard + 'arm.memory.identified.belief.'
        count = len(state[old + 'mean']) - len(fresh[guard + 'history.torques'][0]) - 2
        scale = np.sqrt(fresh[belief + 'covariance'].diagonal()[:count])
        mean = fresh[belief + 'mean'][:count] + scale * state[old + 'mean'][:count]
        covariance = state[old + 'covariance'][:count, :count] * np.outer(scale, scale)
        new[belief + 'mean'] = _over(fresh[belief + 'mean'], mean)
        new[belief + 'covariance'] = _over(fresh[belief + 'covariance'], covariance)
    return new


def under_prior(state: Mapping[str, Array], before: Array, prior: Prior) -> State:
    """Return the state of a least-squares estimator for a prior whose deviations were `before`.

    The posteriors' hidden unknowns come after those of the prior, and keep their own.
    """
    new = dict(state)
    scale = prior.deviation
    count = len(scale)
    ratio = np.ones(len(state['law.belief.mean']))
    ratio[:count] = np.divide(scale, before, out=np.zeros(count), where=before > 0)
    for stem in _POSTERIORS:
        y_f = state[stem + 'y_f'] * np.outer(ratio, ratio)
        covariance = np.linalg.inv(np.eye(len(ratio)) + y_f)
        mean = state[stem + 'mean'].copy()
        mean[:count] = np.where(ratio[:count] > 0, mean[:count], prior.initial)
        hidden = state[stem + 'deviation'] / np.sqrt(state[stem + 'covariance'].diagonal())
        new[stem + 'y_f'] = y_f
        new[stem + 'covariance'] = covariance
        new[stem + 'mean'] = mean
        new[stem + 'deviation'] = np.append(scale, hidden[count:]) * np.sqrt(covariance.diagonal())
    estimate = np.clip(new['law.belief.mean'][:count], prior.lower, prior.upper)
    new['law.theta'], new['law.extras'] = np.split(estimate, [len(state['law.theta'])])
    new['law.deviation'] = new['law.belief.deviation'][:count]
    new['law.excess'] = np.zeros(count)
    return new


def _over(fresh: Array, old: Array) -> Array:
    """Return `fresh` with `old` laid over its first elements. One that does not fit is kept."""
    if old.ndim != fresh.ndim or any(np.greater(old.shape, fresh.shape)):
        return old
    new = fresh.copy()
    new[tuple(map(slice, old.shape))] = old
    return new

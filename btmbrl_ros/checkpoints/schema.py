"""The schema of a checkpoint: every key of format version 5, and the attribute that holds it.

In each table, the key on the left is in users' files and never changes. The attribute on the right
is free to. An attribute that holds a part with a table of its own gives the keys `key.…`, or under
an empty key that table's own; a record gives `key.field`, and None no key. Any other is a number, a
flag, text or an array. Times are in seconds unless said otherwise.

To store other data, or the same under another key, raise `archive.VERSION`, convert the older
versions in `migration.py`, and add a sample to `test/data`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from btmbrl_ros.compiling.records import leaves, mapped
from btmbrl_ros.estimation.concurrent_learning import ConcurrentLearning
from btmbrl_ros.estimation.estimator import Estimator
from btmbrl_ros.estimation.filtered_window import FilteredWindow
from btmbrl_ros.estimation.least_squares import LeastSquares
from btmbrl_ros.estimation.posterior import Posterior
from btmbrl_ros.estimation.velocity_lag import VelocityLag
from btmbrl_ros.estimation.window import PlainWindow
from btmbrl_ros.guard.arm.filter import ArmFilter
from btmbrl_ros.guard.fallback import ArmHold, Fallback, ModelHold
from btmbrl_ros.guard.history import History
from btmbrl_ros.guard.predictive.search import PredictiveFilter
from btmbrl_ros.guard.predictive.set_membership import PossibleParameters
from btmbrl_ros.guard.safety_filter import SafetyFilter
from btmbrl_ros.learning.bellman_extrapolation.actor_critic import BellmanExtrapolation
from btmbrl_ros.learning.learner import Learner
from btmbrl_ros.learning.policy_iteration.actor_critic import PolicyIteration
from btmbrl_ros.learning.supervisor import Supervisor
from btmbrl_ros.learning.time_slicing import SlicedJob
from btmbrl_ros.learning.trajectories.actor_critic import TrajectoryLearning
from btmbrl_ros.paths.departure import Departure
from btmbrl_ros.paths.follower import Follower
from btmbrl_ros.problem.metrics import Metrics
from btmbrl_ros.support.arrays import Array

State = dict[str, Array]
Table = Mapping[str, str]

#: The part `estimator`.
ESTIMATOR = {
    'law': 'law',
    'goal': 'goal',
    't': '_t',  # The last sample.
    'x': '_x',
    'velocity_lag': '_lag',
}
VELOCITY_LAG = {'': '_memory', 't': '_t'}
LEAST_SQUARES = {
    'theta': 'theta',
    'extras': 'extras',
    'deviation': 'deviation',  # Of θ̂ and then the extras, like the next.
    'excess': 'excess',  # How far the data are beyond the prior range.
    'full_rank': 'full_rank',
    'belief': '_posterior',  # Of θ, the extras and the window's hidden unknowns.
    'rival': '_alternative',  # The posterior for a θ that has changed,
    'lead': '_evidence',  # and for how long it has explained the motion better.
    'noise_factor': '_noise_factor',
    '': '_window',  # The open window,
    'span': '_span',  # and its length.
}
PLAIN_WINDOW = {
    'intervals': '_intervals',  # Rows of (dt, x before, x after, u),
    'last_u': '_last_u',  # and the torque before them.
}
FILTERED_WINDOW = {'filters': '_filters'}
POSTERIOR = {
    'deviation': 'deviation',
    'excitation': 'excitation',
    'mean': 'mean',
    'y_f': '_y_f',  # This and the covariance are in deviations of the prior.
    'covariance': 'covariance',
}
CONCURRENT_LEARNING = {
    'theta': 'theta',
    'deviation': 'deviation',
    'excitation': 'excitation',
    'full_rank': 'full_rank',
    'stopped': 'stopped',
    'y': '_y',
    'residual': '_residual',  # s − s⁰ − G_f
    'y_f': '_y_f',
    'x_f': '_x_f',
    'z_f': '_z_f',  # The integral of the residual's square.
}

#: The part `learner`.
LEARNER = {
    'law': 'law',
    'mode': 'mode',
    'goal': 'goal',
    'supervisor': '_supervisor',
    'fallback': '_fallback',
    'offset': '_observed',
    't': '_t',
    'smooth': '_smooth',  # The last state, with smoothed velocities.
    'u': '_u',  # The last torque,
    'step': '_step',  # and on a path, what is left of its step at the take-over.
    'wait': '_wait',  # How much longer ψ may drive.
}
POLICY_ITERATION = {
    'actor': '_actor',  # The weights of the hinge features, (features, states).
    'critic': '_critic',
    'gamma_inverse': '_gamma_inverse',
    'share': '_step_size',  # α
    'eagerness': '_pace_share',
    'rounds': '_rounds',
    'theta': 'theta',  # The θ̂ of the Riccati solution,
    'age': '_age',  # and the time since it was compared with the estimator's.
    'origin': '_origin',  # s at the start of the move.
    'job': '_job',
}
TRAJECTORY_LEARNING = {
    'library': 'library',
    'eagerness': '_pace_share',
    'rounds': '_rounds',
    'theta': 'theta',
    'origin': '_origin',  # The start of the move. It and the library are in units of the limits.
    'job': '_job',
}
BELLMAN_EXTRAPOLATION = {
    'critic': 'critic',
    'actor': 'actor',
    'gamma_inverse': '_gamma_inverse',
    'caution': '_time_scale',
    'job': '_job',
}
SLICED_JOB = {'inputs': '_inputs', 'done': '_done', 'credit': '_credit'}
SUPERVISOR = {
    'rollbacks': 'rollbacks',
    'reason': 'reason',
    'good': '_good',  # The last weights whose rollout arrived,
    'on_trial': '_candidate',  # and those of the rollout under way.
    'failures': '_failures',
    'setbacks': '_depth',
}
FALLBACK = {'law': '_law', 't': '_t'}
ARM_HOLD = {
    'pose': 'pose',
    'heading': 'heading',  # The sign of each speed, fading; zero once the joint has stopped.
}
MODEL_HOLD = {'pose': '_pose', 'integral': '_integral'}
POSSIBLE_PARAMETERS = {
    'box': 'box',
    'x': '_x',  # The last sample,
    'sums': '_sums',  # and the rows of the open window,
    'errors': '_errors',  # their errors,
    'span': '_span',  # and its length.
}
PREDICTIVE_FILTER = {
    'possible': 'possible',
    'x': 'last',
    'regulator': '_regulator',  # The last way back: its regulator,
    'offsets': '_offsets',  # the weights of its offset,
    'arrived': '_arrived',  # and whether it ended in a terminal set.
}

#: `controller.…` in the part `simulation`, but for the estimator and the learner, which are parts.
CONTROL_LOOP = {
    'estimator': 'estimator',
    'learner': 'learner',
    'guard': 'guard',
    'path': 'follower',
    'u': '_u',
    'x': '_x',  # The last finite state.
    'waits': '_departure',
}
DEPARTURE = {'pose': 'pose', 'told': 'told'}
FOLLOWER = {
    'status': 'status',
    'end': 'goal',
    'times': '_times',  # The curve: rows of (positions, velocities, accelerations) at these times.
    'knots': '_knots',
    'offset_times': '_offset_times',  # The fading offset from it, likewise.
    'offset_knots': '_offset_knots',
    'progress': 'progress',  # The path's own time,
    'pace': '_pace',  # and its first two derivatives.
    'easing': '_easing',
    't': '_t',
    'largest': '_largest',  # Of the errors: the largest, the sum of their squares, their count.
    'squares': '_squares',
    'samples': '_samples',
    'delay': '_delay',
}
GUARD = {
    'mode': 'mode',
    'interventions': 'interventions',
    'velocity_error': 'velocity_error',
    'counts': '_counts',  # Recoveries, shortfalls, late samples, bad states, bad torques, blocks.
    'recovering': '_recovering',
    'history': '_history',
    'arm': '_arm',
    'way_back': '_predictive',
    'fallback': '_fallback',
    't': '_t',
    'blind': '_outage',  # For how long there has been no finite state.
    'commanded': '_commanded',
    'last_seen': '_last_seen',  # The torque that carries an arm, and its momentum.
    'pressing': '_pressing',  # For how long a joint has pressed against the unexplained.
}
ARM_FILTER = {
    'memory': 'memory',
    'started': 'started',
    'jumps': 'jumps',
    'holding': 'holding',
    'measuring': 'measuring',
    'walls': 'walls',
    'urgency': 'urgency',  # Positive just after a plane has changed a torque.
}
HISTORY = {'durations': '_durations', 'torques': '_torques'}  # Newest first.

#: `plant.…` in the part `simulation`. Its times are in nanoseconds, as is the part's key `end`.
PLANT = {
    'now': 'now',
    'x': 'x',
    'applied': 'applied',
    'samples': 'samples',
    'score': 'metrics',
    'pending': '_pending',  # Rows of (due time, torque).
    'torque': '_torque',
    'drive': '_drive',  # The command after the rate limit, and after the lag.
    'pushes': '_pushes',
    'push': '_push',  # (start, end, torque)
}
METRICS = {
    'cost': 'cost',
    'closest': 'closest',
    'closest_index': '_closest_index',
    'closest_plane': 'closest_plane',  # These two only with planes.
    'closest_pair': '_closest_pair',
    'exits': 'exits',
    'started_outside': 'started_outside',
    'outside': '_outside',
    'settled': '_settled',  # For how long the robot has been at its goal.
    'goal': 'goal',
}

_TABLES: dict[type, Table] = {
    Estimator: ESTIMATOR,
    VelocityLag: VELOCITY_LAG,
    LeastSquares: LEAST_SQUARES,
    PlainWindow: PLAIN_WINDOW,
    FilteredWindow: FILTERED_WINDOW,
    Posterior: POSTERIOR,
    ConcurrentLearning: CONCURRENT_LEARNING,
    Learner: LEARNER,
    PolicyIteration: POLICY_ITERATION,
    BellmanExtrapolation: BELLMAN_EXTRAPOLATION,
    TrajectoryLearning: TRAJECTORY_LEARNING,
    SlicedJob: SLICED_JOB,
    Supervisor: SUPERVISOR,
    Fallback: FALLBACK,
    ArmHold: ARM_HOLD,
    ModelHold: MODEL_HOLD,
    Follower: FOLLOWER,
    Departure: DEPARTURE,
    SafetyFilter: GUARD,
    ArmFilter: ARM_FILTER,
    PredictiveFilter: PREDICTIVE_FILTER,
    PossibleParameters: POSSIBLE_PARAMETERS,
    History: HISTORY,
    Metrics: METRICS,
}
_PARTS = tuple(_TABLES)


def _table(part: object) -> Table:
    return next(_TABLES[kind] for kind in type(part).__mro__ if kind in _TABLES)


def dump(part: object, table: Table | None = None) -> State:
    """Return a copy of all that a part remembers. One from a higher layer needs its `table`."""
    state = {}
    for key, attribute in (table or _table(part)).items():
        value = getattr(part, attribute)
        if isinstance(value, _PARTS):
            state.update(prefixed(dump(value), key))
        elif isinstance(value, tuple):
            fields = {name: np.array(each) for name, each in leaves(value) if each is not None}
            state.update(prefixed(fields, key))
        elif value is not None:
            state[key] = np.array(value)
    return state


def restore(part: object, state: Mapping[str, Array], table: Table | None = None) -> None:
    """Give a part what `dump` returned for the same configuration."""
    table = table or _table(part)
    if table is LEARNER and 'goal' not in state:
        raise KeyError('goal')  # Its weights mean nothing for another.
    # The goal goes first, since a new one makes a learner start again.
    for key in sorted(table, key=lambda key: key != 'goal'):
        value = getattr(part, table[key])
        if isinstance(value, _PARTS):
            restore(value, branch(state, key))
        elif isinstance(value, tuple):
            setattr(part, table[key], _filled(value, branch(state, key)))
        elif key in state:
            saved = np.array(state[key])
            setattr(part, table[key], saved.item() if saved.ndim == 0 else saved)
        else:
            setattr(part, table[key], None)


def _filled(record: Any, state: Mapping[str, Array]) -> Any:
    """Return a record like this one. A field without a key takes its default, if it has one."""
    defaults = record._field_defaults
    return mapped(
        record, lambda name, _: np.array(state[name]) if name in state else defaults[name]
    )


def prefixed(state: Mapping[str, Array], name: str) -> State:
    """Return the entries with `name.` before each key, unless the name is empty."""
    return {f'{name}.{key}' if name else key: value for key, value in state.items()}


def branch(state: Mapping[str, Array], name: str) -> State:
    """Return the entries below `name`, without that prefix."""
    start = name and name + '.'
    return {key[len(start) :]: value for key, value in state.items() if key.startswith(start)}

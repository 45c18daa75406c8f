"""What to draw, from a simulation's result or from a bag."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from btmbrl_ros import topics
from btmbrl_ros.assembly.parts import build_learner
from btmbrl_ros.bags import joint_log
from btmbrl_ros.bags.bag import Bag
from btmbrl_ros.errors import InputError
from btmbrl_ros.problem.task import Task
from btmbrl_ros.replay.answers import answered_stamp
from btmbrl_ros.replay.source import Source
from btmbrl_ros.settings.config import Config
from btmbrl_ros.sim.result import Result
from btmbrl_ros.support.arrays import Array

#: A curve has at most twice as many points.
_SPANS = 2000


@dataclass(frozen=True)
class Curves:
    """Row k of `values` belongs to the time `t[k]`, and column i to `names[i]`."""

    t: Array
    values: Array
    names: Sequence[str]


@dataclass(frozen=True)
class Trace:
    """What there is to draw. A bag from elsewhere has no estimate and no weights."""

    states: Curves
    torques: Curves | None = None
    theta: Curves | None = None
    critic: Curves | None = None
    actor: Curves | None = None
    goal: Curves | None = None
    #: The source of the limits, if known, and the true θ of a simulated plant.
    task: Task | None = None
    true_theta: Sequence[float] | None = None
    #: The positions that a path asked for, and those of the arm less these; NaN off a path.
    path: Curves | None = None
    path_error: Curves | None = None

    def aims(self) -> Curves | None:
        """Return where the arm was to be: on the path, or else at the goal."""
        goal, path = self.goal, self.path
        if goal is None or path is None:
            return goal
        return Curves(path.t, np.where(np.isnan(path.values), goal.values, path.values), path.names)


def curves(t: Any, values: Any, names: Sequence[str]) -> Curves | None:
    """Return curves, or None where there is no number to draw."""
    values = np.asarray(values, dtype=float)
    return Curves(np.asarray(t), values, names) if np.isfinite(values).any() else None


def of_result(config: Config, result: Result) -> Trace:
    """Return the trace of a simulation."""
    model, law, t = config.model, build_learner(config).law, result.t
    return Trace(
        Curves(t, result.x, model.state_names),
        curves(t, result.u, model.input_names),
        curves(t, result.theta, model.parameter_names),
        curves(result.weight_times, result.critic_weights, law.critic_labels),
        curves(result.weight_times, result.actor_weights, law.actor_labels),
        curves(t, np.tile(result.summary['goal'], (len(t), 1)), model.goal_names),
        config.task,
        config['plant.theta'],
        curves(t, result.path, model.goal_names),
        curves(t, result.x[:, : len(model.goal_names)] - result.path, model.goal_names),
    )


def of_source(source: Source) -> Trace:
    """Return the trace of a bag whose configuration is known. Its torques are those applied."""
    config, model = source.config, source.config.model
    first = next(source.samples(), None)
    if first is None:
        raise InputError(f'{source.bag.path}: {source.topic} has no state that can be read')
    origin, size = first[1].tag.stamp, len(model.goal_names)
    t, rows = envelope((sample.tag.stamp, _row(sample, size)) for _, sample in source.samples())
    x, u, aims = np.split(rows, [model.states, model.states + model.inputs], axis=1)
    goal, path, error = (curves(t, each, model.goal_names) for each in np.hsplit(aims, 3))

    def monitored(topic: topics.Topic) -> Curves | None:
        messages = source.recorded(topic)
        head = next(messages, None)
        if head is None:
            return None
        labels = head[1].layout.dim[0].label.split(',') if head[1].layout.dim else []
        stamps = _stamped(itertools.chain([head], messages), origin, len(head[1].data))
        return curves(*envelope(stamps, origin), labels)

    theta = curves(*envelope(_estimates(source), origin), model.parameter_names)
    simulated = source.namespace is not None and source.preamble.parameters is not None
    simulated = simulated and config['plant.backend'] != 'hardware'
    return Trace(
        Curves(t, x, model.state_names),
        curves(t, u, model.input_names),
        theta,
        monitored(topics.CRITIC_WEIGHTS),
        monitored(topics.ACTOR_WEIGHTS),
        goal,
        config.task,
        config['plant.theta'] if simulated else None,
        path,
        error,
    )


def of_joints(bag: Bag, topic: str | None) -> Trace:
    """Return the trace of the joints in a bag of which nothing else is known."""
    topic = joint_log.JointLog(bag, (), topic).topic
    names = next(bag.decoded([topic]))[2].name
    if not names:
        raise InputError(f'{bag.path}: the messages on {topic} name no joints')
    log = joint_log.JointLog(bag, names, topic)
    t, rows = envelope((one.stamp, np.concatenate(one[1:4])) for one in log)
    labels = [f'{name} {kind}' for kind in ('position', 'velocity') for name in names]
    return Trace(
        Curves(t, rows[:, : len(labels)], labels), curves(t, rows[:, len(labels) :], names)
    )


def envelope(rows: Iterable[tuple[int, Array]], origin: int | None = None) -> tuple[Array, Array]:
    """Return times (s) and values in bounded memory. Time that goes back is laid end to end.

    A long run is cut into spans, of which each gives its least and its greatest value, so that
    no peak is thinned away.
    """
    spans: list[Array] = []  # Each is two rows of (t, *values).
    stride, t, last = 1, 0.0, origin
    for count, (stamp, values) in enumerate(rows):
        t += 0.0 if last is None else max(stamp - last, 0) / topics.NANOSECONDS
        last, span = stamp, np.tile(np.append(t, values), (2, 1))
        if len(spans) == _SPANS and count % stride == 0:
            spans = [_merge(*pair) for pair in zip(spans[::2], spans[1::2], strict=True)]
            stride *= 2
        spans.append(_merge(spans.pop(), span) if count % stride else span)
    table = np.concatenate(spans) if spans else np.zeros((0, 1))
    return table[:, 0], table[:, 1:]


def _merge(early: Array, late: Array) -> Array:
    both = np.concatenate([early, late])
    low, high = np.fmin.reduce(both), np.fmax.reduce(both)
    return np.where(late[1] >= early[0], [low, high], [high, low])


def _row(sample: topics.Sample, size: int) -> Array:
    """Return x, the torque, the goal, the path and the error from it. What is not known is NaN."""
    (tag, x, applied), unknown = sample, [np.nan] * size
    goal = tag.goal if tag.goal is not None and len(tag.goal) == size else unknown
    path = tag.path[:size] if tag.path is not None and len(tag.path) == 3 * size else unknown
    return np.concatenate([x, applied, goal, path, x[:size] - path])


def _estimates(source: Source) -> Iterator[tuple[int, Array]]:
    for _, message in source.recorded(topics.ESTIMATE):
        try:
            yield topics.stamp_of(message), source.layout.read_estimate(message).theta
        except InputError:
            source.bag.warn('estimates that do not fit the model are not drawn')


def _stamped(
    messages: Iterable[tuple[int, Any]], stamp: int, size: int
) -> Iterator[tuple[int, Array]]:
    """Weights from before the first sample have no stamp, and are drawn at the start."""
    for _, message in messages:
        stamp = answered_stamp(message) or stamp
        if len(message.data) == size:
            yield stamp, message.data

"""The bag of a simulation."""

from collections.abc import Callable

from btmbrl_ros import topics
from btmbrl_ros.bags import cdr
from btmbrl_ros.bags.guard_calls import RecordedGuard
from btmbrl_ros.bags.recording import LOOP, Recording
from btmbrl_ros.controller import ControlLoop
from btmbrl_ros.problem.metrics import Metrics
from btmbrl_ros.progress import Progress
from btmbrl_ros.settings.config import Config
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.topics import Tag


class SimulationRecording(Recording):
    """Writes what the nodes would have published. Its clock is the simulation's."""

    def __init__(
        self, config: Config, loop: ControlLoop, metrics: Metrics, warn: Callable[[str], None]
    ) -> None:
        super().__init__(config, config['record.directory'], '/btmbrl', LOOP, warn)
        self._loop, self._layout = loop, topics.Layout(config.model)
        self._metrics, self._progress = metrics, Progress(config.model)
        self._monitor_due = 0
        self._unreported: Tag | None = None

    def add_sample(self, now: int, count: int, x: Array, applied: Array, u: Array) -> None:
        """Store a sample, after the controller's step, which gave u."""
        if not self._loop.measuring:
            self._progress.note(self._loop.wanted, u)
        estimate, layout = self._loop.learner.estimate, self._layout
        assert estimate is not None
        tag = Tag(now, 0, 0, count, tuple(estimate.goal.tolist()), measuring=self._loop.measuring)
        tag = tag.on(self._loop.reference)
        self._unreported = tag
        for topic, fields in (
            (topics.STATE, layout.state(x, applied)),
            (topics.BARRIER_STATE, layout.state(estimate.s)),
            (topics.ESTIMATE, layout.estimate(estimate)),
            (topics.TORQUE_COMMAND, layout.torque(self._loop.wanted)),
        ):
            self.add(topic, now, cdr.joint_state(tag, fields))
        if now >= self._monitor_due:
            self._monitor_due = now + round(topics.NANOSECONDS / topics.MONITOR_RATE)
            self._add_monitors()
            self.flush()

    def close(self) -> None:
        self._add_monitors()
        super().close()

    def _add_monitors(self) -> None:
        learner, tag, self._unreported = self._loop.learner, self._unreported, None
        if tag is None or learner.estimate is None:
            return
        for topic, values, labels in (
            (topics.THETA, learner.estimate.theta, self._config.model.parameter_names),
            (topics.CRITIC_WEIGHTS, learner.law.critic, learner.law.critic_labels),
            (topics.ACTOR_WEIGHTS, learner.law.actor, learner.law.actor_labels),
            (topics.PROGRESS, self._progress.take(self._metrics.cost), self._progress.labels),
        ):
            dimensions = topics.array_label(labels), f'stamp={tag.stamp}'
            self.add(topic, tag.stamp, cdr.array(topic.type, values, dimensions))
        assert isinstance(self._loop.guard, RecordedGuard)
        if (calls := self._loop.guard.take()) is not None:
            self.add(topics.GUARD_CALLS, tag.stamp, cdr.array(topics.GUARD_CALLS.type, calls, ['']))
        error = cdr.encode(topics.BELLMAN_ERROR.type, learner.bellman_error())
        self.add(topics.BELLMAN_ERROR, tag.stamp, error)

"""The estimator and the learner on streams of messages, which may be lost, repeated or reset.

The two nodes and a replay run this same code.
"""

import numpy as np

from btmbrl_ros.assembly.parts import build_estimator, build_learner
from btmbrl_ros.checkpoints import schema
from btmbrl_ros.errors import InputError
from btmbrl_ros.estimation.estimate import Estimate
from btmbrl_ros.settings.config import Config
from btmbrl_ros.support.arrays import Array, finite
from btmbrl_ros.topics import NANOSECONDS, Sample, Tag

#: An alarm takes back what was learned in the last so many seconds, or up to twice that: a fault
#: begins before it is found. A choice.
_UNDONE = 2.0


class _Timeline:
    """Follows the tags of one topic."""

    def __init__(self) -> None:
        self.last: Tag | None = None
        self._origin = 0
        #: Of the last tag: its time (s), and how it relates to the one before.
        self.t = 0.0
        self.reset = self.new_run = self.alarm = self.measured = False
        self.missed = 0

    def follow(self, tag: Tag) -> None:
        last, self.last = self.last, tag
        self.new_run = last is None or tag.origin != last.origin
        self.measured = last is not None and last.measuring and not tag.measuring
        self.reset, self.alarm, self.missed = False, False, 0
        if last is None or self.new_run:
            self._origin = tag.stamp if tag.origin is None else tag.origin
        else:
            self.reset, self.alarm = tag.resets != last.resets, tag.alarms > last.alarms
            if tag.sample is not None and last.sample is not None:
                self.missed = abs(tag.sample - last.sample - 1)
        self.t = (tag.stamp - self._origin) / NANOSECONDS


class StreamingEstimator:
    """`state` in, `estimate` out. A `reset` makes `estimator` as new."""

    def __init__(self, config: Config) -> None:
        self.estimator = build_estimator(config)
        self._fresh = schema.dump(self.estimator)  # To build another would hold up the loop.
        #: How many samples never arrived.
        self.missed = 0
        self._timeline = _Timeline()
        self._answer: Estimate | None = None
        # Copies of what was learned, the older first, and the time of the newer.
        self._copies: list[schema.State] = []
        self._copied = 0.0

    def update(self, sample: Sample) -> Estimate:
        """Return the estimate, or raise `InputError`. A repeated sample gets the same answer."""
        tag, x, applied = sample
        timeline = self._timeline
        if tag == timeline.last and self._answer is not None:
            return self._answer
        self._answer = None
        timeline.follow(tag)
        self.missed += timeline.missed
        if timeline.reset:
            schema.restore(self.estimator, self._fresh)
        self._undo_on_alarm()
        begun = self.estimator.goal is not None
        try:
            if not finite(x):
                raise InputError(f'the state {x.tolist()} is not finite')
            self._follow_goal(tag, x)
        except InputError:
            self.estimator.restart()
            raise
        # After a lost sample, `applied` covers only the time since that one.
        if timeline.missed or (timeline.new_run and begun):
            self.estimator.restart()
        self._answer = self.estimator.update(timeline.t, x, applied)
        return self._answer

    def _undo_on_alarm(self) -> None:
        timeline, law = self._timeline, self.estimator.law
        if timeline.reset or timeline.new_run:
            self._copies = []
        elif timeline.alarm:
            del self._copies[1:]
            schema.restore(law, self._copies[0])
            self.estimator.restart()
        if not self._copies or timeline.t - self._copied > _UNDONE:
            self._copies, self._copied = [*self._copies[-1:], schema.dump(law)], timeline.t

    def _follow_goal(self, tag: Tag, x: Array) -> None:
        goal = self.estimator.goal
        if goal is None:
            goal = self.estimator.task.first_goal(x)
        if tag.goal is not None and tag.goal != tuple(goal.tolist()):
            self.estimator.set_goal(np.array(tag.goal))


class StreamingLearner:
    """`estimate` in, `torque_command` out. A `reset` makes `learner` as new."""

    def __init__(self, config: Config) -> None:
        self.learner = build_learner(config)
        self._fresh = schema.dump(self.learner)
        #: How many estimates were lost, or skipped for a newer one.
        self.missed = 0
        self._timeline = _Timeline()
        self._answer: Array | None = None
        self._unlearned = False

    @property
    def stamp(self) -> int | None:
        """The stamp of the last estimate that was acted on."""
        return None if self._timeline.last is None else self._timeline.last.stamp

    def act(self, tag: Tag, estimate: Estimate) -> Array:
        """Return the torque, or raise `InputError`. A repeated estimate gets the same answer."""
        timeline = self._timeline
        if tag == timeline.last and self._answer is not None:
            return self._answer
        if not finite(np.concatenate([estimate.s, estimate.goal, estimate.theta, estimate.extras])):
            raise InputError('the estimate is not finite')
        reference = tag.reference()
        timeline.follow(tag)
        self.missed += timeline.missed
        if timeline.reset:
            schema.restore(self.learner, self._fresh)
        elif timeline.new_run or timeline.alarm or timeline.measured:
            self.learner.restart()
        self._answer = self.learner.act(timeline.t, estimate, reference, max(tag.late, 0) / 1e3)
        self._unlearned = True
        return self._answer

    def learn(self) -> None:
        """Learn from the last estimate, once. Call it after the torque has been sent."""
        if self._unlearned:
            self._unlearned = False
            self.learner.learn()

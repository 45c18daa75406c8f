"""The estimator and the learner of a replay in one process."""

from collections.abc import Callable
from typing import Any

from btmbrl_ros.checkpoints import compatibility
from btmbrl_ros.checkpoints.archive import Part
from btmbrl_ros.checkpoints.checkpointer import Checkpointer
from btmbrl_ros.checkpoints.schema import restore
from btmbrl_ros.errors import InputError
from btmbrl_ros.replay.comparison import COMPARED
from btmbrl_ros.replay.source import Source
from btmbrl_ros.streaming import StreamingEstimator, StreamingLearner
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.topics import Sample


class LocalPlayer:
    """The nodes' own estimator and learner, started as the recorded ones were."""

    def __init__(self, source: Source, warn: Callable[[str], None]) -> None:
        config = source.config
        self._estimator, self._learner = StreamingEstimator(config), StreamingLearner(config)
        self._checkpointer = Checkpointer(config, self._owners(), warn)
        start = {} if self._checkpointer.loaded else starting_point(source)
        self._resume = start if source.preamble.resumed else {}
        for name, owner in self._owners().items():
            if name in start:
                compatibility.warm_start(owner, start[name])

    def answer(self, sample: Sample, learn: bool) -> dict[str, Array]:
        if self._resume:
            self._go_on_from(sample)
        estimate = self._estimator.update(sample)
        if not learn:
            return {'theta': estimate.theta}
        torque = self._learner.act(sample.tag, estimate)
        self._learner.learn()
        law = self._learner.learner.law
        return dict(zip(COMPARED, (estimate.theta, torque, law.critic, law.actor), strict=True))

    def finish(self) -> dict[str, Any]:
        self._checkpointer.tick()
        if not self._checkpointer.close():
            raise OSError('the checkpoint could not be saved')
        return {**self._estimator.estimator.report(), **self._learner.learner.report()}

    def _owners(self) -> dict[str, compatibility.Learned]:
        return {'estimator': self._estimator.estimator, 'learner': self._learner.learner}

    def _go_on_from(self, first: Sample) -> None:
        """Both restart at their first sample. A resumed simulation did not, so spend that."""
        parts, self._resume, tag = self._resume, {}, first.tag
        self.answer(first._replace(tag=tag._replace(sample=(tag.sample or 0) - 1)), learn=True)
        for name, owner in self._owners().items():
            if name in parts:
                restore(owner, parts[name].state)


def starting_point(source: Source) -> dict[str, Part]:
    """Return the checkpoint that the recorded run began with, if it fits the configuration."""
    try:
        parts = source.preamble.checkpoint()
        if parts:
            parts = compatibility.fitted_parts(source.config, parts)
    except InputError as error:
        source.bag.warn(f'the checkpoint that the run began with is not used: {error}')
        return {}
    return parts

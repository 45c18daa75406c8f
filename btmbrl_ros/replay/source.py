"""A bag as the input of a replay: its configuration, its states and its other topics."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from btmbrl_ros import topics
from btmbrl_ros.assembly.loading import load_config
from btmbrl_ros.bags import joint_log
from btmbrl_ros.bags.bag import Bag
from btmbrl_ros.bags.preamble import Preamble
from btmbrl_ros.errors import InputError
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.settings.declared import PARAMETERS
from btmbrl_ros.support.arrays import finite
from btmbrl_ros.topics import Sample, Tag, Topic


class Source:
    """A run of these nodes or, with `config`, the joint states of any robot.

    `joints` are what such a bag calls the model's joints, where that differs.
    """

    def __init__(
        self,
        bag: Bag,
        config: str | None = None,
        overrides: Mapping[str, Any] | None = None,
        topic: str | None = None,
        joints: Sequence[str] | None = None,
    ) -> None:
        self.bag = bag
        overrides = overrides or {}
        # Where the nodes were, or None for joint states from elsewhere; and what they stored.
        self.namespace, self.preamble = run_in(bag, topic)
        self.config = self.preamble.config(config, overrides)
        model = self.config.model
        self.layout = topics.Layout(model)
        self.topic, self._own = f'{self.namespace}/state', self.namespace is not None
        if not self._own:
            self._log = joint_log.JointLog(bag, joint_log.names_of(model, joints), topic)
            self.topic, self._own = self._log.topic, self._log.held
        if not self._own and 'rate' not in overrides:
            self._adopt_rate()

    def samples(self) -> Iterator[tuple[int, Sample]]:
        """Yield each state, once, with its time of recording."""
        if not self._own:
            yield from ((sample.tag.stamp, sample) for sample in self._foreign())
            return
        last = None
        for _, time, message in self.bag.decoded([self.topic]):
            try:
                sample = self.layout.read_state(message)
            except InputError as error:
                if last is None:
                    raise InputError(f'{self.bag.path}: {self.topic}: {error}') from None
                self.bag.warn(f'{self.topic} has messages that do not fit, which are left out')
                continue
            if sample.tag != last:  # In lockstep, the plant repeats a state until it is answered.
                if last is not None and _skipped(last, sample.tag):
                    self.bag.warn('some states were not recorded, so the results may differ')
                last = sample.tag
                yield time, sample

    def recorded(self, topic: Topic) -> Iterator[tuple[int, Any]]:
        """Yield the messages of one of the run's topics, with their times of recording."""
        name = f'{self.namespace}/{topic.name}'
        if self.bag.topics.get(name) == topic.type:
            yield from ((time, message) for _, time, message in self.bag.decoded([name]))

    def _adopt_rate(self) -> None:
        """The estimator judges gaps by `rate`, which is then the bag's and not the user's."""
        steps = np.diff([sample.t for sample in itertools.islice(self._log, 200)])
        if (steps > 0).any():
            rate, declared = 1 / np.median(steps[steps > 0]), PARAMETERS['rate']
            rate = float(np.clip(rate, declared.low, declared.high))
            self.config = load_config(self.config, {'rate': rate})

    def _foreign(self) -> Iterator[Sample]:
        model, samples = self.config.model, iter(self._log)
        before, now, origin, count = None, next(samples, None), 0, 0
        while now is not None:
            after = next(samples, None)
            if before is None or not now.follows:
                before, origin, count = now, now.stamp, count + 1  # The gap marks the break.
            x = now.position
            if isinstance(model, Arm):
                ahead = after if after is not None and after.follows else now
                x = np.concatenate([x, self._velocity(before, now, ahead)])
            applied = ((before.effort + now.effort) / 2)[: model.inputs]
            if not (isinstance(model, Arm) and finite(applied)):
                self.bag.warn(f'{self.topic} lacks efforts, and θ cannot be learned without them')
                applied = np.full(model.inputs, np.nan)
            yield Sample(Tag(now.stamp, origin, 0, count), x, applied)
            before, now, count = now, after, count + 1

    def _velocity(
        self, before: joint_log.Sample, now: joint_log.Sample, after: joint_log.Sample
    ) -> Any:
        if finite(now.velocity) or before is after:
            return now.velocity
        self.bag.warn(f'{self.topic} lacks velocities; differences of the positions are used')
        return (after.position - before.position) / (after.t - before.t)


def run_in(bag: Bag, topic: str | None) -> tuple[str | None, Preamble]:
    """Return the namespace of the run whose states are asked for, if any, and what is stored."""
    spaces = joint_log.namespaces(bag)
    chosen = [n for n in spaces if topic is None or f'{n}/state' == '/' + topic.lstrip('/')]
    if len(chosen) > 1:
        runs = ' and '.join(f'{space}/state' for space in chosen)
        raise InputError(f'{bag.path}: {runs} are different runs; choose one with --topic')
    return next(iter(chosen), None), Preamble(bag, next(iter(chosen or spaces), None))


def _skipped(last: Tag, tag: Tag) -> bool:
    counted = last.sample is not None and tag.sample is not None and tag.origin == last.origin
    return counted and tag.sample > last.sample + 1  # type: ignore[operator]

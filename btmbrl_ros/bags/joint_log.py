"""The motion of chosen joints, from anyone's bag."""

import itertools
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from btmbrl_ros.bags.bag import Bag
from btmbrl_ros.bags.cdr import JOINT_STATE
from btmbrl_ros.errors import InputError, suggestion
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.topics import NANOSECONDS, stamp_of, tag_of

#: A topic is judged by so many of its first messages.
_PEEK = 200
#: A topic named `state` is the plant node's when one of these stands beside it.
_SIBLINGS = ('recorded_parameters', 'barrier_state', 'estimate', 'torque_command')


class Sample(NamedTuple):
    """One joint state, in the order asked for. What the message lacks is NaN."""

    #: Seconds since the first sample. It goes back where the bag's time does.
    t: float
    position: Array
    velocity: Array
    effort: Array
    #: Whether this sample continues the motion of the one before: not at a loop in time.
    follows: bool
    #: The time in nanoseconds, as the bag has it.
    stamp: int


class JointLog:
    """The samples of one topic. Each iteration reads the bag again, in constant memory."""

    def __init__(self, bag: Bag, joints: Sequence[str], topic: str | None = None) -> None:
        self.bag, self._joints = bag, tuple(joints)
        self.topic = self._choose() if topic is None else self._named(topic)
        tags = [tag_of(message) for _, message in itertools.islice(self._matching(), _PEEK)]
        if not tags:
            raise InputError(f'{bag.path}: {self._lacking(self.topic)}')
        #: Whether this is the plant node's `state`, under any name. Its effort is the torque held
        #: since the previous sample, where other robots report the torque at the sample.
        self.held = tags[0].sample is not None
        self._stamped = self.held or len(tags) == 1 or len({tag.stamp for tag in tags}) > 1
        if not self._stamped:
            bag.warn(f'the stamps of {self.topic} stand still; the times of recording are used')

    def __iter__(self) -> Iterator[Sample]:
        first = last = None
        names: list[str] = []
        for time, message in self._matching():
            stamp = stamp_of(message) if self._stamped else time
            if stamp == last:
                continue
            if message.name != names:
                names = message.name
                order = np.array([names.index(joint) for joint in self._joints])
            follows = last is not None and stamp > last
            if last is not None and not follows:
                self.bag.warn(f'time goes back on {self.topic}; each stretch is taken by itself')
            first, last = stamp if first is None else first, stamp
            position, velocity, effort = (
                field[order].astype(float) if len(field) == len(names) else order * np.nan
                for field in (message.position, message.velocity, message.effort)
            )
            if self.held and 0 < len(message.effort) != len(names):
                effort = message.effort.astype(float)  # The inputs of a model that is not an arm.
            yield Sample((stamp - first) / NANOSECONDS, position, velocity, effort, follows, stamp)

    def _matching(self) -> Iterator[tuple[int, Any]]:
        """Skip the messages of other publishers on the topic, such as a gripper's."""
        wanted = set(self._joints)
        for _, time, message in self.bag.decoded([self.topic]):
            if wanted.issubset(message.name):
                yield time, message

    def _candidates(self) -> list[str]:
        topics = [name for name, kind in self.bag.topics.items() if kind == JOINT_STATE]
        if not topics:
            others = ', '.join(self.bag.topics)
            raise InputError(f'{self.bag.path}: no topic has joint states; there are {others:.300}')
        return topics

    def _named(self, topic: str) -> str:
        topics = self._candidates()
        for name in (topic, '/' + topic):
            if name in topics:
                return name
        raise InputError(
            f"{self.bag.path}: there are no joint states on '{topic}'{suggestion(topic, topics)}"
        )

    def _choose(self) -> str:
        topics = self._candidates()
        if len(topics) == 1:
            return topics[0]
        fitting = [topic for topic in topics if set(self._joints) <= set(self._names(topic))]
        own = [f'{space}/state' for space in namespaces(self.bag)]
        usual = [topic for topic in topics if topic.endswith('/joint_states')]
        if not fitting:
            raise InputError(f'{self.bag.path}: {self._lacking([*own, *usual, *topics][0])}')
        for preferred in (own, ['/joint_states'], usual, fitting):
            found = [topic for topic in fitting if topic in preferred]
            if len(found) == 1:
                return found[0]
            if found:
                break
        raise InputError(
            f'{self.bag.path}: {" and ".join(found)} have these joints; choose one with --topic'
        )

    def _names(self, topic: str) -> list[str]:
        messages = itertools.islice(self.bag.decoded([topic]), _PEEK)
        return list(dict.fromkeys(name for _, _, message in messages for name in message.name))

    def _lacking(self, topic: str) -> str:
        names = self._names(topic)
        missing = [joint for joint in self._joints if joint not in names]
        if not missing:
            return f'no message on {topic} has all of {", ".join(self._joints)}'
        return (
            f"{topic} has no joint '{missing[0]}'; it has {', '.join(names) or 'no names':.400}; "
            'name those to use in the parameter joints'
        )


def namespaces(bag: Bag) -> list[str]:
    """Return the namespaces in which the bag has a run of these nodes; '' is the root."""
    spaces = (name[: -len('/state')] for name in bag.topics if name.endswith('/state'))
    return [
        space
        for space in spaces
        if bag.topics[f'{space}/state'] == JOINT_STATE
        and any(f'{space}/{sibling}' in bag.topics for sibling in _SIBLINGS)
    ]


def read_joint_states(
    path: str | os.PathLike[str],
    joints: Sequence[str],
    topic: str | None = None,
    warn: Callable[[str], None] = warnings.warn,
) -> JointLog:
    """Open a bag, and find the topic with these joints unless one is named."""
    return JointLog(Bag(path, warn), joints, topic)

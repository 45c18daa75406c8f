"""The motion of chosen joints, from anyone's bag."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from btmbrl_ros.bags.bag import Bag
from btmbrl_ros.bags.cdr import JOINT_STATE
from btmbrl_ros.errors import InputError, suggestion
from btmbrl_ros.models.arm import Arm
from btmbrl_ros.models.base import Model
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
        self._nameless = not self._names(self.topic)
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
            if (labels := self._labels(message)) != names:
                names = labels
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
            if wanted.issubset(self._labels(message)):
                yield time, message

    def _labels(self, message: Any) -> list[str]:
        """Return a message's names. On a topic that has none, the values are numbered from 1."""
        if message.name or not self._nameless:
            return message.name
        numbers = [str(i + 1) for i in range(len(message.position))]
        if len(numbers) != len(self._joints) or set(self._joints) <= set(numbers):
            return numbers
        self.bag.warn(
            f'{self.topic} has no names, so its values are taken for {", ".join(self._joints)} in '
            'that order; --joints gives another by their numbers'
        )
        return list(self._joints)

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
        fitting = fitting or [topic for topic in topics if not self._names(topic)]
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
        missing, count = [joint for joint in self._joints if joint not in names], len(self._joints)
        if not names:
            messages = itertools.islice(self.bag.decoded([topic]), _PEEK)
            size = max((len(message.position) for _, _, message in messages), default=0)
            remedy = f'give the number of each controlled joint, as in --joints 1-{count}'
            if size < count:
                remedy = f'the model has {count} joints; keep only those in the parameter joints'
            return f'{topic} has no names, and {size} positions' + f'; {remedy}' * (size > 0)
        if not missing:
            return f'no message on {topic} has all of {", ".join(self._joints)}'
        return (
            f"{topic} has no joint '{missing[0]}'; it has {', '.join(names):.400}; name the bag's "
            'joint for each controlled one with --joints, or leave some out of the parameter joints'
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


def names_of(model: Model, given: Sequence[str] | None = None) -> Sequence[str]:
    """Return the names to look for in a log: the model's, or those of `--joints`."""
    names = model.joints if isinstance(model, Arm) else model.state_names
    if given is not None and not len(given) == len(set(given)) == len(names):
        raise InputError(f'--joints: expected a different one for each of {", ".join(names):.300}')
    return given or names

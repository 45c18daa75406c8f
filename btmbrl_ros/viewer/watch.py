"""Listens to a run's topics, and keeps its timeline."""

import json
import time
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.serialization import deserialize_message

from btmbrl_ros import topics
from btmbrl_ros.nodes.runtime.base import polled, waiting
from btmbrl_ros.topics import Sample, Topic
from btmbrl_ros.viewer.timeline import Timeline

_LEARNERS = {topics.CRITIC_WEIGHTS, topics.ACTOR_WEIGHTS}
_SLOW = (*_LEARNERS, topics.BELLMAN_ERROR, topics.PROGRESS)
_LATCHED = (topics.UNITS, topics.PLANNED_PATH, topics.ESTIMATE)
#: The seconds after which a run is shown without its learner. A choice.
_PATIENCE = 10.0
#: Messages wait in the middleware: some seconds of them, while a window opens.
_QUEUE = 3000
#: Of the loop's messages, one in so many is read, and the last.
_STRIDE = 10


class Watch:
    """Call `poll` at intervals. No executor need serve the node.

    A simulated plant starts when `state` is subscribed. So unless the watch is `eager`, it does
    that only once the learner's messages are seen to arrive.
    """

    def __init__(self, node: Node, eager: bool = False) -> None:
        self.timeline, self._node = Timeline(), node
        self.newest: Sample | None = None
        listened = (*_LATCHED, *_SLOW, *[topics.STATE] * eager)
        self._subscriptions = {topic: self._listen(topic) for topic in listened}
        # The last message of each topic from before the first state, and how long to wait for them.
        self._early: dict[Topic, Any] = {}
        self._due = time.monotonic() + _PATIENCE

    def poll(self) -> None:
        """Add what has come since the last call."""
        line = self.timeline
        for message in self._take(topics.UNITS):
            line.units = _units(message.data)
        if topics.STATE not in self._subscriptions:
            self._early |= {each: last for each in _SLOW for last in self._take(each)[-1:]}
            if self._early.keys() >= _LEARNERS or time.monotonic() > self._due:
                self._subscriptions[topics.STATE] = self._listen(topics.STATE)
            return
        for message in self._take(topics.STATE, _STRIDE):
            self._add_state(message)
        if line.origin is None:  # The others wait until their times can be told.
            return
        while self._early:
            line.add(*self._early.popitem())
        for message in self._take(topics.PLANNED_PATH):
            line.plan = np.array(message.data)
        for topic in (topics.ESTIMATE, *_SLOW):
            for message in self._take(topic, _STRIDE if topic is topics.ESTIMATE else 1):
                line.add(topic, message)

    def _listen(self, topic: Topic) -> Any:
        return polled(self._node, topic, topic.name, _QUEUE, topic in _LATCHED)

    def _take(self, topic: Topic, stride: int = 1) -> list[Any]:
        subscription = self._subscriptions[topic]
        came = list(waiting(subscription))
        chosen = came[:-1:stride] + came[-1:]
        return [deserialize_message(data, subscription.msg_type) for data in chosen]

    def _add_state(self, message: Any) -> None:
        line, tag, joints = self.timeline, topics.tag_of(message), list(message.name)
        if line.origin is not None and tag.origin not in (None, line.origin):
            line.clear()  # The plant node has started again.
        if line.origin is None:
            line.origin = tag.stamp if tag.origin is None else tag.origin
        states, inputs = joints, [f'u{i + 1}' for i in range(len(message.effort))]
        if message.velocity:
            states = [f'{name} {kind}' for kind in ('position', 'velocity') for name in joints]
        inputs = list(line.units.get('u', ())) or (joints if message.velocity else inputs)
        x = np.concatenate([message.position, message.velocity])
        self.newest = Sample(tag, x, np.array(message.effort))
        line.add_sample(line.seconds(tag.stamp), self.newest, states, inputs)


def _units(text: str) -> dict[str, dict[str, str]]:
    try:
        parts = json.loads(text).items()
        return {part: {name: str(unit) for name, unit in each.items()} for part, each in parts}
    except (AttributeError, ValueError):
        return {}

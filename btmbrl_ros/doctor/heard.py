"""What the listener is asked, and what it brings back."""

from __future__ import annotations

import json
from typing import Any, NamedTuple


class Question(NamedTuple):
    """The absolute names of the robot's two topics, and the seconds to listen for."""

    states: str
    commands: str
    duration: float
    #: The parameters to ask of each subscriber of the commands, and of the manager beside it.
    of_controller: list[str]
    of_manager: list[str]


class Message(NamedTuple):
    """A JointState. Times are in nanoseconds, and `arrival` is by this host's clock."""

    arrival: int
    stamp: int
    frame: str
    names: list[str]
    positions: list[float]
    velocities: list[float]


class Subscriber(NamedTuple):
    """A node that listens to the commands, and the answers of it and of its manager.

    A parameter that was not answered is left out.
    """

    node: str
    type: str
    parameters: dict[str, Any]
    manager: dict[str, Any]


class Heard(NamedTuple):
    """The messages of each JointState topic up to the time `end`, and the graph at that time."""

    states: dict[str, list[Message]]
    end: int
    subscribers: list[Subscriber]
    #: The nodes that publish commands.
    publishers: list[str]
    #: The type of each topic to which another node subscribes.
    subscribed: dict[str, str]

    @classmethod
    def parse(cls, text: str) -> Heard:
        """Undo `json.dumps`."""
        states, end, subscribers, *rest = json.loads(text)
        states = {topic: list(map(Message._make, rows)) for topic, rows in states.items()}
        return cls(states, end, list(map(Subscriber._make, subscribers)), *rest)

import contextlib
import importlib
import sys
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from rclpy.serialization import deserialize_message

from btmbrl_ros import topics
from btmbrl_ros.drivers.trajectories.desk import Letter, News
from btmbrl_ros.drivers.trajectories.messages import attempt, read_trajectory
from btmbrl_ros.nodes.path_reader.server import Names, Server
from btmbrl_ros.nodes.runtime.base import message_type
from btmbrl_ros.problem.task import Task
from btmbrl_ros.settings.config import Config


def serve(plant: Connection, config: Config, names: Names | None) -> None:
    """Answer the plant node until it ends. With `names`, serve the action too."""
    task, kind, lock = config.task, message_type(topics.PATH), threading.Lock()
    importlib.import_module('scipy.interpolate')  # Or the first path would be late.

    def post(write: Callable[[Task], Letter]) -> None:
        with lock:  # The model and the connection each serve one thread at a time.
            plant.send(write(task))

    def read(data: bytes) -> None:
        post(lambda task: attempt(lambda: read_trajectory(deserialize_message(data, kind), task)))

    server: Any = None if names is None else Server(names, post)
    try:
        while (letter := plant.recv()) is not None:
            if isinstance(letter, News):
                server.tell(letter)
            else:
                read(letter)
    finally:
        if server is not None:
            server.close()


with contextlib.suppress(EOFError, ConnectionError), Connection(int(sys.argv[1])) as connection:
    serve(connection, *connection.recv())

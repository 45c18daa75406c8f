"""What a replay through live nodes starts. Nothing here imports ROS."""

import tempfile
from pathlib import Path

from btmbrl_ros import topics
from btmbrl_ros.assembly.loading import load_config
from btmbrl_ros.bags.bag import METADATA
from btmbrl_ros.checkpoints import archive
from btmbrl_ros.errors import InputError
from btmbrl_ros.nodes.runtime.graph import Graph
from btmbrl_ros.replay.local import starting_point
from btmbrl_ros.replay.source import Source

#: Apart from the namespace of a running robot.
NAMESPACE = '/btmbrl_replay'


class ReplayGraph:
    """An estimator and a learner, set up as the recorded ones were. There is no plant node."""

    def __init__(self, source: Source, namespace: str) -> None:
        self._source = source
        self._folder = tempfile.TemporaryDirectory(prefix='btmbrl_')
        # In lockstep, their subscriptions are reliable.
        changes: dict[str, object] = {'plant.lockstep': True, 'plant.backend': 'sim'}
        if source.config['checkpoint.load'] is None and (start := starting_point(source)):
            changes['checkpoint.load'] = path = Path(self._folder.name, 'start.npz')
            archive.write(path, start)
        self.graph = Graph(load_config(source.config, changes), namespace=namespace)
        self.programs = [p for p in self.graph.programs if p.name in ('estimator', 'learner')]

    def play_command(self, speed: float, delay: float) -> list[str]:
        """Return the `ros2 bag play` command that sends them the states, and no other topic."""
        source = self._source
        try:
            source.layout.read_state(next(source.bag.decoded([source.topic]))[2])
        except InputError as error:
            raise InputError(
                f'{source.bag.path}: the nodes cannot take {source.topic} as it is ({error}); '
                'use btmbrl replay --nodes'
            ) from None
        path = source.bag.path.absolute()
        target = f'{self.graph.namespace.rstrip("/")}/{topics.STATE.name}'
        return [
            *('ros2', 'bag', 'play', str(path.parent if path.name == METADATA else path)),
            *('--topics', source.topic, '--remap', f'{source.topic}:={target}'),
            *('--rate', repr(speed), '--delay', repr(delay), '--disable-keyboard-controls'),
        ]

    def close(self) -> None:
        """Remove the files through which the nodes were set up."""
        self.graph.close()
        self._folder.cleanup()

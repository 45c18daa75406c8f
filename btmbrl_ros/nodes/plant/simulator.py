"""What only a simulated plant offers: its joint states, a change of payload, and random torques."""

import time
from typing import Any

import numpy as np
from std_srvs.srv import SetBool

from btmbrl_ros import topics
from btmbrl_ros.drivers.arbiter import CommandArbiter
from btmbrl_ros.nodes.runtime import graph
from btmbrl_ros.nodes.runtime.base import BaseNode, JointPublisher
from btmbrl_ros.sim.backends import Lockstep, RealTime
from btmbrl_ros.sim.parts import build_physics, build_plant, with_payload
from btmbrl_ros.sim.random_torques import RandomTorques
from btmbrl_ros.topics import Fields, Sample


class Simulator:
    """Makes the backend, and serves what goes with it."""

    def __init__(self, node: BaseNode, arbiter: CommandArbiter, duration: float | None) -> None:
        self._node, self._arbiter, config = node, arbiter, node.config
        given = build_plant(config), arbiter, duration, config['guard.enabled']
        longest = round(config.sampling.hold * topics.NANOSECONDS)
        self.backend = Lockstep(*given) if config['plant.lockstep'] else RealTime(*given, longest)
        shown = [topics.SIMULATED_JOINTS]
        if node.get_namespace() == graph.NAMESPACE:
            shown.append(topics.JOINT_STATES)
        distinct = {node.resolve_topic_name(topic.name): topic for topic in shown}
        self._outlets = [JointPublisher(node, topic) for topic in distinct.values()]
        # robot_state_publisher needs the joints that are not controlled too.
        locked = getattr(getattr(config.model, 'chain', None), 'locked', {})
        self._names, self._positions = tuple(locked), np.array(list(locked.values()))
        node.create_service(SetBool, topics.RANDOM_TORQUES, self._on_random_torques)

    def show(self, sample: Sample) -> None:
        """Publish the joint states, but never on a topic that another node, a robot, has too."""
        node = self._node
        for outlet in list(self._outlets):
            if not outlet.publisher.get_subscription_count():
                continue
            if node.count_publishers(topic := outlet.publisher.topic_name) > 1:
                node.get_logger().info(f'{topic} has another publisher; the simulator leaves it')
                self._outlets.remove(outlet)
                node.destroy_publisher(outlet.publisher)
            else:
                outlet.send(sample.tag.stamp, topics.SIMULATED, self._fields(sample))

    def change_payload(self, mass: float) -> None:
        """Give the arm another payload, unknown to the controller, or raise `InputError`."""
        began, config = time.monotonic_ns(), self._node.config
        theta = with_payload(config, mass)
        self.backend.plant.change(build_physics(config, theta), theta[: config.model.parameters])
        self.backend.skip(time.monotonic_ns() - began)
        self._node.get_logger().info(f'the simulated payload is now {mass:g} kg')

    def _fields(self, sample: Sample) -> Fields:
        fields, rest = self._node.layout.state(sample.x, sample.applied), 0 * self._positions
        if not self._names:
            return fields
        columns = map(np.concatenate, zip(fields[1:], (self._positions, rest, rest), strict=True))
        return Fields(fields.name + self._names, *columns)

    def _on_random_torques(self, request: Any, response: Any) -> Any:
        config, arbiter = self._node.config, self._arbiter
        response.success, response.message = True, 'the learner drives again'
        if not request.data:
            arbiter.substitute = None
        elif not config['guard.enabled'] or config['limits.effort'] is None:
            response.success = False
            response.message = 'random torques need guard.enabled and limits.effort'
        else:
            arbiter.leave_path('random torques replaced it')
            arbiter.substitute = RandomTorques(config.effort(), config['seed'] + arbiter.samples)
            response.message = "full torques with random signs replace the learner's"
        self._node.get_logger().info(response.message)
        return response

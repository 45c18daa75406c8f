"""The page's controls of a live run. Each is a service or a parameter of the plant node."""

import math
import queue
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_srvs.srv import SetBool, Trigger

from btmbrl_ros import topics
from btmbrl_ros.models.urdf.model import UrdfArm
from btmbrl_ros.nodes.runtime.base import BaseNode
from btmbrl_ros.summary import with_unit
from btmbrl_ros.viewer.gauges import paragraph
from btmbrl_ros.viewer.timeline import Timeline

#: A click that may be older than so many seconds does not move a real robot. A choice.
_FRESH = 1.0


class Controls:
    """viser's threads only queue what is asked for. Call `serve` in the node's."""

    def __init__(self, node: BaseNode, gui: Any, timeline: Timeline, simulated: bool) -> None:
        self._node, self._timeline, config = node, timeline, node.config
        self._asked: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        # When `serve` last ran, and until when a click may date from before a stall.
        self._real, self._served, self._wary = not simulated, time.monotonic(), -math.inf
        self._parameters: Any = node.create_client(SetParameters, 'plant/set_parameters')
        self._answer = gui.add_html('')
        names = 'Start', 'Stop', 'Reset'
        pressed: dict[str, Any] = {n: node.create_client(Trigger, n.lower()) for n in names}
        buttons = gui.add_button_group('Run', names)
        buttons.on_click(
            lambda _: self._asked.put(
                partial(self._call, pressed[buttons.value], Trigger.Request())
            )
        )
        with gui.add_folder('Goal'):
            model, (lower, upper) = config.model, config.limits.inner()
            self._sliders = [
                _slider(gui, with_unit(name[:60], unit), low, high, (low + high) / 2)
                for name, unit, low, high in zip(
                    model.goal_names, model.state_units, lower, upper, strict=False
                )
            ]
            gui.add_button('Go to this goal').on_click(lambda _: self._asked.put(self._send_goal))
        self._goal: list[float] = []
        if simulated:
            with gui.add_folder('Simulation'):
                self._add_simulation(gui)

    def serve(self) -> None:
        """Send what was asked for, and move the sliders to a goal that came from elsewhere."""
        goal = self._timeline.goal.at(np.inf)
        if goal is not None and goal.tolist() != self._goal:
            self._goal = goal.tolist()
            for slider, value in zip(self._sliders, self._goal, strict=False):
                slider.value = min(max(round(value, 3), slider.min), slider.max)
        now, before = time.monotonic(), self._served
        if self._real and now - before > _FRESH:
            self._wary = now + _FRESH
        self._served = now
        while not self._asked.empty():
            self._asked.get()()

    def _add_simulation(self, gui: Any) -> None:
        config = self._node.config
        if isinstance(config.model, UrdfArm) and config['max_payload'] > 0:
            mass = config['plant.theta'][config.model.states]
            load = _slider(gui, 'payload (kg)', 0.0, max(config['max_payload'], mass), mass)
            gui.add_button('Change the payload').on_click(
                lambda _: self._asked.put(partial(self._set, 'plant.payload', float(load.value)))
            )
        client: Any = self._node.create_client(SetBool, topics.RANDOM_TORQUES)
        self._switch = switch = gui.add_checkbox('Full random torques', False)
        switch.on_update(
            lambda _: self._asked.put(
                lambda: self._call(client, SetBool.Request(data=bool(switch.value)))
            )
        )

    def _send_goal(self) -> None:
        if self._goal:  # Until then, the sliders stand at no pose that anyone has chosen.
            self._set('goal', [float(slider.value) for slider in self._sliders])

    def _set(self, name: str, value: float | list[float]) -> None:
        change = Parameter(name, value=value).to_parameter_msg()
        self._call(self._parameters, SetParameters.Request(parameters=[change]), f'{name} accepted')

    def _call(self, client: Any, request: Any, fine: str = '') -> None:
        def answered(future: Any) -> None:
            response = future.result()
            self._say(response.results[0].reason or fine if fine else response.message)
            if isinstance(request, SetBool.Request) and not response.success:
                self._switch.value = False

        if time.monotonic() < self._wary and client.srv_name.rpartition('/')[2] != 'stop':
            self._say('not sent: the page was held up, and the click may be an old one')
        elif client.service_is_ready():
            self._say('waiting for the plant node')
            client.call_async(request).add_done_callback(answered)
        else:  # A request that waited could move the robot long after the click.
            self._say('not sent: the plant node cannot be reached')

    def _say(self, text: str) -> None:
        self._answer.content = paragraph(text[:1].upper() + text[1:] + '.')


def _slider(gui: Any, label: str, low: float, high: float, value: float) -> Any:
    low, high = float(np.ceil(low * 1e3) / 1e3), float(np.floor(high * 1e3) / 1e3)
    return gui.add_slider(label, low, max(high, low), 0.001, min(max(round(value, 3), low), high))

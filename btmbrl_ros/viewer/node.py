"""The viewer node: the run's topics in, a page out. No other node depends on it."""

import argparse
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from rclpy.executors import SingleThreadedExecutor

from btmbrl_ros import topics
from btmbrl_ros.diagnostics import ERROR
from btmbrl_ros.nodes.runtime.base import BaseNode
from btmbrl_ros.nodes.runtime.view_options import ViewOptions
from btmbrl_ros.settings.config import Config
from btmbrl_ros.topics import NANOSECONDS
from btmbrl_ros.viewer.controls import Controls
from btmbrl_ros.viewer.gauges import paragraph
from btmbrl_ros.viewer.page import FRAME, Page
from btmbrl_ros.viewer.watch import Watch

#: After so many nanoseconds without a new state, the page says that it shows an old one.
_SILENCE = 2 * NANOSECONDS
_WATCHES = 'This page only watches. Control of a real robot is switched on by name: see view.md.'


class ViewerNode(BaseNode):
    """Offers controls for a simulator, and for a real robot only where that is asked for."""

    def __init__(self, name: str, config: Config, arguments: argparse.Namespace) -> None:
        # Started alone, it cannot know what the plant node was told.
        hardware = config['plant.backend'] == 'hardware' or arguments.run is None
        self._address = ViewOptions(arguments.address, arguments.control).check(hardware)
        super().__init__(name, config, arguments)
        self._spinner = SingleThreadedExecutor()  # The faster one ignores callback groups.
        self._watch, self._hardware = Watch(self, eager=hardware), hardware
        self._watch.timeline.units = topics.units_of(config.model)
        self._page: Page | None = None
        self._controls: Controls | None = None
        self._status, self._heard, self._end = '', 0, -1.0
        self.subscribe(topics.DIAGNOSTICS, self._on_diagnostics, reliable=False)

    def serve(self, stop: object) -> None:
        timeline = self._watch.timeline
        with ThreadPoolExecutor(1) as pool:  # Meshes take seconds, in which the run begins.
            making = pool.submit(Page, self.config, timeline, self._address, self.log_throttled)
            while not wait([making], FRAME).done:
                self._watch.poll()
        self._page = page = making.result()
        if self.arguments.control or not self._hardware:
            self._controls = Controls(self, page.gui, timeline, not self._hardware)
        else:
            page.gui.add_html(paragraph(_WATCHES))
        self.get_logger().info(f'open {page.url} to see the robot')
        super().serve(stop)

    def tick(self, now: int) -> int:
        assert self._page is not None
        self._watch.poll()
        if self._watch.timeline.end != self._end:
            self._heard, self._end = now, self._watch.timeline.end
        if self._controls is not None:
            self._controls.serve()
        self._page.status = self._status if now - self._heard < _SILENCE else 'NO NEW STATES.'
        self._page.show(self._end)
        return now + round(FRAME * NANOSECONDS)

    def close(self) -> None:
        if self._page is not None:
            self._page.close()

    def _on_diagnostics(self, message: Any) -> None:
        """Keep the plant's mode, and whatever it reports as an error."""
        owner = f'{self.get_namespace().rstrip("/")}/plant: '
        said = [
            row.message
            for row in message.status
            if row.name == f'{owner}mode' or (row.name.startswith(owner) and row.level[0] == ERROR)
        ]
        if said:
            self._status = ' '.join(f'{text[:1].upper()}{text[1:]}.' for text in said)

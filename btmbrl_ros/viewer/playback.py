"""A recording on the page, with a slider for the time. It needs no ROS."""

import time
from collections.abc import Callable

from btmbrl_ros import topics
from btmbrl_ros.errors import InputError
from btmbrl_ros.nodes.runtime.view_options import Address
from btmbrl_ros.replay.source import Source
from btmbrl_ros.viewer.page import FRAME, Page
from btmbrl_ros.viewer.timeline import Timeline

#: So many states of a recording are kept.
_POSES = 20_000


def timeline_of(source: Source) -> Timeline:
    """Return what a bag has recorded. Time that goes back is laid end to end."""
    line, model, now, last = Timeline(_POSES), source.config.model, 0, None
    line.units = topics.units_of(model)
    for _, sample in source.samples():
        if last is None:
            last = line.origin = sample.tag.stamp
        now, last = now + max(sample.tag.stamp - last, 0), sample.tag.stamp
        line.add_sample(now / topics.NANOSECONDS, sample, model.state_names, model.input_names)
    if last is None:
        raise InputError(f'{source.bag.path}: {source.topic} has no state that can be read')
    for topic in (topics.ESTIMATE, topics.CRITIC_WEIGHTS, topics.ACTOR_WEIGHTS, topics.PROGRESS):
        for _, message in source.recorded(topic):
            line.add(topic, message)
    return line


def play(
    source: Source,
    address: Address,
    say: Callable[[str], None],
    warn: Callable[[str], None],
    stop: object,
) -> None:
    """Serve the page until `stop` is true."""
    line = timeline_of(source)
    page = Page(source.config, line, address, warn, trusted=False)
    try:
        page.status = f'Of {line.end:.1f} s in {source.bag.path.name}.'
        if not line.cost.rows:
            page.status += ' It has not recorded the cost, or when the guard acted.'
        end = round(max(line.end, 0.01), 2)
        slider = page.gui.add_slider('time (s)', 0.0, end, 0.01, end)
        playing, before = page.gui.add_checkbox('Play', False), time.monotonic()
        say(f'open {page.url} to see the recording; Ctrl-C ends this')
        while not stop:
            time.sleep(FRAME)
            elapsed, before = time.monotonic() - before, time.monotonic()
            if playing.value:
                later = round(min(slider.value + elapsed, end), 2)
                slider.value = later if slider.value < end else 0.0
            page.show(line.end if slider.value >= end else slider.value)
    finally:
        page.close()

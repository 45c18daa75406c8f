"""A URDF from a topic, such as robot_state_publisher's: `urdf: topic://robot_description`."""

import os
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from btmbrl_ros.assembly.loading import PRESETS, load_config, read_file
from btmbrl_ros.errors import InputError, require
from btmbrl_ros.settings.config import Config

SCHEME = 'topic://'
#: Seconds to wait for the description. A choice, which allows for discovery.
_TIMEOUT = 15.0


def load_with_description(
    source: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    environment: Mapping[str, str] | None = None,
) -> Config:
    """Do as `load_config`, but first fetch a description that `urdf` says is on a topic.

    A child process listens, with `environment` added, so that the caller needs no ROS context.
    """
    changes = dict(overrides or {})
    if isinstance(source, Mapping):
        given = source
    else:
        given = {} if source in PRESETS else read_file(Path(source).expanduser())
    where = str(changes.get('urdf', given.get('urdf')))
    if where.startswith(SCHEME):
        listener = subprocess.run(
            [sys.executable, '-m', __name__, '/' + where[len(SCHEME) :].lstrip('/')],
            env={**os.environ, **(environment or {})},
            capture_output=True,
            encoding='utf-8',
        )
        if listener.returncode:
            reason = listener.stderr.strip().rpartition('\n')[2]
            raise InputError(f'urdf: {reason or "interrupted"}')
        changes['urdf'] = listener.stdout
    return load_config(source, changes)


def _listen(topic: str) -> str:
    rclpy, qos = require('rclpy', 'ros'), require('rclpy.qos', 'ros')
    rclpy.init(args=[])
    node = rclpy.create_node(f'btmbrl_description_{os.getpid()}')
    latched = qos.QoSProfile(depth=1, durability=qos.DurabilityPolicy.TRANSIENT_LOCAL)
    heard: list[Any] = []
    node.create_subscription(require('std_msgs.msg', 'ros').String, topic, heard.append, latched)
    end = time.monotonic() + _TIMEOUT
    while not heard and time.monotonic() < end:
        rclpy.spin_once(node, timeout_sec=0.1)
    rclpy.shutdown()
    if not heard:
        raise InputError(f'nothing came on {topic} in {_TIMEOUT:g} s; is its publisher running?')
    if '<' not in heard[0].data:
        raise InputError(f'the message on {topic} is not a URDF')
    return heard[0].data


if __name__ == '__main__':
    try:
        sys.stdout.buffer.write(_listen(sys.argv[1]).encode())
    except Exception as error:  # The parent shows the last line.
        sys.exit(' '.join(str(error).split()))

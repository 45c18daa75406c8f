"""Messages to and from their serialised form, without ROS."""

from __future__ import annotations

import functools
from typing import Any

from btmbrl_ros.errors import require

JOINT_STATE = 'sensor_msgs/msg/JointState'


@functools.cache
def typestore() -> Any:
    """Return the standard message types. Those in use here are the same from Humble to Kilted."""
    typesys = require('rosbags.typesys', 'bags')
    return typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)


def decode(data: bytes, kind: str) -> Any:
    """Return the message, with the fields that rclpy would give it, or None if it is corrupt."""
    store = typestore()
    try:
        return store.deserialize_cdr(data, kind)
    except Exception:  # The generated decoders raise whatever a bad length leads to.
        return None

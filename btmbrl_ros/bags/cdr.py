"""Messages to and from their serialised form, without ROS."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from btmbrl_ros.errors import require
from btmbrl_ros.support.arrays import Array
from btmbrl_ros.topics import NANOSECONDS, Fields, Tag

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


def joint_state(tag: Tag, fields: Fields) -> bytes:
    """Serialise a stamped message of the loop."""
    time = _new('builtin_interfaces/msg/Time', *divmod(tag.stamp, NANOSECONDS))
    header = _new('std_msgs/msg/Header', time, tag.frame_id())
    columns = (np.ascontiguousarray(column, dtype=float) for column in fields[1:])
    return encode(JOINT_STATE, header, list(fields.name), *columns)


def array(kind: str, values: Array, labels: Sequence[str]) -> bytes:
    """Serialise a `MultiArray`. The first label is of its one real dimension."""
    sizes = (len(values), *[1] * (len(labels) - 1))
    dimensions = [
        _new('std_msgs/msg/MultiArrayDimension', label, size, size)
        for label, size in zip(labels, sizes, strict=True)
    ]
    layout = _new('std_msgs/msg/MultiArrayLayout', dimensions, 0)
    return encode(kind, layout, np.ascontiguousarray(values))


def encode(kind: str, *fields: Any) -> bytes:
    """Serialise a message that is given by its fields."""
    return bytes(typestore().serialize_cdr(_new(kind, *fields), kind))


def _new(kind: str, *fields: Any) -> Any:
    return typestore().types[kind](*fields)

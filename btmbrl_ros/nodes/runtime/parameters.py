"""The declared parameters, as ROS 2 shows them."""

import math
from collections.abc import Collection
from pathlib import Path

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from btmbrl_ros.assembly.loading import anchored
from btmbrl_ros.settings.config import Config
from btmbrl_ros.settings.declared import PARAMETERS
from btmbrl_ros.settings.parameter import Parameter


def declare(node: Node, config: Config, writable: Collection[str]) -> None:
    """Declare the parameters with their resolved values. Only the `writable` can be set.

    Every node has them all, so that `ros2 param dump` of any gives the whole configuration.
    """
    for name, value in anchored(dict(config), Path()).items():
        if node.has_parameter(name):  # ROS 2 declares use_sim_time itself.
            continue
        descriptor = _descriptor(PARAMETERS[name])
        descriptor.read_only = name not in writable
        descriptor.dynamic_typing = value is None or name in writable
        node.declare_parameter(name, list(value) if isinstance(value, tuple) else value, descriptor)


def _descriptor(parameter: Parameter) -> ParameterDescriptor:
    unit = f' Unit: {parameter.unit}.' if parameter.unit else ''
    descriptor = ParameterDescriptor(description=parameter.help + unit)
    low, high = parameter.low, parameter.high
    if parameter.choices:
        descriptor.additional_constraints = 'One of: ' + ', '.join(parameter.choices)
    elif not math.isfinite(high - low):
        pass
    elif parameter.length is not None:
        descriptor.additional_constraints = f'Each from {low:g} to {high:g}'
    elif parameter.kind is int:
        descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high), step=1)]
    else:
        bounds = FloatingPointRange(from_value=float(low), to_value=float(high))
        descriptor.floating_point_range = [bounds]
    return descriptor

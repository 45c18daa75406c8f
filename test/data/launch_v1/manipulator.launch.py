"""The three nodes on the two-link manipulator. `ros2 launch -s` lists the arguments."""

from btmbrl_ros.launching.actions import describe_launch


def generate_launch_description():
    return describe_launch(__file__, 'manipulator')

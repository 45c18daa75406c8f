"""An estimator and a learner, fed by a recording. `ros2 launch -s` lists the arguments."""

from btmbrl_ros.launching.replay import describe_replay


def generate_launch_description():
    return describe_replay(__file__)

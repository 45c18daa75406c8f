"""Parameters of the nodes and of the hardware backend."""

from btmbrl_ros.settings.parameter import Parameter as P

# fmt: off
PARAMETERS = (
    P('plant.backend', str, 'sim', 'What the plant node drives.',
      choices=('sim', 'mujoco', 'hardware')),
    P('plant.lockstep', bool, False, 'The simulator waits for each torque, where by default it '
      'follows the wall clock.'),
    P('torque_source', str, 'learner', "Which node answers each state. The `plant` node does so "
      "from the learner's latest weights, and ignores `torque_command`. That is for high rates, "
      'and has no effect in lockstep.', choices=('learner', 'plant')),
    P('autostart', bool, True, 'Control starts with the first complete, valid state. Otherwise it '
      'waits for the `start` service, and sends nothing to a real robot until then.'),
    P('use_sim_time', bool, False, 'On hardware, time joint states that have no usable stamp by '
      '`/clock`, and stamp `state` by it.'),
    P('hardware.interface', str, 'effort', 'How torques reach the robot: as `effort` commands of a '
      'forward controller, or as points of a `trajectory` controller, which holds the arm if they '
      'stop.', choices=('effort', 'trajectory')),
    P('hardware.stiffness', float, None, "The trajectory controller's P gains. Unset: those that "
      '`btmbrl doctor` proposes.', 'N·m/rad', 1e-9, 1e9, length='joints'),
    P('hardware.damping', float, None, 'Its D gains, likewise.',
      'N·m·s/rad', 1e-9, 1e9, length='joints'),
    P('hardware.state_topic', str, '/joint_states', "The robot's joint states."),
    P('hardware.effort_topic', str, '/effort_controller/commands', "The forward controller's "
      'commands, with the interface `effort`.'),
    P('hardware.trajectory_topic', str, '/joint_trajectory_controller/joint_trajectory',
      "The trajectory controller's points, with the interface `trajectory`."),
    P('hardware.safe_command', float, None, 'The torques sent when joint states stop, and last of '
      'all at exit. Unset: those that carry the arm at its last known pose.',
      'N·m', -1e9, 1e9, length='inputs'),
    P('hardware.state_timeout', float, None, 'Time without a complete joint state after which the '
      'safe command is sent. Unset: three sample intervals plus `max_delay`.', 's', 1e-3, 10.0),
    P('hardware.priority', int, 0, 'Real-time priority (SCHED_FIFO) of the plant node, or 0 for '
      "none. It stays below the controller manager's 50. If it is not granted, the node warns and "
      'goes on.', '', 0, 49),
    P('hardware.brake_timeout', float, 4.0, 'Longest time that the plant node brakes for at exit.',
      's', 0.1, 60.0),
)

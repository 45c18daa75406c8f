# ros2_control's side of the connection, for either interface: see docs/hardware.md.
# `btmbrl doctor CONFIG --write-controllers FILE` writes it with your joints, gains and timeout.
controller_manager:
  ros__parameters:
    update_rate: 500  # Hz: `rate`, or a multiple of it.

    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster

    joint_trajectory_controller:
      type: joint_trajectory_controller/JointTrajectoryController

    # effort_controllers/JointGroupEffortController would set zero torque when it is deactivated,
    # and ends with Kilted.
    effort_controller:
      type: forward_command_controller/ForwardCommandController

joint_trajectory_controller:
  ros__parameters:
    joints: [joint1, joint2]
    command_interfaces: [effort]
    state_interfaces: [position, velocity]
    allow_nonzero_velocity_at_trajectory_end: true
    cmd_timeout: 0.072  # It is ignored unless constraints.goal_time is less. Leave that at zero.
    gains:  # `hardware.stiffness` and `hardware.damping`. No integral gain.
      joint1: {p: 100.0, d: 8.0}
      joint2: {p: 30.0, d: 1.0}

effort_controller:
  ros__parameters:
    # Commands carry no names that the controller reads: this must be the order of `joints`.
    joints: [joint1, joint2]
    interface_name: effort

# ros2_control's side of the connection. docs/hardware.md says how to use it.
controller_manager:
  ros__parameters:
    update_rate: 500  # Hz: `rate`, or a multiple of it.

    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster

    # It listens on /effort_controller/commands. effort_controllers/JointGroupEffortController
    # would set zero torque when it is deactivated, and ends with Kilted.
    effort_controller:
      type: forward_command_controller/ForwardCommandController

effort_controller:
  ros__parameters:
    # Commands carry no names that the controller reads: this must be the order of `joints`.
    joints: [joint1, joint2]
    interface_name: effort

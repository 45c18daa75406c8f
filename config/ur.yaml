# A Universal Robots arm behind ur_robot_driver: set `urdf`. All else is as in arm.yaml. See
# docs/robots.md.
/**:
  ros__parameters:
    preset: ur
    rate: 500.0
    compensate_gravity: false
    drive:
      friction_compensation: 0.8
      # The range is 0.005 to 0.015 s², and a fit to one UR10e gave 0.0061 to 0.0137 s².
      rotor_per_effort: 0.0075
    hardware:
      interface: trajectory
      # The driver's joint_trajectory_controller commands positions.
      trajectory_topic: /effort_trajectory_controller/joint_trajectory
      effort_topic: /forward_effort_controller/commands

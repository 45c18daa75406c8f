# A Franka arm behind franka_ros2: set `urdf`. All else is as in arm.yaml. See docs/robots.md.
/**:
  ros__parameters:
    preset: franka
    rate: 1000.0
    torque_source: plant
    compensate_gravity: false
    guard:
      lost_samples: 7  # A pause of the computer costs several samples at this rate.
    limits:
      effort_rate: [1000.0]  # The driver clips there, and says nothing.
    drive:
      friction_compensation: 1.0
      # Franka gives 0.606, 0.462 and 0.206 for an FR3, and MuJoCo Menagerie 0.195, 0.195 and 0.074.
      # The ranges of these guesses hold them all, but start 4% above 0.195 on the first two joints.
      rotor_inertia: [0.303, 0.303, 0.26, 0.26, 0.107, 0.107, 0.107]
    hardware:
      interface: trajectory
      priority: 10
      state_topic: /franka/joint_states  # /joint_states is a copy at 30 Hz.

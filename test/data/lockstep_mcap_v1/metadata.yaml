rosbag2_bagfile_information:
  version: 5
  storage_identifier: mcap
  starting_time:
    nanoseconds_since_epoch: 1797866415913112982
  duration:
    nanoseconds: 989744165
  message_count: 800
  topics_with_message_count:
  - topic_metadata:
      name: /btmbrl/recorded_parameters
      type: std_msgs/msg/String
      serialization_format: cdr
      offered_qos_profiles: ''
    message_count: 1
  - topic_metadata:
      name: /btmbrl/recorded_checkpoint
      type: std_msgs/msg/UInt8MultiArray
      serialization_format: cdr
      offered_qos_profiles: ''
    message_count: 0
  - topic_metadata:
      name: /joint_states
      type: sensor_msgs/msg/JointState
      serialization_format: cdr
      offered_qos_profiles: ''
    message_count: 150
  - topic_metadata:
      name: /diagnostics
      type: diagnostic_msgs/msg/DiagnosticArray
      serialization_format: cdr
      offered_qos_profiles: ''
    message_count: 6
  - topic_metadata:
      name: /btmbrl/bellman_error
      type: std_msgs/msg/Float64
      serialization_format: cdr
      offered_qos_profiles: ''
    message_count: 11
  - topic_metadata:
      name: /btmbrl/actor_weights
      type: std_msgs/msg/Float64MultiArray
      serialization_format: cdr
      offered_qos_profiles: ''
    message_count: 11
  - topic_metadata:
      name: /btmbrl/critic_weights
      type: std_msgs/msg/Float64MultiArray
      serialization_format: cdr
      offered_qos_profiles: ''
    message_count: 11
  - topic_metadata:
      name: /btmbrl/theta
      type: std_msgs/msg/Float64MultiArray
      serialization_format: cdr
      offered_qos_profiles: ''
    message_count: 10
  - topic_metadata:
      name: /btmbrl/torque_command
      type: sensor_msgs/msg/JointState
      serialization_format: cdr
      offered_qos_profiles: ''
    message_count: 150
  - topic_metadata:
      name: /btmbrl/estimate
      type: sensor_msgs/msg/JointState
      serialization_format: cdr
      offered_qos_profiles: ''
    message_count: 150
  - topic_metadata:
      name: /btmbrl/barrier_state
      type: sensor_msgs/msg/JointState
      serialization_format: cdr
      offered_qos_profiles: ''
    message_count: 150
  - topic_metadata:
      name: /btmbrl/state
      type: sensor_msgs/msg/JointState
      serialization_format: cdr
      offered_qos_profiles: ''
    message_count: 150
  compression_format: ''
  compression_mode: ''
  relative_file_paths:
  - lockstep_mcap_v1_0.mcap
  files:
  - path: lockstep_mcap_v1_0.mcap
    starting_time:
      nanoseconds_since_epoch: 1797866415913112982
    duration:
      nanoseconds: 989744165
    message_count: 800

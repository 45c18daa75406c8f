# Gymnasium's Pendulum-v1, with its cost. The motor is too weak to lift it, so it has to swing up.
/**:
  ros__parameters:
    preset: pendulum
    model: btmbrl_ros.models.examples.pendulum:Pendulum
    rate: 20.0
    max_delay: 0.05
    command_timeout: 0.25
    guard:
      lost_samples: 0
    limits:
      lower: [-7.0, -8.0]
      upper: [7.0, 8.0]
      effort: [2.0]
    theta:
      initial: [12.0, 0.1]
      lower: [7.5, 0.0]
      upper: [22.5, 0.2]
    cost:
      coordinates: original
      periods: [6.283185307179586, 0.0]
      q: [1.0, 0.1]
      r: [0.001]
    plant:
      x0: [3.14159, 0.0]
      theta: [15.0, 0.0]

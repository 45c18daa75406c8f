# A drone in a vertical plane, whose mass is between 22 and 33 g.
/**:
  ros__parameters:
    preset: quadrotor
    model: btmbrl_ros.models.examples.quadrotor:Quadrotor
    rate: 50.0
    max_delay: 0.02
    guard:
      lost_samples: 0
    limits:
      lower: [-2.0, -1.0, -0.2, -1.0, -1.0, -1.5]
      upper: [2.0, 1.0, 0.2, 1.0, 1.0, 1.5]
      effort: [0.07, 0.07]
    theta:
      initial: [37.0, 0.25]
      lower: [30.0, 0.0]
      upper: [45.0, 0.5]
    cost:
      q: [1.0, 1.0, 1.0, 1.0, 1.0, 1.0]
      r: [100.0, 100.0]
    plant:
      x0: [-1.5, -0.6, 0.0, 0.0, 0.0, 0.0]
      theta: [33.0, 0.1]

# The two-link manipulator with the settings behind the published numbers. It has no guard,
# and from many starts it reaches the wall: use it for study, never on a robot.
/**:
  ros__parameters:
    preset: manipulator_paper
    model: two_link
    rate: 1000.0
    limits:
      lower: [-7.0, -7.0, -5.0, -5.0]
      upper: [5.0, 5.0, 7.0, 7.0]
    theta:
      initial: [5.0, 5.0, 5.0, 5.0]
    cost:
      q: [1.0, 1.0, 1.0, 1.0]
      r: [1.0, 1.0]
      bounded_torque: false
    guard:
      enabled: false
    estimator:
      law: authors
      gain: 100.0
      bound: 100.0
    learner:
      law: paper
      supervised: false
      stop_with_filters: true
      basis: [s1*s3, s2*s4, s3*s2, s4*s1, s1*s2, s4*s3, s1^2, s2^2, s3^2, s4^2]
      weights: [60.0, 2.0, 2.0, 2.0, 2.0, 2.0, 40.0, 2.0, 2.0, 2.0]
      points: 100
      point_layout: grid_x
      point_range: [-4.0, 3.0]
      k_c1: 0.1
      k_c2: 10.0
      k_a1: 20.0
      k_a2: 0.2
      beta: 0.8
      gamma_1: 125.0
      gamma_0: 1.0
    plant:
      x0: [-5.0, -5.0, 5.0, 5.0]
      theta: [5.3, 1.1, 8.45, 2.35]

# The two-state system with the settings behind the published numbers. It has no guard.
/**:
  ros__parameters:
    preset: two_state_paper
    model: two_state
    rate: 1000.0
    limits:
      lower: [-7.0, -5.0]
      upper: [5.0, 7.0]
    theta:
      initial: [0.0, 0.0, 0.0, 0.0]
      lower: [0.0, -2.0, -2.0, -2.0]
      upper: [2.0, 2.0, 2.0, 2.0]
    cost:
      q: [10.0, 10.0]
      r: [0.1]
      bounded_torque: false
    guard:
      enabled: false
    estimator:
      law: authors
      gain: 150.0
      bound: 1000.0
    learner:
      law: paper
      supervised: false
      stop_with_filters: true
      basis: [s1^2, s1*s2, s2^2]
      weights: [0.5, 0.5, 0.5]
      points: 100
      point_layout: grid_x
      point_range: [-4.0, 3.0]
      k_c1: 0.3
      k_c2: 5.0
      k_a1: 180.0
      k_a2: 0.0001
      beta: 0.03
      gamma_1: 0.5
      gamma_0: 1.0
    plant:
      x0: [-6.5, 6.5]
      theta: [1.0, -1.0, -0.5, 0.5]
